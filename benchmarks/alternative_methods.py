"""Maximum entropy and a Gaussian process, in the environment that alternatives.py makes.

The argument is an .npz file of one problem. The .npy file beside it gets each method's smeared
density and its error.
"""

import sys
from contextlib import suppress
from pathlib import Path

import fredipy
import numpy as np
from ana_cont.solvers import MaxentSolverSVD
from scipy.optimize import minimize
from scipy.special import ndtr

np.trapz = np.trapezoid  # noqa: NPY201, as ana-cont still calls it by its old name.
TOP, RESAMPLES = 5.5, 12
given = dict(np.load(path := Path(sys.argv[1])))
times, extent, e0, sigma = (given[key] for key in ("times", "extent", "e0", "sigma"))
unit = given["mean"][0]
mean, covariance = given["mean"] / unit, given["covariance"] / unit**2


def basis(t, energy):
    return np.exp(-t * energy) + np.exp(-(extent - t) * energy)


def smearing(energies):
    centres = given["centres"][:, None]
    area = np.sqrt(2 * np.pi) * sigma * ndtr(centres / sigma)
    return unit * np.exp(-(((energies - centres) / sigma) ** 2) / 2) / area


def maximum_entropy():
    """χ²-kink, with a default model that is flat above E₀. The error is from resampled data."""
    energies = np.r_[0, np.geomspace(e0, TOP, 250)]
    w = extent * energies
    edges = np.r_[0, (w[1:] + w[:-1]) / 2, w[-1]]
    # Its unknown A has the kernel b·w/(2(1 − e^(−w))), and is integrated over w.
    to_density = np.r_[0.5, w[1:] / -np.expm1(-w[1:]) / 2]
    flat = np.where(energies > e0, 1.0, 1e-30)
    model = flat / (basis(times[0], energies) @ (flat * np.diff(edges))) / to_density
    noise = np.random.default_rng(0).standard_normal((RESAMPLES, len(mean)))
    found = []
    for data in [mean, *(mean + noise @ np.linalg.cholesky(covariance).T)]:
        found.append(np.full(len(given["centres"]), np.nan))
        with suppress(RuntimeError, ValueError, np.linalg.LinAlgError):
            keys = {"kernel_mode": "time_bosonic", "model": model, "cov": covariance}
            solver = MaxentSolverSVD(times / extent, w, data, **keys, verbose=False)
            spectrum = solver.solve(alpha_determination="chi2kink")[0].A_opt
            found[-1] = smearing(energies) @ (spectrum * to_density * np.diff(edges))
    return found[0], np.nanstd(found[1:], axis=0, ddof=1)


def gaussian_process():
    """The radial basis function, with the size and the length of the largest likelihood."""
    errors = np.sqrt(np.diag(covariance))
    rule = fredipy.integrators.Riemann_1D(w_min=e0, w_max=TOP, int_n=600)

    def scaled(t, energy):
        return basis(t, energy) / np.interp(t, times, errors)

    data = {"x": times, "y": mean / errors, "cov_y": covariance / errors / errors[:, None]}
    constraint = fredipy.constraints.LinearEquality(fredipy.operators.Integral(scaled, rule), data)

    def process(logs):
        size, length = np.exp(logs).tolist()
        kernel = fredipy.kernels.RadialBasisFunction(variance=size, lengthscale=length)
        return fredipy.models.GaussianProcess(kernel, [constraint])

    def cost(logs):
        with suppress(np.linalg.LinAlgError):
            return -process(logs).log_likelihood()
        return 1e30

    starts = [np.log([size, length]) for size in (0.3, 3, 30) for length in (0.02, 0.1, 0.5)]
    limits = [(-8, 10), (np.log(TOP / 600), 1)]
    options = {"xatol": 0.05, "fatol": 0.05}
    best = minimize(
        cost, min(starts, key=cost), method="Nelder-Mead", bounds=limits, options=options
    )
    energies = rule.w.ravel()
    rho, spread = process(best.x).predict(energies, full_cov=True)
    weights = smearing(energies) * (energies[1] - energies[0])
    return weights @ rho.ravel(), np.sqrt(np.abs(np.diag(weights @ spread @ weights.T)))


np.save(path.with_suffix(".npy"), [maximum_entropy(), gaussian_process()])
