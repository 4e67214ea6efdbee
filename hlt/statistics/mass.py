"""The effective mass, and the ground state from correlated fits to its plateau."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from hlt.arrays import Floats, Integers
from hlt.boundaries import BOUNDARIES
from hlt.errors import HltError
from hlt.statistics.correlator import Correlator

_FEWEST_POINTS = 3
_NOISIEST = 0.25
_LOWEST_P = 0.005


@dataclass(frozen=True)
class EffectiveMass:
    """m(t) from C(t)/C(t + 1), at the slices where that ratio gives one."""

    times: Integers
    values: Floats
    covariance: Floats

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.abs(np.diag(self.covariance)))


@dataclass(frozen=True)
class Plateau:
    mass: float
    error: float
    window: tuple[int, int]
    """The first and last slice of the fit with the largest weight."""
    p_value: float | None


class NoPlateau(HltError):
    """The message completes the sentence "The mass is needed, but …"."""


def effective_mass(correlator: Correlator) -> EffectiveMass:
    """Solve b(t, m)/b(t + 1, m) = C(t)/C(t + 1): a logarithm, or the ratio of two cosh or sinh."""
    mirror, extent = BOUNDARIES[correlator.boundary].mirror, correlator.time_extent
    mean = correlator.mean
    keep = (np.sign(mean[:-1]) * np.sign(mean[1:]) > 0) & np.isin(
        correlator.times[1:], correlator.usable_times
    )
    columns = np.flatnonzero(keep)
    t, measured = correlator.times[columns], np.log(mean[columns] / mean[columns + 1])

    def log_ratio(mass: Floats) -> Floats:
        if not mirror:
            return mass
        near, far = (np.log1p(mirror * np.exp(-mass * (extent - 2 * s))) for s in (t, t + 1))
        return mass + near - far

    low, high = np.full(len(t), 1e-5), np.full(len(t), 1e3)
    solvable = (log_ratio(low) < measured) & (measured < log_ratio(high))
    for _ in range(56):
        middle = np.sqrt(low * high)
        below = log_ratio(middle) < measured
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    slope = (log_ratio(high * 1.0001) - log_ratio(high * 0.9999)) / (0.0002 * high)
    solvable &= slope > 0

    columns, rows = columns[solvable], np.arange(solvable.sum())
    jacobian = np.zeros((len(columns), len(mean)))
    for offset, sign in ((0, 1), (1, -1)):
        relative = correlator.error[columns + offset] / mean[columns + offset]
        jacobian[rows, columns + offset] = sign * relative / slope[solvable]
    return EffectiveMass(
        t[solvable], high[solvable], jacobian @ correlator.correlation @ jacobian.T
    )


def fit_plateau(
    effective: EffectiveMass, draws: int | None, window: tuple[int, int] | None = None
) -> Plateau:
    """Fit a constant in the user's window, or average all windows by Akaike's criterion.

    A window of n points has the weight exp(n − χ²/2). The error adds the spread between
    windows to their statistical errors.
    """
    if window is not None:
        return _fit_window(effective, draws, window)
    errors = effective.errors
    good = (errors < _NOISIEST * effective.values) & (errors > 0) & (effective.times > 0)
    # A covariance from N measurements supports only a window that is short against N.
    longest = len(good) if draws is None else max(_FEWEST_POINTS, draws // 4)
    fits = []
    for start in np.flatnonzero(good):
        run = good[start:] & (np.diff(effective.times[start:], prepend=effective.times[start]) <= 1)
        length = min(len(run) if run.all() else int(np.argmin(run)), longest)
        if length >= _FEWEST_POINTS:
            fits.append(_nested_fits(effective, start, length, draws)[_FEWEST_POINTS - 1 :])
    if not sum(map(len, fits)):
        raise NoPlateau("there is no plateau: the effective mass is lost in noise or undefined.")
    start, points, mass, error, chi2, trend = np.vstack(fits).T
    p_value = chdtrc(points - 1, chi2)

    # The effective mass of a positive ρ only falls. A level that it later leaves is no plateau.
    ceiling = np.where(good, effective.values + 4 * errors, np.inf)
    later = np.append(np.minimum.accumulate(ceiling[::-1])[::-1], np.inf)
    holds = (p_value > _LOWEST_P) & (mass - 2 * error < later[(start + points).astype(int)])
    if not holds.any():
        raise NoPlateau("the effective mass has no plateau: no window of it fits a constant.")
    score = np.where(holds, points - chi2 / 2, -np.inf)
    weight = np.exp(score - score.max())
    weight /= weight.sum()
    best = int(np.argmax(weight))
    if points[best] < min(5, longest) and weight @ trend < -2:
        raise NoPlateau("the effective mass has no plateau: it is still falling at its end.")
    average = float(weight @ mass)
    first = int(effective.times[int(start[best])])
    return Plateau(
        average,
        float(np.sqrt(weight @ (error**2 + (mass - average) ** 2))),
        (first, first + int(points[best])),
        float(p_value[best]),
    )


def _nested_fits(effective: EffectiveMass, start: int, length: int, draws: int | None) -> Floats:
    """Fits to the first 1, 2, … points from `start`, all from one Cholesky factor.

    A row holds the start, the number of points, the mass, its error, χ², and the slope of a
    straight line in units of its error.
    """
    part = slice(start, start + length)
    errors = effective.errors[part]
    correlation = effective.covariance[part, part] / errors / errors[:, None]
    try:
        factor = np.linalg.cholesky(correlation + 1e-10 * np.eye(length))
    except np.linalg.LinAlgError:
        return np.empty((0, 6))
    points, origin = np.arange(1, length + 1), effective.values[start]
    columns = np.stack([np.ones(length), points, effective.values[part] - origin], axis=1)
    one, line, data = np.linalg.solve(factor, columns / errors[:, None]).T

    def moment(first: Floats, second: Floats) -> Floats:
        """Σ first·second, with the part along the constant taken out."""
        return np.cumsum(first * second) - np.cumsum(first * one) * np.cumsum(second * one) / norm

    norm = np.cumsum(one**2)
    chi2, variance = np.maximum(moment(data, data), 0), 1 / norm
    trend = moment(line, data) / np.sqrt(np.maximum(moment(line, line), 1e-300))
    if draws is not None:
        # An estimated covariance inflates χ² and hides part of the error.
        fair = np.maximum(draws - points - 1, 1) / (draws - 1)
        chi2, variance = chi2 * fair, variance / fair**2
    mass = origin + np.cumsum(one * data) / norm
    return np.stack([np.full(length, start), points, mass, np.sqrt(variance), chi2, trend], axis=1)


def _fit_window(effective: EffectiveMass, draws: int | None, window: tuple[int, int]) -> Plateau:
    first, last = window
    inside = np.flatnonzero((effective.times >= first) & (effective.times < last))
    if last <= first or len(inside) != last - first:
        raise NoPlateau(f"the effective mass is not defined throughout t = {first}…{last}.")
    if not effective.errors[inside].any():
        values = effective.values[inside]
        return Plateau(float(values[-1]), float(np.ptp(values)), window, None)
    usable = effective.errors[inside].all() and (draws is None or len(inside) < draws - 1)
    fits = _nested_fits(effective, inside[0], len(inside), draws) if usable else []
    if not len(fits):
        raise NoPlateau(f"the covariance in t = {first}…{last} is singular: shorten the window.")
    _, points, mass, error, chi2, _ = fits[-1]
    p_value = float(chdtrc(points - 1, chi2)) if points > 1 else None
    return Plateau(float(mass), float(error), window, p_value)


def exact_plateau(effective: EffectiveMass) -> Plateau:
    """For data without noise: the last value, uncertain by its drift over the last quarter."""
    tail = slice(-max(2, len(effective.times) // 4), None)
    values, times = effective.values[tail], effective.times[tail]
    if len(values) < 2 or np.ptp(values) > 0.02 * values[-1]:
        raise NoPlateau("the effective mass has no plateau: it is still moving at its end.")
    return Plateau(
        float(values[-1]), float(np.ptp(values)), (int(times[0]), int(times[-1]) + 1), None
    )
