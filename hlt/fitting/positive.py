"""The non-negative spectrum that fits the slices best."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from hlt.arrays import TINY, Floats, lengths
from hlt.errors import Refusal
from hlt.fitting.slices import Slices
from hlt.inverse.basis import LATEST_START, REACH, Basis

Found = TypeVar("Found")
LOWEST_P = 1e-4
"""A positive spectrum counts as fitting if its p-value is above this."""
_SPACING = 0.04
"""The energies start at most this far apart in log E."""


@dataclass(frozen=True)
class PositiveFit:
    """This is the best fit of ρ = Σ w_j δ(E − E_j) with all w_j ≥ 0."""

    energies: Floats
    chi2: float
    p_value: float
    weights: Floats
    """The weights multiply the functions of `Slices.basis`, as parities × energies."""
    free_part: float = 0.0
    """The one state of either sign, if asked for, adds this to the last slice."""


class PoorFit(Refusal):
    """No positive spectrum fits these slices. The message gives χ²."""


def try_later_starts(
    times: tuple[int, ...], attempt: Callable[[tuple[int, ...]], Found], latest: int = LATEST_START
) -> tuple[Found | None, list[str]]:
    """Try `attempt` on the slices, dropping up to `latest` first ones while it raises `PoorFit`.

    Return its result, or None if it never succeeds, and the message of each `PoorFit`.

    Lattice artefacts break positivity over a few slices only. To go further would hide a negative
    state, and then quote a number that ignores it.
    """
    rejected: list[str] = []
    for k in range(max(1, len(times) - 3)):
        if times[k] <= times[0] + latest:
            try:
                return attempt(times[k:]), rejected
            except PoorFit as failure:
                rejected.append(str(failure))
    return None, rejected


def require_positive(slices: Slices, fit: PositiveFit, tests: int = 1) -> Slices:
    """Return the slices, or raise `PoorFit` if the fit's p-value is too low for one of `tests`."""
    if not fit.p_value > LOWEST_P / tests:
        times = slices.times
        raise PoorFit(f"χ² = {fit.chi2:.3g} for {len(times)} slices from t = {times[0]}")
    return slices


def fit_positive(
    slices: Slices, e0: float, top: float | None = None, free: float | None = None
) -> PositiveFit:
    """Fit ρ = Σ w_j δ(E − E_j) with w_j ≥ 0, on energies from `e0` to `top`.

    On request the fit also has one state of either sign, at the energy `free`.
    """
    state = slices.basis.values(np.array([] if free is None else [free]))
    both_signs = slices.whitening @ np.hstack([state, -state])

    def solve(energies: Floats) -> tuple[Floats, float]:
        design = np.hstack([slices.whitening @ slices.basis.columns(energies), both_signs])
        return least_squares(design, slices.data)

    def weights_at(energies: Floats) -> Floats:
        return solve(energies)[0][: len(slices.basis.signs) * len(energies)]

    energies = _adapt_grid(slices.basis, e0, top or e0 + REACH, weights_at)
    weights, chi2 = solve(energies)
    size = 0.0 if free is None else float((weights[-2] - weights[-1]) * state[-1, 0])
    chance = _p_value(chi2, slices.inflation * slices.noise)
    states = weights[: len(weights) - both_signs.shape[1]].reshape(-1, len(energies))
    return PositiveFit(energies, chi2, chance, states, size)


def find_best_negative_state(slices: Slices, fit: PositiveFit) -> tuple[float, float]:
    """Return the most that one state of negative weight lowers this fit's χ², and its energy.

    That is a far sharper test of the sign than χ² itself, whose other terms are noise.
    """
    design = slices.whitening @ slices.basis.columns(fit.energies)
    late = _average_late_energy(slices.basis, fit.energies, fit.weights[0])
    energies = np.minimum(late * np.geomspace(1, 12, 8), fit.energies[-1])
    energies = np.outer(slices.basis.directions, energies).ravel()
    states = slices.whitening @ slices.basis.values(energies)
    chi2 = [least_squares(np.c_[design, -state], slices.data)[1] for state in states.T]
    return (fit.chi2 - min(chi2)) / slices.inflation**2, float(energies[np.argmin(chi2)])


def find_least_chi2(basis: Basis, whitening: Floats, mean: Floats, e0: float, top: float) -> float:
    """Return the least |whitening·(C − mean)|² among the correlators C of positive spectra.

    The spectra lie between `e0` and `top`.
    """

    def solve(energies: Floats) -> tuple[Floats, float]:
        return least_squares(whitening @ basis.columns(energies), whitening @ mean)

    return solve(_adapt_grid(basis, e0, top, lambda energies: solve(energies)[0]))[1]


def least_squares(design: Floats, data: Floats) -> tuple[Floats, float]:
    """Return the weights w ≥ 0 with the least χ² = |design·w − data|², and that χ²."""
    from scipy.optimize import nnls

    norms = lengths(design) + TINY
    weights, residual = nnls(design / norms, data, maxiter=100 * len(data) + 1000)
    return weights / norms, residual**2


def _adapt_grid(
    basis: Basis, e0: float, top: float, weights_at: Callable[[Floats], Floats]
) -> Floats:
    """Return energies from `e0` to `top`, even in log E but finer where the data want a peak.

    They are finest at the ground state. `weights_at` fits the weights on a given grid.
    """
    low = min(max(e0, basis.finest_energy), (e0 + top) / 2)
    count = max(math.ceil(math.log(top / low) / _SPACING), 30)
    grid = np.unique([e0, *np.geomspace(low, top, count + 1)])
    for level in range(1, 6):
        peaks: list[float] = []
        for weights in weights_at(grid).reshape(-1, len(grid)):
            highest = 1.1 * _average_late_energy(basis, grid, weights) if level > 2 else np.inf
            peaks += grid[(weights > 0) & (grid < highest)].tolist()
        new = np.outer(peaks, np.exp(_SPACING / 3**level * np.array([-2, -1, 1, 2]))).ravel()
        grid = np.union1d(grid, new[(new > e0) & (new < top)])
        grid = grid[np.diff(grid, prepend=-1) > 1e-9]
    return grid


def _average_late_energy(basis: Basis, energies: Floats, weights: Floats) -> float:
    """Return the mean energy of the states, weighted by their parts of a late slice."""
    seen = weights * basis.late_values(energies)
    return float(seen @ energies / seen.sum()) if seen.any() else float(energies[1])


def _p_value(chi2: float, whitened_root: Floats) -> float:
    """Return the p-value of χ², for noise that the weights do not whiten exactly.

    The whitened noise has the covariance V = root·rootᵀ. Its χ² is taken as a scaled χ² variable
    with the same mean tr V and variance 2·tr V².
    """
    from scipy.special import chdtrc

    covariance = whitened_root @ whitened_root.T
    scale = (covariance**2).sum() / np.trace(covariance)
    return float(chdtrc(np.trace(covariance) / scale, chi2 / scale))
