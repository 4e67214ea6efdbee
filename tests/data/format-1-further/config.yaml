# Synthetic data. The folders beside this file are what the release 3e9d061 made of it.
defaults:
  boundary: periodic
  time_extent: 16
  lattice_spacing: 0.100(1) fm
  factor: 1.00(2)
  e0: 700 MeV
  energies: [1000 MeV, 1400 MeV]
  sigma: 400 MeV
  recipe: [bayes, calibrated]
  bootstrap: {samples: 20}
  figures: none
ensembles:
  a:
    data: {model: peaks, peaks: [[0.5, 1], [1.4, 1]], noise: 0.02, measurements: 40}
    levels: true
    bin: auto
comparisons:
  twice: {kind: sum, of: [a], factors: [2], units: physical, dimension: 1}
