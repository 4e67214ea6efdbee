# An inclusive rate
#
# The rate is the sum over all final states below the energy E⋆. The data are synthetic.
# docs/method.md explains the kernels.
defaults:
  data:
    model: peaks
    peaks: [[0.5, 1.0], [0.72, 0.5], [0.9, 0.7], [1.15, 1.0], [1.6, 1.5]]
    noise: 0.01
    growth: 0.08
    correlation: 4
    measurements: 400
    seed: 1
  boundary: open
  times: [1, 20]
  energies: {start: 0.6, stop: 1.2, points: 25}
  sigma: 0.1
  recipe: [paper, calibrated]

ensembles:
  rate:
    title: States below the cut
    kernel: step
  moment:
    title: The same, with a phase-space factor
    kernel: {file: kernels.py, function: phase_space}
