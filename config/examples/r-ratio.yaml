# The R-ratio against a table
#
# The R-ratio of a vector correlator, in MeV, against a table. Both are synthetic.
# docs/experiment.md goes through it.
#
# C(t) = ∫ dE E² R(E)/(12π²) b(t, E), so R is 12π²·ρ/E².
ensembles:
  r-ratio:
    title: R-ratio
    data:                         # two-pion levels around a ρ meson, then heavier states
      model: peaks
      peaks: [[0.1799, 4.880e-06], [0.2328, 1.946e-05], [0.2765, 7.324e-05], [0.3091, 1.665e-04],
              [0.3408, 1.358e-04], [0.3908, 7.024e-05], [0.4698, 8.074e-05], [0.5659, 2.696e-04],
              [0.6748, 7.774e-04], [0.7933, 1.256e-03], [0.9356, 2.384e-03], [1.1185, 4.268e-03],
              [1.3847, 1.043e-02], [1.7914, 2.617e-02], [2.4372, 8.057e-02], [3.7800, 4.741e-01]]
      noise: 0.005
      growth: 0.08
      correlation: 4
      measurements: 500
    boundary: periodic
    time_extent: 96
    lattice_spacing: 0.08 fm
    quantity: r-ratio
    times: [2, 48]                # the first slice holds a contact term
    normalise_at: 2
    e0: 380 MeV
    energies: {start: 450 MeV, stop: 1800 MeV, points: 28}
    sigma: [250 MeV, 440 MeV]
    recipe: [paper, calibrated]
comparisons:
  experiment:
    kind: reference
    of: r-ratio
    table: r-model.dat
    table_units: GeV
    units: physical
    dimension: 0
