"""A correlator that is ready for analysis: folded, binned, and with its covariance."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import arb

from hlt.arrays import Balls, Flags, Floats, Integers
from hlt.boundaries import BOUNDARIES
from hlt.inverse.balls import balls, precision
from hlt.montecarlo.autocorrelation import History
from hlt.montecarlo.binning import stretch

Symptoms = dict[str, str]
"""Signs that the settings do not describe the data: a sentence for each kind."""


class Singles(NamedTuple):
    """The measurements that the bins were made from, folded and reweighted."""

    rows: Floats
    numbers: Integers | None
    lengths: Sequence[int]
    names: Sequence[str]
    """Of the replicas, where they have names."""


@dataclass(frozen=True)
class Correlator:
    boundary: str
    time_extent: int
    times: Integers
    """The consecutive slices that the arrays below run over."""
    kind: str
    """`measurements`, `bootstrap`, `jackknife`, `covariance` or `exact`."""
    mean: Floats
    error: Floats
    """The standard error of the mean."""
    correlation: Floats
    rows: Floats
    """The measurements, or samples scaled to scatter as the mean does. Otherwise empty."""
    count: int | None = None
    """The number of independent measurements, where it is known."""
    digits: list[str] = field(default_factory=list)
    """Exact data, in decimal."""
    last_places: Integers | None = None
    """The power of ten by which each of `digits` may be wrong."""
    numbers: Integers | None = None
    """The configuration numbers that were used, before binning."""
    positions: Integers | None = None
    """The same as rows of the file, and then how many rows the file has."""
    bin: int = 1
    tau: Floats | None = None
    """The integrated autocorrelation time of each slice before binning; 1/2 without any."""
    tau_error: Floats | None = None
    label: str = ""
    """`synthetic` or `synthetic stand-in` for a model."""
    states: Floats | None = None
    """A model's energies and weights, as two rows."""
    volume: float | None = None
    """A model's L."""
    warnings: list[str] = field(default_factory=list)
    symptoms: Symptoms = field(default_factory=dict)
    slowest: float = 0.5
    """The autocorrelation time that the bins are judged by."""
    stretched: Floats | None = None
    """`rows`, spread so that they hold the variance that the bins miss."""
    is_stretched: bool = False
    """Whether the errors come from `stretched`, as under `bin: auto`."""
    independent: int | None = None
    """How many independent rows would give as good a covariance as `stretched`."""
    unbinned: Floats | None = None
    """Under `bin: auto`, the measurements behind `stretched`."""
    places: Integers | None = None
    """Their places in Monte Carlo time."""
    replicas: Integers | None = None
    """How many measurements each replica has."""
    reference: int | None = None
    """The slice that was subtracted from all, to remove a constant."""
    undefined: Integers | None = None
    """Slices that the file leaves out. Their values only hold the place."""
    singles: Singles | None = field(default=None, metadata={"stored as": None})
    matrix: Floats | None = None
    """The symmetric matrix that this is an element of, before binning: rows × slices × K × K."""
    operators: list[str] = field(default_factory=list)
    element: Floats | None = None
    """u and v, as two rows, for which this correlator is uᵀ·matrix·v."""

    @property
    def is_off_diagonal(self) -> bool:
        return self.element is not None and not is_square(self.element)

    def series(self, left: Floats, right: Floats) -> Floats:
        """An element of the matrix on each of its rows."""
        assert self.matrix is not None
        return self.matrix @ right @ left

    def applied(self, times: Integers | tuple[int, ...], coefficients: Floats) -> Floats:
        """Σ g·C on each row of the matrix, for g as results × `times` × K × K."""
        assert self.matrix is not None
        return np.tensordot(self.matrix[:, self.columns(times)], coefficients, ([1, 2, 3],) * 2)

    def of_series(self, series: Floats) -> "Correlator":
        """Another quantity on the same chain, with the same bins and the same kind of errors.

        It is given on the measurements before binning, or on the bins.
        """
        size = len(series) // len(self.rows)
        rows = series.reshape(-1, size, series.shape[1]).mean(axis=1) if size > 1 else series
        unbinned = series if self.unbinned is not None and size == self.bin else None
        stretched = None
        if self.stretched is not None and np.ptp(rows, axis=0).any():
            history = History(np.arange(len(rows))) if unbinned is None else self.history
            stretched = stretch(rows, rows if unbinned is None else unbinned, history)
        mean, deviation, correlation = moments(rows)
        plain = replace(
            self.alone(),
            mean=mean,
            error=deviation / (np.sqrt(len(rows)) if self.kind == "measurements" else 1),
            correlation=correlation,
            rows=rows,
            stretched=stretched,
            unbinned=unbinned,
            is_stretched=False,
            singles=None,
        )
        return plain.honest if self.is_stretched else plain

    def alone(self) -> "Correlator":
        """Without its matrix."""
        return replace(self, matrix=None, operators=[], element=None)

    @property
    def is_exact(self) -> bool:
        return self.kind == "exact"

    @property
    def usable_times(self) -> Integers:
        """The slices that a reconstruction can use: not t = 0, nor one that must vanish."""
        vanishes = (2 * self.times == self.time_extent) & (BOUNDARIES[self.boundary].mirror < 0)
        is_before = self.times < (self.reference or np.inf)
        return self.times[(self.times > 0) & ~vanishes & is_before & self.is_defined]

    @property
    def is_defined(self) -> Flags:
        return ~np.isin(self.times, () if self.undefined is None else self.undefined)

    @property
    def draws(self) -> int | None:
        """How many independent vectors the covariance was estimated from."""
        known = [number for number in (self.count, len(self.rows)) if number]
        known += [self.independent] if self.is_stretched and self.independent else []
        return min(known) if known else None

    @property
    def scatter(self) -> Floats:
        """The rows that the errors come from."""
        return self.stretched if self.is_stretched and self.stretched is not None else self.rows

    @cached_property
    def history(self) -> History:
        """Of `unbinned`."""
        assert self.places is not None and self.replicas is not None
        return History(self.places, self.replicas)

    @cached_property
    def honest(self) -> "Correlator":
        """With errors that allow for autocorrelation, whatever `bin` is. Checks use these."""
        if self.stretched is None or self.is_stretched:
            return self
        _, deviation, correlation = moments(self.stretched)
        error = deviation / (np.sqrt(len(self.rows)) if self.kind == "measurements" else 1)
        return replace(self, error=error, correlation=correlation, is_stretched=True)

    def less_slice(self, reference: int) -> "Correlator":
        """C(t) − C(reference), which holds no constant."""
        column = reference - self.times[0]
        unit = np.hypot(self.error, self.error[column])
        slopes = np.diag(self.error)
        slopes[column] -= self.error[column]
        slopes /= np.where(unit > 0, unit, 1)
        error, correlation = split_covariance(slopes.T @ self.correlation @ slopes, unit)

        def less(rows: Floats | None) -> Floats | None:
            return None if rows is None else rows - rows[:, [column]]

        return replace(
            self,
            mean=self.mean - self.mean[column],
            error=error,
            correlation=correlation,
            rows=self.rows - self.rows[:, [column]],
            stretched=less(self.stretched),
            unbinned=less(self.unbinned),
            matrix=less(self.matrix),
            reference=reference,
        )

    def columns(self, times: Integers | tuple[int, ...]) -> Integers:
        return np.asarray(times) - self.times[0]

    def enclosure(self, times: tuple[int, ...]) -> Balls:
        """The mean as balls. Exact data are uncertain by one unit of the last digit given."""
        columns = self.columns(times)
        if self.last_places is None:
            return balls(self.mean[columns])
        with precision(4 * max(map(len, self.digits)) + 64):
            pairs = zip(self.digits, self.last_places, strict=True)
            values = np.array([arb(digits, f"1e{place}") for digits, place in pairs])
            if self.reference is not None:
                values -= values[self.reference - self.times[0]]
        return values[columns]


def is_square(vectors: Floats) -> bool:
    """Whether uᵀCv has one operator at both ends, so that its density is positive."""
    return np.array_equal(*vectors)


def moments(rows: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, the standard deviation and the correlation matrix of the rows."""
    mean = rows.mean(axis=0)
    scaled = rows - mean
    # Scale first: the square of a late slice of a heavy state underflows.
    size = np.maximum(scaled.max(axis=0), -scaled.min(axis=0))
    size[(size == 0) | (np.ptp(rows, axis=0) == 0)] = np.inf
    scaled /= size
    covariance = scaled.T @ scaled / (len(rows) - 1)
    return mean, *split_covariance(covariance, np.where(np.isinf(size), 0, size))


def split_covariance(covariance: Floats, unit: Floats | float = 1.0) -> tuple[Floats, Floats]:
    """Standard deviations, in the given unit, and correlations."""
    deviation = np.sqrt(np.abs(np.diag(covariance)))
    safe = np.where(deviation > 0, deviation, 1)
    correlation = covariance / safe / safe[:, None]
    correlation = (correlation + correlation.T) / 2
    np.fill_diagonal(correlation, 1)
    return deviation * unit, correlation


def matrix_root(correlation: Floats) -> Floats:
    """A matrix F with FFᵀ equal to this one, singular or not."""
    values, vectors = np.linalg.eigh(correlation)
    return vectors * np.sqrt(np.maximum(values, 0))
