# Every figure of Hansen, Lupo and Tantalo (arXiv:1903.06476): ./run paper
#
# The data in this file are synthetic. `times: [1, n]` is the paper's t_max = n − 1, and mπ = 0.066.
# docs/paper.md lists the values that the captions omit and that are chosen here.

paper: true
include: config.yaml              # figures 5, 10 and 11

defaults:
  boundary: open
  times: [1, 31]
  e0: 0
  sigma: 0.1
  energies: {start: 0.05, stop: 1.0, points: 96}
  lambda: {at: 0.462}             # λ⋆ at 7 mπ
  style: paper

ensembles:
  functions:                      # figures 1 to 3
    data: {model: toy, L: 24}
    energies: [0.5]
    channels:
      open-10: {times: [1, 11], recipe: [paper, backus-gilbert]}
      open-20: {times: [1, 21], recipe: [paper, backus-gilbert]}
      open-30: {times: [1, 31], recipe: [paper, backus-gilbert]}
      periodic-10: {times: [1, 11], boundary: periodic}
      periodic-20: {times: [1, 21], boundary: periodic}
      periodic-30: {times: [1, 31], boundary: periodic}

  smallest-width:                 # figure 4
    data: {model: toy, L: 24}
    times: [1, 61]
    energies: [0.25, 0.5, 0.75]
    resolution: {delta: 0.05, last_slices: [11, 16, 21, 26, 31, 41, 51, 61]}

  exact:                          # figure 6
    recipe: [paper, backus-gilbert]
    energies: {start: 0.05, stop: 1.0, points: 39}
    channels:
      L24: {data: {model: toy, L: 24}}
      L32: {data: {model: toy, L: 32}}

  noisy-L24:                      # figures 7 and 8
    # 2% on each of 156 measurements. The seed is given so that the channels share their data.
    data: {model: toy, L: 24, noise: 0.02, seed: 1}
    channels:
      whole: {sigma: [0.1, 0.2]}
      quarter: {lambda: {at: 0.462, scale: 0.25}}
      eighth: {lambda: {at: 0.462, scale: 0.125}}

  noisy-L48:                      # figure 8
    data: {model: toy, L: 48, noise: 0.02, seed: 2}
    channels:
      short: {times: [1, 31]}
      long: {times: [1, 63]}

  volume:                         # figures 9 and 14
    data: {model: toy, noise: 0.02}
    boundary: periodic
    times: [1, 32]
    sigma: [0.1, 0.075]
    channels:
      L24: {data: {L: 24}}
      L30: {data: {L: 30}}
      L36: {data: {L: 36}}
      L48: {data: {L: 48}}

  peaks:                          # figure 12
    times: [1, 63]
    sigma: 0.05
    channels:
      positive: {data: {model: peaks, peaks: [[0.2, 1], [0.5, 1], [0.8, 1]]}}
      signed: {data: {model: peaks, peaks: [[0.2, 1], [0.5, -1], [0.8, 1]]}}

  negative:                       # figure 13
    data: {model: toy-negative, L: 24}
    times: [1, 127]
    e0: 0.05
    sigma: 0.05
    channels:
      low: {data: {noise: 0.0002}}
      medium: {data: {noise: 0.002}}
      high: {data: {noise: 0.02}}
