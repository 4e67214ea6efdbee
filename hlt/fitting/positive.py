"""The non-negative spectrum that fits the slices best."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from hlt.arrays import Floats
from hlt.errors import Refusal
from hlt.fitting.slices import REACH, Slices
from hlt.inverse.basis import Basis

Found = TypeVar("Found")
LOWEST_P = 1e-4
_SPACING = 0.04
_LATEST_START = 3


@dataclass(frozen=True)
class PositiveFit:
    energies: Floats
    chi2: float
    p_value: float
    weights: Floats
    """Of `Slices.basis`, as parities × energies."""
    free_part: float = 0.0
    """What the state of either sign adds to the last slice."""


class PoorFit(Refusal):
    """No positive spectrum fits these slices. The message gives χ²."""


def first_usable(
    times: tuple[int, ...], attempt: Callable[[tuple[int, ...]], Found]
) -> tuple[Found | None, list[str]]:
    """What `attempt` gives on the slices, or else without the first ones; and each `PoorFit`.

    Lattice artefacts break positivity over a few slices only. To go further would hide a
    negative state, and then quote a number that ignores it.
    """
    rejected: list[str] = []
    for k in range(max(1, len(times) - 3)):
        if times[k] <= times[0] + _LATEST_START:
            try:
                return attempt(times[k:]), rejected
            except PoorFit as failure:
                rejected.append(str(failure))
    return None, rejected


def require_positive(slices: Slices, fit: PositiveFit, tests: int = 1) -> Slices:
    if not fit.p_value > LOWEST_P / tests:
        times = slices.times
        raise PoorFit(f"χ² = {fit.chi2:.3g} for {len(times)} slices from t = {times[0]}")
    return slices


def fit_positive(
    slices: Slices, e0: float, top: float | None = None, free: float | None = None
) -> PositiveFit:
    """ρ = Σ w_j δ(E − E_j) with w_j ≥ 0, and on request one state of either sign at `free`."""
    state = slices.basis.values(np.array([] if free is None else [free]))
    both_signs = slices.whitening @ np.hstack([state, -state])

    def solve(energies: Floats) -> tuple[Floats, float]:
        design = np.hstack([slices.whitening @ slices.basis.columns(energies), both_signs])
        return least_squares(design, slices.data)

    def weights_at(energies: Floats) -> Floats:
        return solve(energies)[0][: len(slices.basis.signs) * len(energies)]

    energies = _adapted_grid(slices.basis, e0, top or e0 + REACH, weights_at)
    weights, chi2 = solve(energies)
    size = 0.0 if free is None else float((weights[-2] - weights[-1]) * state[-1, 0])
    chance = _p_value(chi2, slices.inflation * slices.noise)
    states = weights[: len(weights) - both_signs.shape[1]].reshape(-1, len(energies))
    return PositiveFit(energies, chi2, chance, states, size)


def best_negative_state(slices: Slices, fit: PositiveFit) -> tuple[float, float]:
    """The most that one state of negative weight lowers χ² of this fit, and its energy.

    That is a far sharper test of the sign than χ² itself, whose other terms are noise.
    """
    design = slices.whitening @ slices.basis.columns(fit.energies)
    late = _late_energy(slices.basis, fit.energies, fit.weights[0])
    energies = np.minimum(late * np.geomspace(1, 12, 8), fit.energies[-1])
    states = slices.whitening @ slices.basis.values(energies)
    chi2 = [least_squares(np.c_[design, -own], slices.data)[1] for own in states.T]
    return (fit.chi2 - min(chi2)) / slices.inflation**2, float(energies[np.argmin(chi2)])


def least_chi2(basis: Basis, whitening: Floats, mean: Floats, e0: float, top: float) -> float:
    """Of a positive spectrum, under any weights."""

    def solve(energies: Floats) -> tuple[Floats, float]:
        return least_squares(whitening @ basis.columns(energies), whitening @ mean)

    return solve(_adapted_grid(basis, e0, top, lambda energies: solve(energies)[0]))[1]


def least_squares(design: Floats, data: Floats) -> tuple[Floats, float]:
    """The weights of 0 or more with the least χ², and that χ²."""
    from scipy.optimize import nnls

    peaks = np.abs(design).max(axis=0) + 1e-300
    lengths = peaks * np.linalg.norm(design / peaks, axis=0) + 1e-300
    weights, residual = nnls(design / lengths, data, maxiter=100 * len(data) + 1000)
    return weights / lengths, residual**2


def _adapted_grid(
    basis: Basis, e0: float, top: float, weights_at: Callable[[Floats], Floats]
) -> Floats:
    """Even in log E, and finer where the data want a peak: finest at the ground state."""
    low = min(max(e0, 0.1 / basis.times[-1]), (e0 + top) / 2)
    count = max(math.ceil(math.log(top / low) / _SPACING), 30)
    grid = np.unique([e0, *np.geomspace(low, top, count + 1)])
    for level in range(1, 6):
        peaks: list[float] = []
        for weights in weights_at(grid).reshape(-1, len(grid)):
            highest = 1.1 * _late_energy(basis, grid, weights) if level > 2 else np.inf
            peaks += grid[(weights > 0) & (grid < highest)].tolist()
        new = np.outer(peaks, np.exp(_SPACING / 3**level * np.array([-2, -1, 1, 2]))).ravel()
        grid = np.union1d(grid, new[(new > e0) & (new < top)])
        grid = grid[np.diff(grid, prepend=-1) > 1e-9]
    return grid


def _late_energy(basis: Basis, energies: Floats, weights: Floats) -> float:
    """The mean energy that the later slices see."""
    values = basis.values(energies)
    seen = weights * values[2 * len(values) // 3]
    return float(seen @ energies / seen.sum()) if seen.any() else float(energies[1])


def _p_value(chi2: float, whitened_root: Floats) -> float:
    """For noise that the weights do not whiten exactly: a χ² with the same mean and variance."""
    from scipy.special import chdtrc

    covariance = whitened_root @ whitened_root.T
    scale = (covariance**2).sum() / np.trace(covariance)
    return float(chdtrc(np.trace(covariance) / scale, chi2 / scale))
