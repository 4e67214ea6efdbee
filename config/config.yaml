# A pion and two kaons, with the two lattice analyses of Hansen, Lupo and Tantalo (arXiv:1903.06476).
#
# The paper's correlators are not public. These are from our own quenched simulation, on 16³ × 48
# at β = 6.0: see simulation/README.md. For other files, change `data` and nothing else.

defaults:
  boundary: periodic
  times: [1, 24]

ensembles:
  # The width grows with the energy, since the data resolve high energies less well.
  kaon:
    recipe: calibrated
    sigma: 0.35 E
    energies: {start: 0.15, stop: 1.35, points: 121}
    e0: 0.3
    channels:
      charged: {title: charged kaon, data: data/charged-kaon.txt}
      neutral: {title: neutral kaon, data: data/neutral-kaon.txt}

  # These two have the paper's settings. Its one width is too narrow for all but the lowest state.
  qcd:
    title: QCD pion, with the paper's settings
    data: data/pion.txt
    recipe: [paper, calibrated]
    sigma: 0.1
    e0: 0.37 m0
    lambda: {at: 3.7 m0}
    energies: {start: 0.5 m0, stop: 4.5 m0, points: 81}

  qcd-qed:
    title: QCD+QED charged kaon, with the paper's settings
    data: data/charged-kaon.txt
    recipe: [paper, calibrated]
    sigma: 0.1
    e0: 0.15 m0
    lambda: {at: 1.5 m0}
    energies: {start: 0.5 m0, stop: 3.2 m0, points: 91}

comparisons:
  # A difference needs the same energies for both. It is analysed as a density of both signs.
  charged-neutral:
    title: The effect of the kaon's charge
    kind: difference
    of: [kaon.charged, kaon.neutral]
