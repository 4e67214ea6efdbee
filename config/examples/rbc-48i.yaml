# g − 2 with known two-pion states
#
# Real QCD data: RBC/UKQCD's light vector correlator on their ensemble 48I, and their matrix of
# two-pion operators, from the lgt4hep course (MIT). The files are downloaded, checked, and kept in
# results/.downloads. docs/known.md goes through it, and says what is assumed about the
# normalisation.
defaults:
  boundary: periodic
  time_extent: 96
  resampled: jackknife
  lattice_spacing: 1.73 GeV
ensembles:
  two-pions:
    title: 48I, two-pion matrix (data from RBC/UKQCD)
    data:
      url: https://raw.githubusercontent.com/lgt4hep/lgt4hep_course/ff2f9d6/Unit12/corrData/48Ijks.npy
      sha256: eca924c11ddf098434970691fc0bf2c6172f4e2af2f35497a0988d43af18f4b1
      operators: [pp1, pp2, pp3, pp4, smeared, local]
    times: [3, 15]
    levels: {current: local}
    gauge_ensemble: 48I, 27 samples
  vector:
    title: 48I, light vector current (data from RBC/UKQCD)
    data:
      url: https://raw.githubusercontent.com/lgt4hep/lgt4hep_course/ff2f9d6/Unit12/corrData/jks_ct_all.npy
      sha256: 17a8f5c758b0c460caf681205539c401cca903fb7bd3ee26f1e56b151f2b60ec
    factor: [5/9, 0.71097, 0.71097, 1/4]
    known: {of: two-pions, count: 3}
    e0: 0.48
    recipe: calibrated
    integrals: [g-2-short, g-2-intermediate, g-2-long]
    gauge_ensemble: 48I, 386 samples
