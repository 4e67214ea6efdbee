# Staggered quarks
#
# A synthetic staggered vector correlator, and the density of each of its parities.
# docs/staggered.md goes through it.
defaults:
  data:
    model: peaks
    peaks: [[0.63, 0.007], [1.05, 0.011], [1.7, 0.1]]
    partners: [[0.9, -0.004], [1.55, -0.045]]     # these enter with the sign (−1)^t
    noise: 0.003
    growth: 0.25
    correlation: 2
    measurements: 1000
    seed: 1
  boundary: periodic
  time_extent: 64
  lattice_spacing: 0.121 fm
  energies: {start: 700 MeV, stop: 2600 MeV, points: 60}
  sigma: 250 MeV
  recipe: calibrated
  bounds: true
ensembles:
  phi:
    channels:
      vector: {staggered: true, levels: true}
      partner: {staggered: partner}
comparisons:
  parities: {kind: overlay, of: [phi.vector, phi.partner]}
