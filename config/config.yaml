# The two lattice analyses of Hansen, Lupo and Tantalo (arXiv:1903.06476), with their settings.
#
# The paper's correlators are not public. Each `data` below is a SYNTHETIC STAND-IN: a seeded
# generator with the spectrum that the paper describes, and noise that is correlated in t.
# With the real files, replace `data` by `data: {path: your-file}` and change nothing else.

defaults:
  boundary: periodic
  time_extent: 48                 # 24³ × 48
  times: [1, 24]
  sigma: 0.1
  recipe: [paper, calibrated]

ensembles:
  qcd:
    title: QCD pion
    data:                         # synthetic stand-in: the pion, then states from 3 mπ
      model: peaks
      stand_in: true
      peaks: [[0.135, 1.0], [0.405, 0.45], [0.56, 0.35], [0.8, 0.5], [1.15, 0.8], [1.7, 1.2]]
      noise: 0.01
      growth: 0.04
      correlation: 6
      measurements: 300
    e0: 0.37 m0
    lambda: {at: 3.7 m0}
    energies: {start: 0.4 m0, stop: 5 m0, points: 93}

  qcd-qed:
    title: QCD+QED charged kaon
    data:                         # synthetic stand-in: the kaon, then states from 2.6 mK
      model: peaks
      stand_in: true
      peaks: [[0.33, 1.0], [0.858, 0.5], [1.02, 0.6], [1.25, 0.9], [1.6, 1.3], [2.1, 1.6]]
      noise: 0.01
      growth: 0.04
      correlation: 6
      measurements: 300
    e0: 0.15 m0
    lambda: {at: 1.5 m0}
    energies: {start: 0.2 m0, stop: 3.2 m0, points: 101}
