# A fermion at a temperature
#
# A fermion at β = 10, whose spectrum has a peak at ω = 0 between two bands. The data are synthetic.
# docs/fermions.md goes through it.
ensembles:
  metal:
    title: A correlated metal (synthetic)
    data: metal.dat               # lines of τ, G(τ) and its error
    boundary: fermion
    beta: 10
    energies: {start: -5, stop: 5, points: 81}   # ω, in the units of 1/β
    sigma: [0.4, 0.8]
    recipe: calibrated
