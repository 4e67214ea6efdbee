"""Maximum entropy for fermions, in the environment that line_alternatives.py makes.

The argument is an .npz file of one problem. The .npy file beside it gets the smeared density, and
its error from resampled data. The rule is χ²-kink, with a flat default model.
"""

import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
from ana_cont.solvers import MaxentSolverSVD

np.trapz = np.trapezoid  # noqa: NPY201, as ana-cont still calls it by its old name.
RESAMPLES = 8
given = dict(np.load(path := Path(sys.argv[1])))
beta, sigma, centres = given["tau"][-1], given["sigma"], given["centres"]
# The sum rule makes the covariance singular, so the last point is left out.
times, bins = given["tau"][:-1] / beta, given["bins"][:, :-1]
mean, covariance = bins.mean(axis=0), np.cov(bins.T) / len(bins)
w = np.linspace(-1.5, 1.5, 301) * beta * centres[-1]
kernel = np.exp(-(((w / beta - centres[:, None]) / sigma) ** 2) / 2) / np.sqrt(2 * np.pi) / sigma
noise = np.random.default_rng(0).standard_normal((RESAMPLES, len(mean)))
found = []
for data in [mean, *(mean + noise @ np.linalg.cholesky(covariance).T)]:
    found.append(np.full(len(centres), np.nan))
    with suppress(RuntimeError, ValueError, np.linalg.LinAlgError):
        keys = {"kernel_mode": "time_fermionic", "model": 0 * w + 1 / np.ptp(w), "cov": covariance}
        solver = MaxentSolverSVD(times, w, data, **keys, verbose=False)
        found[-1] = np.trapezoid(kernel * solver.solve(alpha_determination="chi2kink")[0].A_opt, w)
np.save(path.with_suffix(".npy"), [found[0], np.nanstd(found[1:], axis=0, ddof=1)])
