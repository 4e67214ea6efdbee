# The R-ratio of a vector correlator, in MeV. The data are synthetic.
#
# C(t) = ∫ dE E² R(E)/(12π²) b(t, E), so R is 12π²·ρ/E²: a factor and a weight.
ensembles:
  r-ratio:
    title: R-ratio
    data:                         # two-pion levels around a ρ meson, then heavier states
      model: peaks
      peaks: [[0.22, 0.00001], [0.29, 0.00014], [0.33, 0.00024], [0.41, 0.00022],
              [0.55, 0.0006], [0.72, 0.0018], [0.95, 0.0045], [1.3, 0.014], [1.9, 0.05]]
      noise: 0.005
      growth: 0.08
      correlation: 4
      measurements: 500
    boundary: periodic
    time_extent: 96
    lattice_spacing: 0.08 fm
    factor: 118.4352528           # 12π²
    weight: -2
    times: [2, 48]                # the first slice holds a contact term
    normalise_at: 2
    e0: 400 MeV
    energies: {start: 450 MeV, stop: 1800 MeV, points: 28}
    sigma: [250 MeV, 440 MeV]
    recipe: [paper, calibrated]
