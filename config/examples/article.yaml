# From four ensembles to an article
#
# The run writes the figures and tables of article.tex. The data are synthetic: a free scalar of 150
# MeV. docs/publishing.md goes through it.
defaults:
  data:
    model: free-scalar
    regularisation: cosh
    mass: 150 MeV
    noise: 0.01
    growth: 0.04
    correlation: 3
    measurements: 800
  boundary: open
  times: [1, 2.6 fm]
  factor: [1.000(3)^2, 1.000(2)]        # a renormalisation, squared, and a normalisation
  error_sources: {lattice_spacing: w0}
  e0: 270 MeV
  kernel: gaussian-full
  sigma: [300 MeV, 400 MeV, 500 MeV]
  energies: {start: 400 MeV, stop: 1200 MeV, points: 17}
  recipe: calibrated
  variations:
    late: {times: [2, 2.6 fm]}
    short: {times: [1, 2.0 fm]}
    low-e0: {e0: 200 MeV}
  variations_in_budget: true
  stated_errors: {volume: 0.2%}
  figures: none
  style: paper
  journal: {energies: [600 MeV, 900 MeV], xlabel: "$E$ [MeV]"}
ensembles:                              # 1/a, as it is usually quoted
  A: {lattice_spacing: 1.316(7) GeV, data: {L: 56}}
  B: {lattice_spacing: 1.644(8) GeV, data: {L: 70}}
  C: {lattice_spacing: 2.192(11) GeV, data: {L: 94}}
  D: {lattice_spacing: 2.819(14) GeV, data: {L: 120}, figures: all}
comparisons:
  limit: {kind: continuum, of: [A, B, C, D], units: physical, dimension: 0, figures: all}
  ends: {kind: overlay, of: [limit, A], units: physical, dimension: 0, figures: all}
