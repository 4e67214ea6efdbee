"""Compress the points of a Green's function to the few modes that carry information.

In units of each point's error, what all states can add spans a few dozen directions, however many
points there are. The modes are those directions. A mode is a fixed linear function of the points,
so to leave one out can widen an error, but cannot bias a result.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hlt.arrays import Floats
from hlt.config.settings import PrepareSettings
from hlt.correlator.given import Given
from hlt.correlator.line import Line, Points, find_points
from hlt.correlator.measurements import require_several, reweight, select_rows
from hlt.correlator.point_noise import estimate_errors, suggest_noise
from hlt.correlator.record import Symptoms
from hlt.errors import HltError, warn
from hlt.inverse.line import PanelSeries
from hlt.reading.raw import Axis, Raw

_VISIBLE = 0.03
"""A mode is kept if one state with all the weight would move it by this many errors."""
_FLOOR = 0.01
"""Each mode gets further noise, of this share of what independent points would give it. So an
exact sum rule is a precise mode, and no singularity."""
_EXACT = 1e-3
"""A relation counts as exact if it holds to this share of that noise."""
_ROOM = 4.0
"""The range of ω is this many times what the data need."""
_NARROWEST = 16.0
"""The data are taken to need at least this |βω|."""


class _Table(NamedTuple):
    """This holds the data as real numbers, with a column for each of the kernel's rows."""

    rows: Floats
    mean: Floats
    error: Floats
    """The mean has these errors."""
    spread: Floats
    """Rows S, whose SᵀS is the covariance of the mean. There are none for independent points."""


def compress(given: Given) -> tuple[Raw, Line, Symptoms]:
    """Return the rows of the modes, what they stand for, and any sign that the errors are wrong."""
    raw, settings = given.raw, given.settings
    if raw.matrix is not None or raw.digits or raw.undefined:
        raise HltError(
            f"`boundary: {settings.boundary}` takes one Green's function, with noise and no gaps. "
            "Pick a diagonal entry of a matrix with `index`. Give exact data as plain numbers, "
            "with a `noise`."
        )
    if given.slopes:
        raise HltError(f"`boundary: {settings.boundary}` takes no numbers with errors in `data`.")
    points = find_points(raw, settings)
    table = _tabulate(given, points)
    # A point without noise counts as the most precise of the others.
    is_noisy = table.error > 1e-12 * np.abs(table.mean).max()
    if not is_noisy.any():
        raise HltError("The data have no errors. Give one row, with an error above 0 as `noise`.")
    errors = np.where(is_noisy, table.error, table.error[is_noisy].min())
    size = float(points.positive_sum @ table.mean)
    if not abs(size) > 5 * np.linalg.norm(points.positive_sum * errors):
        raise HltError("There is no signal: the total weight is 0 within its errors.")

    if (raw.axis or Axis()).places is None and not (settings.tau or settings.time_extent):
        _check_last_column(points, table, errors)

    # The modes are found twice: for all that the points could show, and for what these data need.
    kernel = PanelSeries.interpolate(points.kernel, points.edges)
    candidates = _find_modes(kernel, points.positive_sum, errors, size, points.highest_energy)
    unit = float(np.linalg.norm(candidates[0] * errors))
    functions = _combine(candidates, kernel)
    noise = np.hypot(_measure_errors(candidates, table), _FLOOR * unit)
    e_max = _find_range(functions, np.sign(size) * candidates @ table.mean, noise, points)
    first = np.eye(len(candidates))[0]
    chosen = _find_modes(functions, first, unit + 0 * first, size, e_max)

    projection = np.sign(size) * chosen @ candidates
    line = Line(points, projection, _combine(chosen, functions), e_max, table.mean, table.error)
    modes = _project(raw, table, projection, unit, points, settings)
    return modes, line, _test_scatter(table, candidates * errors / unit, errors)


def _check_last_column(points: Points, table: _Table, errors: Floats) -> None:
    """Warn that the last column was assumed to be at τ = β, unless the data show that it is.

    A fit cannot tell: without that column, the data fit a spectrum that is stretched. But a
    fermion's two ends add up to 1, or to a constant, and a symmetric boson's are equal. That is
    evidence only if a neighbouring column would break it.
    """
    if points.is_matsubara:
        return
    count, ends = len(points.places), points.positive_sum
    ends[-1] = 1 if points.is_fermion else -1
    error = float(_measure_errors(ends[None], table)[0])
    miss = abs(abs(ends @ table.mean) - points.is_fermion)
    is_steady = error < _FLOOR * errors[0]
    if not (is_steady or (miss < 4 * error and abs(table.mean[-1] - table.mean[-2]) > 8 * error)):
        warn(
            "assumed-ends",
            f"The last of the {count} columns was taken to be at τ = β, which the data do not "
            f"show. If it is, confirm that with `time_extent: {count - 1}`. If it is one step "
            f"before, the result is wrong: set `time_extent: {count}`. For other points give "
            "`tau`. Data that end at β/2 need their other half.",
        )


def _tabulate(given: Given, points: Points) -> _Table:
    """Return the rows as real numbers, with the mean and the errors of those that are in use."""
    raw, settings, rows = given.raw, given.settings, given.raw.values
    if points.is_matsubara:
        if raw.imaginary is None and (points.is_fermion or raw.covariance is not None):
            raise HltError(
                "At Matsubara frequencies G must be complex, with errors or bins but no "
                "`covariance`. Only a boson's may be real, if its spectrum is symmetric."
            )
        errors = (raw.axis or Axis()).errors
        if raw.imaginary is None and errors is not None and not errors[0]:
            raise HltError("The third column starts with 0, as Im G does. Name it in `columns`.")
        if raw.imaginary is None:
            warn(
                "assumed-symmetric",
                "G(iω) has no imaginary part, so the result is [ρ(ω) + ρ(−ω)]/2. That is ρ itself "
                "only if the spectrum is symmetric.",
            )
        rows = np.hstack([rows, 0 * rows if raw.imaginary is None else raw.imaginary])
    elif (
        raw.imaginary is not None
        and np.abs(raw.imaginary.mean(axis=0)).max() > 0.1 * np.abs(rows.mean(axis=0)).max()
    ):
        raise HltError(
            "G has a large imaginary part. If the columns are frequencies, set `matsubara: true`. "
            "If they are τ, set `part: real` under `data`."
        )
    if len(rows) == 1:
        return _tabulate_mean(rows, raw, points, settings)
    if settings.noise:
        raise HltError("`noise` is for a mean without errors, but the data have several rows.")
    kept = np.concatenate(select_rows(raw, settings))
    require_several(count := len(kept), "measurement after `skip` and `stride`")
    spread = reweight(rows[kept], None if given.weights is None else given.weights[kept])
    spread -= (mean := spread.mean(axis=0))
    spread *= _to_error(count, settings) / np.sqrt(count - 1)
    return _Table(rows, mean, np.sqrt(np.einsum("np,np->p", spread, spread)), spread)


def _to_error(count: int, settings: PrepareSettings) -> float:
    """Return the factor from the standard deviation of so many rows to the error of their mean."""
    factors = {"bootstrap": 1.0, "jackknife": (count - 1) / count**0.5}
    return factors.get(settings.resampled or "", count**-0.5)


def _tabulate_mean(rows: Floats, raw: Raw, points: Points, settings: PrepareSettings) -> _Table:
    """Return the table of a single row, whose errors are from `noise` or else from its file."""
    count, errors = rows.shape[1], (raw.axis or Axis()).errors
    if raw.covariance is not None and not settings.noise:
        if raw.covariance.shape != (count, count):
            raise HltError(
                f"`covariance` has the shape {raw.covariance.shape}, for {count} points."
            )
        values, vectors = np.linalg.eigh(raw.covariance)
        is_symmetric = np.allclose(raw.covariance, raw.covariance.T, 0, 1e-5 * values[-1])
        if not is_symmetric or values[0] < -1e-5 * values[-1]:
            raise HltError("`covariance` is not a symmetric matrix without negative eigenvalues.")
        spread = (vectors * np.sqrt(np.maximum(values, 0))).T
        return _Table(rows, rows[0], np.sqrt(np.abs(np.diag(raw.covariance))), spread)
    if errors is None and not settings.noise:
        raise HltError(
            "The data are a mean without errors. Give its bins, or the error of each point as "
            f"`noise`: {suggest_noise(raw.values[0], points.is_matsubara)}."
        )
    warn(
        "no-correlations",
        "The points were taken as independent, since their correlations are unknown. So the errors "
        "of the result may be too small or too large. Give the bins, or their covariance.",
    )
    if settings.noise == "auto":
        errors = estimate_errors(rows[0, :0] if points.is_matsubara else rows[0])
    else:
        errors = np.resize(settings.noise or errors, count)  # type: ignore[arg-type]
    if np.abs(rows[0] - rows[0, ::-1]).max() < _EXACT * errors.min():
        errors = errors * np.sqrt(2)  # Each point is there twice, as its own mirror image too.
    return _Table(rows, rows[0], errors, np.empty((0, count)))


def _combine(factors: Floats, series: PanelSeries) -> PanelSeries:
    """Return a linear combination of the functions for each row of `factors`."""
    return PanelSeries(series.edges, np.tensordot(factors, series.coefficients, 1))


def _list_energies(series: PanelSeries, top: float, per_panel: int) -> Floats:
    """Return energies with |ω| ≤ `top`, evenly spread within each of the series' panels."""
    grid = np.unique(np.linspace(series.edges[:-1], series.edges[1:], per_panel + 1))
    return grid[np.abs(grid) <= top]


def _find_modes(
    kernel: PanelSeries, first: Floats, errors: Floats, size: float, top: float
) -> Floats:
    """Return the factors of each mode as a row, for states with |ω| ≤ `top`.

    Mode 0 is the sum `first`, whose value is `size`. The others are the left singular vectors of
    what a state of that size adds besides. Independent points give all modes the same error.
    """
    states = kernel(_list_energies(kernel, top, 10))
    states *= abs(size) / (first @ states) / errors[:, None]
    unit = np.linalg.norm(direction := first * errors)
    states -= np.outer(direction, direction @ states / unit**2)
    left, singular, right = np.linalg.svd(states, full_matrices=False)
    # The SVD leaves each sign to rounding. Fixed signs make the modes the same on every machine.
    left *= np.copysign(1, right @ np.geomspace(1, 100, right.shape[1]))
    is_visible = singular * np.abs(right).max(axis=1) > max(_VISIBLE, 1e-13 * singular[0])
    is_visible[:2] = True
    return np.vstack([first, unit * left[:, is_visible].T / errors])


def _measure_errors(factors: Floats, table: _Table) -> Floats:
    """Return the error of each combination of the points."""
    parts = factors @ table.spread.T if len(table.spread) else factors * table.error
    return np.linalg.norm(parts, axis=1)


def _find_range(functions: PanelSeries, mean: Floats, noise: Floats, points: Points) -> float:
    """Return `_ROOM` times the least |ω| within which a positive spectrum fits as well as any."""
    from scipy.optimize import nnls

    energies = _list_energies(functions, points.highest_energy, 100)
    design = functions(energies) / noise[:, None]
    design /= np.linalg.norm(design, axis=0)

    def fit_within(top: float) -> float:
        inside = design[:, np.abs(energies) <= top]
        return float(nnls(inside, mean / noise, maxiter=1000 * len(mean))[1] ** 2)

    good, needed = 1.5 * fit_within(np.inf) + 6, _NARROWEST / points.beta
    while _ROOM * needed < points.highest_energy and fit_within(needed) > good:
        needed *= np.sqrt(2)
    return float(min(_ROOM * needed, points.highest_energy))


def _project(
    raw: Raw,
    table: _Table,
    projection: Floats,
    unit: float,
    points: Points,
    settings: PrepareSettings,
) -> Raw:
    """Return the data of the modes, with the same mean and a covariance that is regular.

    `unit` is the error that independent points give to each mode.
    """
    rows, count, ends = table.rows @ projection.T, len(table.rows), points.positive_sum
    modes = replace(raw, values=rows, imaginary=None, first_time=None, axis=None)
    # The errors of single points cannot show that G(0) + G(β) = 1 holds exactly, but the mean does.
    is_one = abs(abs(ends @ table.mean) - 1) < _EXACT * unit
    if is_one and count == 1 and not points.is_matsubara:
        projection = projection - np.outer(projection @ ends / 2, ends)
    parts = projection @ table.spread.T if len(table.spread) else projection * table.error
    further = unit * _choose_further_noise((covariance := parts @ parts.T) / unit**2)
    if count == 1:
        return replace(modes, covariance=covariance + further.T @ further)
    # The seed is fixed, since this noise is a part of the estimator.
    noise = np.random.default_rng(0).standard_normal(rows.shape) @ further
    return replace(modes, values=rows + (noise - noise.mean(axis=0)) / _to_error(count, settings))


def _choose_further_noise(covariance: Floats) -> Floats:
    """Return the root of a covariance to add to this one, which is 1 for independent points.

    It is `_FLOOR` in every direction. One without noise gets 1 instead, unless it is mode 0. That
    comes from an imposed symmetry, and to take it as exact would favour spectra of too few parts.
    """
    variances, vectors = np.linalg.eigh(covariance[1:, 1:])
    fixed = np.pad(vectors[:, variances < _EXACT**2], [(1, 0), (0, 0)])
    return _FLOOR * np.eye(len(covariance)) + fixed @ fixed.T


def _test_scatter(table: _Table, directions: Floats, errors: Floats) -> Symptoms:
    """Return a symptom if independent points scatter about every smooth curve beyond their errors.

    `directions` are the orthonormal rows that states can move the points along, in their errors.
    """
    from scipy.special import chdtrc

    pulls, freedom = table.mean / errors, len(errors) - len(directions)
    chi2 = float(np.sum((pulls - directions @ pulls @ directions) ** 2))
    if len(table.spread) or freedom < 1 or chi2 < 1.5 * freedom or chdtrc(freedom, chi2) > 1e-5:
        return {}
    factor = np.sqrt(chi2 / freedom)
    return {"misfit": f"The points scatter {factor:.2g} times as much as their errors allow."}
