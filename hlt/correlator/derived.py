"""A function of the means of several correlators, as measurements again.

The function acts on the means x̄, and never on single measurements. It is linearised about them, so
that configuration i gets the row

    f(x̄) + Σ_k ∂f/∂x_k · s_k·(x_ki − x̄_k).

The mean of these rows is f(x̄), and their scatter has its error and its Monte Carlo history (Wolff,
hep-lat/0306017, eq. (37)). An input that has n of the N configurations adds nothing on the others,
and has s ≈ N/n.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from hlt import limits
from hlt.arrays import TINY, Floats, Integers, lengths
from hlt.config.settings import PrepareSettings
from hlt.correlator.measurements import select_rows
from hlt.errors import HltError
from hlt.formula import Dual
from hlt.reading.adding import Part
from hlt.reading.per_row import resolve_per_row
from hlt.reading.raw import Raw, apply_replica_lengths, fill_triangle, inherit_gaps
from hlt.reading.subsets import place_rows

_ROUNDING = 1e-13
"""A difference is taken as 0 if it is below this share of what was subtracted."""


class Derived(NamedTuple):
    """These are the rows of a correlator, and how they depend on numbers that have errors."""

    raw: Raw
    slopes: Mapping[Any, Floats] = {}
    """Each `Constant` or borrowed level has the derivative of C here, as slices × K × K."""


@dataclass(frozen=True, eq=False)
class Series:
    """A series is one input: its rows, and where they lie on the chain of all configurations."""

    rows: Any
    """These are real or complex, as rows × slices × K × K. Either K may be 1."""
    places: Integers
    shares: Floats
    """Each row has this weight in the mean. It is 0 for rows that `skip` or `stride` leave out."""
    scale: float
    """This is s, which gives the rows' scatter its right size on the whole chain."""

    def average(self, rows: Any) -> Any:
        """Return the mean of any rows that are on the configurations of this series."""
        return np.tensordot(self.shares, rows, 1)


@dataclass(frozen=True, eq=False)
class Slices:
    """These columns of a series are one variable of the function, with an entry for each t."""

    series: Series
    columns: Integers | slice


@dataclass
class Derivation:
    """A derivation holds inputs on one chain, and turns a function of their means into rows."""

    chain: Raw
    """This has the numbers and the replicas of all configurations."""
    series: list[Series]
    to_error: float
    """The root of the summed squares of the rows' deviations, times this, is the mean's error."""
    _means: dict[Series, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, parts: Sequence[Part], settings: PrepareSettings | None, allows_subsets: bool = False
    ) -> "Derivation":
        """Match the parts by configuration. A linear function needs no `settings`."""
        chain, places = place_rows(parts, allows_subsets)
        chain = inherit_gaps(chain, [part.raw for part in parts])
        weights = _weigh_rows(chain, settings) if settings else np.ones(len(chain.values))
        count, resampled = int(np.count_nonzero(weights)), settings.resampled if settings else None
        series = [
            _make_series(part, place, weights, resampled)
            for part, place in zip(parts, places, strict=True)
        ]
        unit = {"bootstrap": count - 1, "jackknife": count / max(count - 1, 1)}
        return cls(chain, series, max(unit.get(resampled or "", count * (count - 1)), 1) ** -0.5)

    def take_mean(self, series: Series, columns: Integers | slice = slice(None)) -> Dual:
        """Return the mean of these columns of a series, as a variable of the function."""
        if series not in self._means:
            self._means[series] = series.average(series.rows)
        return Dual(self._means[series][columns], {Slices(series, columns): 1.0})

    def estimate_error(self, function: Dual) -> Floats:
        """Return the error of a function's real part, without any autocorrelation."""
        deviations = self._expand(function).real - np.real(function.value)
        is_used = np.zeros(len(deviations), bool)
        for series in self.series:
            is_used[series.places] |= series.shares != 0
        others = [
            np.real(slope) * variable.error  # type: ignore[attr-defined]
            for variable, slope in function.slopes.items()
            if not isinstance(variable, Slices)
        ]
        parts = np.broadcast_arrays(self.to_error * lengths(deviations[is_used]), *others)
        return lengths(np.array(parts))

    def finish(self, function: Dual) -> Derived:
        """Return a function of the means as rows on the chain, with its other derivatives."""
        rows = self._expand(function)
        is_matrix, is_complex = rows.shape[-1] > 1, np.iscomplexobj(rows)
        raw = replace(
            self.chain,
            values=np.ascontiguousarray(rows[:, :, 0, 0].real),
            imaginary=rows[:, :, 0, 0].imag if is_complex and not is_matrix else None,
            matrix=rows if is_matrix else None,
            worth=self._count_worth(function),
        )
        slopes = {
            variable: np.nan_to_num(np.broadcast_to(slope, rows.shape[1:]))
            for variable, slope in function.slopes.items()
            if not isinstance(variable, Slices)
        }
        return Derived(raw, slopes)

    def _expand(self, function: Dual) -> Any:
        """Return f(x̄) + Σ ∂f/∂x·s·(x − x̄) on each configuration, or 0 where f has no value."""
        count, value = len(self.chain.values), np.nan_to_num(function.value, posinf=0, neginf=0)
        limits.check_matrix(count, len(value), value.shape[1], "The formula")
        rows, offset, size = np.zeros((count, *value.shape), value.dtype), value, np.abs(value)
        for variable, slope in _list_slices(function):
            series, columns = variable.series, variable.columns
            mean = self._means[series][columns]
            if len(series.places) < count:
                rows[series.places] += series.scale * slope * (series.rows[:, columns] - mean)
            else:
                rows += slope * series.rows[:, columns]
                offset, size = offset - slope * mean, size + np.abs(slope * mean)
        # A linear function has no offset, and so keeps every digit of its rows.
        rows += np.where(np.abs(offset) > _ROUNDING * size, offset, 0)
        return rows

    def _count_worth(self, function: Dual) -> int | None:
        """Return how many rows the covariance is worth, or None if all inputs have every row.

        If inputs with n_k rows make the shares p_k of the variance, that is 1/Σ(p_k²/n_k), by
        Satterthwaite's formula. The median over the slices is taken.
        """
        by_count: dict[int, dict[Hashable, Any]] = {}
        for variable, slope in _list_slices(function):
            by_count.setdefault(int(np.count_nonzero(variable.series.shares)), {})[variable] = slope
        if all(len(series.places) == len(self.chain.values) for series in self.series):
            return None
        errors = np.array([self.estimate_error(Dual(function.value, s)) for s in by_count.values()])
        shares = (errors / (lengths(errors) + TINY)).reshape(len(errors), -1) ** 2
        inverse = (shares**2).T @ (1 / np.array(list(by_count)))
        return round(1 / max(float(np.nanmedian(inverse)), 1 / len(self.chain.values)))


def _list_slices(function: Dual) -> list[tuple[Slices, Any]]:
    """Return the function's derivatives by the means of its inputs, with 0 where there is none."""
    return [
        (variable, np.nan_to_num(slope, posinf=0, neginf=0))
        for variable, slope in function.slopes.items()
        if isinstance(variable, Slices)
    ]


def _weigh_rows(chain: Raw, settings: PrepareSettings) -> Floats:
    """Return each configuration's weight in a mean: its reweighting factor, or 0 if it is cut."""
    chain = apply_replica_lengths(chain, settings.replicas)
    weights, kept = np.zeros(len(chain.values)), np.concatenate(select_rows(chain, settings))
    is_weighted = settings.weights is not None
    weights[kept] = resolve_per_row(settings.weights, "weights", chain)[kept] if is_weighted else 1  # type: ignore[arg-type]
    return weights


def _make_series(part: Part, places: Integers, weights: Floats, resampled: str | None) -> Series:
    """Return a part on the chain. The scale s makes the variance of its mean unbiased.

    For n of N measurements, s² = N(N − 1)/(n(n − 1)). A jackknife sample is n − 1 times nearer to
    the mean than its measurement.
    """
    raw = part.raw
    rows = raw.complex_values[..., None, None] if raw.matrix is None else raw.matrix
    rows = fill_triangle(rows) if rows.shape[2] == rows.shape[3] > 1 else rows
    if not weights[places].sum():
        raise HltError(f"`skip`, `stride` and `weights` leave no measurement of {part.name}.")
    if len(places) == len(weights):
        is_ordered = np.array_equal(places, np.arange(len(places)))
        rows = rows if is_ordered else rows[np.argsort(places)]
        return Series(rows, np.arange(len(places)), weights / weights.sum(), 1.0)
    some, every = np.count_nonzero(weights[places]), np.count_nonzero(weights)
    if resampled == "bootstrap":
        raise HltError(f"{part.name} cannot be paired: all inputs need the same bootstrap samples.")
    if some < 2:
        raise HltError(f"{part.name} has a single measurement, and errors need at least two.")
    scale = weights.sum() / weights[places].sum() * math.sqrt((1 - 1 / every) / (1 - 1 / some))
    scale *= (some - 1) / (every - 1) if resampled else 1
    return Series(rows, places, weights[places] / weights[places].sum(), scale)
