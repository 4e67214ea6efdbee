# The two lattice analyses of Hansen, Lupo and Tantalo (arXiv:1903.06476), with their settings.
#
# The paper's correlators are not public. These are from our own quenched simulation, on 16³ × 48
# at β = 6.0: see simulation/README.md. For other files, change `data` and nothing else.

defaults:
  boundary: periodic
  times: [1, 24]
  sigma: 0.1
  recipe: [paper, calibrated]

ensembles:
  qcd:
    title: QCD pion
    data: data/pion.txt
    e0: 0.37 m0
    lambda: {at: 3.7 m0}
    energies: {start: 0.5 m0, stop: 4.5 m0, points: 81}

  qcd-qed:
    title: QCD+QED charged kaon
    data: data/charged-kaon.txt
    e0: 0.15 m0
    lambda: {at: 1.5 m0}
    energies: {start: 0.5 m0, stop: 3.2 m0, points: 91}

  # A difference needs the same energies for both. It is analysed as a density of both signs.
  kaon:
    recipe: calibrated
    energies: {start: 0.2, stop: 0.8, points: 61}
    e0: 0.3
    channels:
      charged: {title: charged kaon, data: data/charged-kaon.txt}
      neutral: {title: neutral kaon, data: data/neutral-kaon.txt}

comparisons:
  charged-neutral:
    title: The effect of the kaon's charge
    kind: difference
    of: [kaon.charged, kaon.neutral]
