# To the physical point
#
# Twelve synthetic ensembles, from make_campaign.py, to the intermediate window of g − 2 at the
# physical point. The result is blind. docs/physical-point.md goes through it.
sheet: campaign/ensembles.csv     # each ensemble's file, spacing and corrections for its volume
defaults:
  boundary: open
  recipe: calibrated
  figures: none
  channels:
    pion:
      data: {select: pion}
      corrections: null
    vector:
      data: {select: vector}
      blinding: campaign/not-so-secret.txt
      e0: 700 MeV
      integrals: [g-2-intermediate, g-2-short]
      parameters: {mpi: {of: pion}}             # the fitted mass of this ensemble's pion, in MeV
      corrections: {volume: {source: volume}}   # one model gives them all, so they share its error
comparisons:
  physical:
    kind: fit
    of: [A200.vector, A290.vector, A410.vector, B140.vector, B280.vector, B350.vector,
         C135.vector, C260.vector, C400.vector, D180.vector, D270.vector, D350.vector]
    terms:
      - a^2
      - [null, a^3, a^4]                        # alternatives
      - mpi^2
      - [null, mpi^4, mpi^2 * log(mpi)]
    cuts: {a: 0.08, mpi: 380}
    at: {a: 0, mpi: 134.98}
    title: Synthetic campaign
    figures: all
  share:                                        # a function of results, with their correlations
    kind: formula
    of:
      short: {of: physical, integral: g-2-short}
      middle: {of: physical, integral: g-2-intermediate}
    formula: short / (short + middle)
