# Three limits and an error budget
#
# From noisy correlators to ρ(E) with its error budget: L → ∞, then a → 0, then σ → 0. The data are
# synthetic: a free scalar of 150 MeV, whose limit is √(1 − 4m²/E²)/8π². docs/limits.md goes through
# it.
defaults:
  data: {model: free-scalar, mass: 150 MeV, noise: 0.003, growth: 0.05, correlation: 3, measurements: 1000}
  boundary: open
  factor: 1.000(2)                  # one error for all, as of a common normalisation
  error_sources: {lattice_spacing: w0}   # the spacings come from one scale
  e0: 270 MeV
  kernel: gaussian-full
  sigma: [200 MeV, 240 MeV, 280 MeV, 320 MeV, 360 MeV, 400 MeV]
  energies: {start: 400 MeV, stop: 1200 MeV, points: 17}
  recipe: calibrated
  figures: none

sheet: free-scalar.csv

comparisons:
  A.plain: {kind: infinite-volume, of: [A1.plain, A2.plain]}
  B.plain: {kind: infinite-volume, of: [B1.plain, B2.plain]}
  C.plain: {kind: infinite-volume, of: [C1.plain, C2.plain]}
  A.cosh: {kind: infinite-volume, of: [A1.cosh, A2.cosh]}
  B.cosh: {kind: infinite-volume, of: [B1.cosh, B2.cosh]}
  C.cosh: {kind: infinite-volume, of: [C1.cosh, C2.cosh]}
  continuum:
    kind: continuum
    of: {plain: [A.plain, B.plain, C.plain], cosh: [A.cosh, B.cosh, C.cosh]}
    units: physical
    dimension: 0
    figures: all
  density: {kind: zero-width, of: continuum, thresholds: [300 MeV], figures: all}
