# Infinite volume, then zero width
#
# L → ∞ at fixed σ, then σ → 0, for the three-scalar model. The data are synthetic. docs/limits.md
# explains both limits.
defaults:
  data: {model: toy, cutoff: 2, noise: 0.001, measurements: 1000}
  boundary: open
  times: [1, 47]
  e0: 0.18
  kernel: gaussian-full
  sigma: [0.08, 0.11, 0.14, 0.17, 0.2, 0.23]
  energies: {start: 0.25, stop: 0.95, points: 29}
  recipe: calibrated

sheet: volumes.csv

comparisons:
  infinite-volume: {kind: infinite-volume, of: [L64, L80, L96]}
  double-limit: {kind: zero-width, of: infinite-volume}
