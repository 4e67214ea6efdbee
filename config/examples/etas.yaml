# One η_s correlator
#
# Real QCD data: HPQCD's η_s correlator, from the examples of corrfitter (GPL-3.0-or-later). The
# file is downloaded, checked, and kept in results/.downloads. docs/method.md explains the two
# recipes.
ensembles:
  etas:
    data:
      url: https://raw.githubusercontent.com/gplepage/corrfitter/9403399ffa1dacd1ca6d359a151d9467b8d3330f/examples/etas.data
      sha256: ac5c2f6f2fec03089bcc642cd98f5030e5e2e7b0b4e57269936c9e271a1a69f5
    boundary: periodic
    recipe: [paper, calibrated]
