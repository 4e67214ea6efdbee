# A matrix of η_b correlators
#
# Real QCD data: HPQCD's 4 × 4 matrix of η_b correlators, from the examples of corrfitter
# (GPL-3.0-or-later). The file is downloaded, checked, and kept in results/.downloads.
# docs/matrices.md explains the analysis of a matrix.
ensembles:
  etab:
    title: η_b, local operator (data from HPQCD)
    data:
      url: https://raw.githubusercontent.com/gplepage/corrfitter/9403399ffa1dacd1ca6d359a151d9467b8d3330f/examples/etab.h5
      sha256: 893bb30a403ba2e124e1bd53d5ad20e2321c54c4dcb604ebc2e3e349dc068d36
      select: "1s0.{i}{j}"
      operators: [l, g, d, e]
    element: [l, l]
    boundary: open
    first_time: 1
    normalise_at: 1
    energies: {start: 0.1, stop: 1.3, points: 61}
    sigma: 0.2
    recipe: calibrated
    bounds: true
    levels: true
