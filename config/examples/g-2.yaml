# The muon's g − 2
#
# The muon's g − 2 and its windows on three lattices, and their continuum limit. The data are
# synthetic, with artefacts of 4% at the coarsest spacing. docs/g-2.md goes through it.
defaults:
  data: {model: peaks, noise: 0.01, correlation: 4, measurements: 1000}
  boundary: periodic
  e0: 380 MeV                     # below the lowest two-pion level
  recipe: calibrated
  error_sources: {lattice_spacing: w0}
  integrals: [g-2, g-2-short, g-2-intermediate, g-2-long]
ensembles:
  coarse:
    lattice_spacing: 0.1000(3) fm
    time_extent: 56
    data:
      growth: 0.240
      peaks: [[0.2458, 1.830e-05], [0.3377, 1.647e-04], [0.3967, 4.742e-04], [0.5001, 3.271e-04],
              [0.8013, 2.010e-03], [1.1909, 1.124e-02], [2.0204, 7.125e-02], [4.1970, 9.489e-01]]
  medium:
    lattice_spacing: 0.0800(2) fm
    time_extent: 72
    data:
      growth: 0.192
      peaks: [[0.1967, 9.510e-06], [0.2702, 8.557e-05], [0.3174, 2.464e-04], [0.4001, 1.700e-04],
              [0.6411, 1.045e-03], [0.9527, 5.843e-03], [1.6163, 3.702e-02], [3.3576, 4.931e-01]]
  fine:
    lattice_spacing: 0.0600(2) fm
    time_extent: 96
    data:
      growth: 0.144
      peaks: [[0.1475, 4.058e-06], [0.2026, 3.652e-05], [0.2380, 1.052e-04], [0.3000, 7.255e-05],
              [0.4808, 4.457e-04], [0.7146, 2.493e-03], [1.2122, 1.580e-02], [2.5182, 2.104e-01]]
comparisons:
  limit: {kind: continuum, of: [coarse, medium, fine]}
