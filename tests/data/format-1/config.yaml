# Synthetic. The files beside this one are what format version 1 made of it.
ensembles:
  format-1:
    data: {model: peaks, peaks: [[0.4, 1], [1.2, 1]], noise: 0.02, measurements: 40}
    boundary: periodic
    time_extent: 16
    energies: [0.4, 0.8]
    sigma: 0.2
    recipe: [paper, calibrated]
    bounds: true
    bootstrap: {samples: 10}
