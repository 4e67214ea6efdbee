"""One λ scan of lsdensities, through its public classes. It runs in an environment of its own.

Arguments: a .npy file of folded rows, E₀, σ and E⋆. The last line printed is the seconds taken.
"""

import sys
import tempfile
import time

import numpy as np
from lsdensities.InverseProblemWrapper import AlgorithmParameters, InverseProblemWrapper
from lsdensities.utils.rhoUtils import Inputs, MatrixBundle, Obs, init_precision
from mpmath import mpf

rows, (e0, sigma, energy) = np.load(sys.argv[1]), map(float, sys.argv[2:])
count, last = len(rows), rows.shape[1] - 1
inputs = Inputs()
vars(inputs).update(
    time_extent=2 * last, tmax=last, periodicity="COSH", kerneltype="HALFNORMGAUSS", prec=77,
    e0=e0, sigma=sigma, emin=energy, emax=energy, num_boot=1000, num_samples=count,
)  # fmt: skip
init_precision(inputs.prec)
inputs.assign_values()
samples = Obs(T=last + 1, tmax=last, nms=1000, is_resampled=True)
samples.sample = rows[np.random.default_rng(0).integers(count, size=(1000, count))].mean(axis=1)
samples.evaluate()
samples.evaluate_covmatrix()
samples.fill_mp_sample()
with tempfile.TemporaryDirectory() as inputs.logpath:
    bundle = MatrixBundle(samples.mpcov, mpf(samples.central[1]) ** 2)
    problem = InverseProblemWrapper(inputs, AlgorithmParameters(), bundle, samples, [energy])
    problem.prepareHLT()
    start = time.perf_counter()
    problem.scanParameters(energy)
    print(time.perf_counter() - start)
