# A semileptonic decay
#
# The inclusive rate and the mean lepton energy of a free quark of mass 2 that decays to one of 0.6.
# The data are synthetic, from free_quark.py. docs/inclusive.md goes through it.
defaults:
  boundary: open
  e0: 0.55
  sigma: [0.01, 0.014, 0.018, 0.022]
  recipe: calibrated
  gauge_ensemble: free
  figures: none
  channels:          # tensor-l is that tensor with the kernel y^l·θ(y)
    Z0-0:
      kernel: semileptonic-0
      data: &Z0
        formula: (W00 + W33 + 2 * W03) / C2(19 - t) * exp((M - 2) * t)
        inputs: &inputs
          W00: {select: W00}      # four-point functions, from the file of each momentum
          W11: {select: W11}
          W22: {select: W22}
          W33: {select: W33}
          W03: {select: W03}
          W12: {select: W12}
          C2: &initial {path: free-quark/synthetic-two-point.npz, select: initial}
          M: {of: initial}        # the fitted mass, which the formula moves to exactly 2
    Z1-1:
      kernel: semileptonic-1
      positive: false
      data: &Z1
        formula: 2 * (W11 + W22 + W33 + W03) / C2(19 - t) * exp((M - 2) * t)
        inputs: *inputs
    Z2-2:
      kernel: semileptonic-2
      data: &Z2
        formula: (W11 + W22 + W33) / C2(19 - t) * exp((M - 2) * t)
        inputs: *inputs
    # Only the lepton energy needs the rest.
    Z0-1: {kernel: semileptonic-1, data: *Z0}
    Z1-2: {kernel: semileptonic-2, data: *Z1, positive: false}
    Z2-3: {kernel: semileptonic-3, data: *Z2}
    A-1:
      kernel: semileptonic-1
      positive: false
      data: &A {formula: W12 / C2(19 - t) * exp((M - 2) * t), inputs: *inputs}
    A-2: {kernel: semileptonic-2, data: *A, positive: false}
ensembles:
  initial: &two-point {data: *initial, channels: null, sigma: 0.2}
  final: {<<: *two-point, data: {<<: *initial, select: final}}
  k1: {data: free-quark/synthetic-k1.npz, energies: 1.80}     # each at the energy 2 − k
  k2: {data: free-quark/synthetic-k2.npz, energies: 1.60}
  k3: {data: free-quark/synthetic-k3.npz, energies: 1.40}
  k4: {data: free-quark/synthetic-k4.npz, energies: 1.28}
  k5: {data: free-quark/synthetic-k5.npz, energies: 1.18}
comparisons:
  smeared-rate: &decay
    kind: inclusive
    of: [k1, k2, k3, k4, k5]
    momenta: [0.2, 0.4, 0.6, 0.72, 0.82]
    mass: {of: initial}
    final_mass: {of: final}
    title: Synthetic free quark
    figures: all
  smeared-energy: {<<: *decay, quantity: lepton-energy}
  rate: {kind: zero-width, of: smeared-rate, title: Synthetic free quark, figures: all}
  lepton-energy: {kind: zero-width, of: smeared-energy}
