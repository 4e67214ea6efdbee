# A transport peak
#
# A transport peak at finite temperature. The data are synthetic.
#
# With the thermal basis the unknown is ρ/E, whose value at E = 0 is a transport coefficient.
# docs/method.md gives that basis.
ensembles:
  transport:
    title: Transport peak, ρ/E
    data:                         # a narrow peak at E = 0, and a continuum well above it
      model: peaks
      peaks: [[0.01, 0.04], [0.04, 0.025], [0.08, 0.01], [0.15, 0.004],
              [0.7, 0.05], [1.0, 0.2], [1.4, 0.4], [2.0, 0.8]]
      noise: 0.005
      correlation: 3
      measurements: 1000
    boundary: thermal
    time_extent: 32
    e0: 0                         # there is no gap, and so no ground state to fit
    energies: {start: 0, stop: 0.8, points: 33}
    sigma: 0.2
    recipe: [paper, calibrated]
