# The inclusive rate and the mean lepton energy of a free quark of mass 2 that decays to one of 0.6.
# The data are synthetic, from free_quark.py. docs/inclusive.md goes through it.
defaults:
  boundary: open
  e0: 0.55
  sigma: [0.01, 0.014, 0.018, 0.022]
  recipe: calibrated
  figures: none
  channels:          # tensor-l is that tensor with the kernel y^l·θ(y)
    Z0-0:
      kernel: semileptonic-0
      data: &Z0 {sum: [{select: W00}, {select: W33}, {select: W03, factor: 2}]}
    Z1-1:
      kernel: semileptonic-1
      positive: false
      data: &Z1
        sum: [{select: W11}, {select: W22}, {select: W33}, {select: W03}]
        factor: 2
    Z2-2:
      kernel: semileptonic-2
      data: &Z2 {sum: [{select: W11}, {select: W22}, {select: W33}]}
    # Only the lepton energy needs the rest.
    Z0-1: {kernel: semileptonic-1, data: *Z0}
    Z1-2: {kernel: semileptonic-2, data: *Z1, positive: false}
    Z2-3: {kernel: semileptonic-3, data: *Z2}
    A-1: {kernel: semileptonic-1, data: {select: W12}, positive: false}
    A-2: {kernel: semileptonic-2, data: {select: W12}, positive: false}
ensembles:           # one for each momentum k, at the energy 2 − k
  k1: {data: free-quark/synthetic-k1.npz, energies: 1.80}
  k2: {data: free-quark/synthetic-k2.npz, energies: 1.60}
  k3: {data: free-quark/synthetic-k3.npz, energies: 1.40}
  k4: {data: free-quark/synthetic-k4.npz, energies: 1.28}
  k5: {data: free-quark/synthetic-k5.npz, energies: 1.18}
comparisons:
  smeared-rate: &decay
    kind: inclusive
    of: [k1, k2, k3, k4, k5]
    mass: 2
    final_mass: 0.6
    title: Synthetic free quark
    figures: all
  smeared-energy: {<<: *decay, quantity: lepton-energy}
  rate: {kind: zero-width, of: smeared-rate, title: Synthetic free quark, figures: all}
  lepton-energy: {kind: zero-width, of: smeared-energy}
