# A QED correction
#
# QCD+QED minus QCD on the same configurations. The data are synthetic: the shared seed gives both
# correlators the same fluctuations, as a shared gauge field would. docs/limits.md explains the
# difference.
defaults:
  data: {model: peaks, noise: 0.02, growth: 0.04, correlation: 6, measurements: 300, seed: 1}
  boundary: periodic
  time_extent: 48
  e0: 0.25
  # In lattice units: the two masses differ, so multiples of m0 would too.
  energies: {start: 0.25, stop: 1.0, points: 31}
  sigma: 0.15
  recipe: [paper, calibrated]

ensembles:
  with-qed:
    data: {peaks: [[0.333, 1.004], [0.866, 0.503], [1.26, 0.905], [1.9, 1.6]]}
  without-qed:
    data: {peaks: [[0.330, 1.0], [0.858, 0.5], [1.25, 0.9], [1.9, 1.6]]}

comparisons:
  both: {kind: overlay, of: [with-qed, without-qed]}
  qed-correction: {kind: difference, of: [with-qed, without-qed], recipe: calibrated}
