"""Turn what `hlt.reconstruct` takes into rows, and keep the user's objects that they came from.

A result stays correlated with those objects through its `Origin`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from hlt.arrays import Floats, Integers, masked
from hlt.config.settings import PrepareSettings
from hlt.correlator.folding import fold
from hlt.correlator.given import Given, join_pieces
from hlt.correlator.loans import Lenders, refuse_to_lend
from hlt.correlator.pieces import Pieces
from hlt.correlator.record import Correlator
from hlt.correlator.source_shift import apply_stated_geometry, arrange_columns, find_source_slices
from hlt.errors import HltError, Notice, collect_warnings, texts
from hlt.reading import exact, pyerrors_json
from hlt.reading.blinding import read_blinding
from hlt.reading.raw import Raw
from hlt.reading.source import from_measurements
from hlt.reading.stacking import check_values
from hlt.results.record import Result
from hlt.results.samples import trace_result


@dataclass(frozen=True, repr=False)
class FileData:
    """A correlator as its files have it. `hlt.reconstruct` takes it whole, with its history."""

    _pieces: Pieces
    _notices: list[Notice]

    @property
    def warnings(self) -> list[str]:
        return texts(self._notices)

    @cached_property
    def _raw(self) -> Raw:
        with collect_warnings(pass_on=False):
            return join_pieces(self._pieces, PrepareSettings(boundary="open"), refuse_to_lend).raw

    @property
    def values(self) -> Floats:
        """Measurements × slices, and × K × K for a matrix. An undefined slice holds NaN."""
        values = (self._raw.values if self._raw.matrix is None else self._raw.matrix).copy()
        values[:, np.isin(self.times, list(self._raw.undefined or ()))] = np.nan
        return values

    @property
    def times(self) -> Integers:
        return (self._raw.first_time or 0) + np.arange(self._raw.values.shape[1])

    @property
    def configurations(self) -> Integers | None:
        """The number of each, where the files give one."""
        return self._raw.numbers

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self.values, dtype)

    def __repr__(self) -> str:
        return f"Data({len(self._raw.values)} measurements, t = {self.times[0]}…{self.times[-1]})"


def _find_first_entry(measurements: Any) -> Any:
    """Return the first entry of a flat sequence that is not None, and None for anything else."""
    is_flat = isinstance(measurements, list | tuple) or getattr(measurements, "ndim", 0) == 1
    return next((entry for entry in measurements if entry is not None), None) if is_flat else None


def is_pyerrors(measurements: Any) -> bool:
    """Return whether the data are a pyerrors `Corr` or a list of `Obs`, without importing it."""
    is_corr = hasattr(measurements, "content") and hasattr(measurements, "N")
    return is_corr or type(_find_first_entry(measurements)).__module__.startswith("pyerrors")


def is_gvar(measurements: Any) -> bool:
    """Return whether the data are a flat sequence of gvars, without importing gvar."""
    return type(_find_first_entry(measurements)).__name__ == "GVar"


def as_given(measurements: Any, settings: PrepareSettings, lenders: Lenders) -> Given:
    """Return the user's data as the first step takes them, and repeat their readers' warnings."""
    if not isinstance(measurements, FileData):
        return replace(Given.of(as_raw(measurements), settings), lenders=lenders)
    for notice in measurements._notices:
        notice.issue()
    return join_pieces(measurements._pieces, settings, lenders)


def as_raw(measurements: Any, shows_axes: bool = True) -> Raw:
    """Return the rows of any kind of data in memory. `shows_axes` is as for `from_measurements`."""
    if isinstance(measurements, FileData):
        return measurements._raw
    if is_pyerrors(measurements):
        return check_values(pyerrors_json.from_observables(observables(measurements)), "The Corr")
    if is_gvar(measurements):
        import gvar

        if not all(isinstance(entry, gvar.GVar) for entry in measurements):
            raise HltError("Some slices are gvars and some are not.")
        if len({entry.cov for entry in measurements}) > 1:
            raise HltError(
                "The slices are gvars from different factories, so they have no covariance with "
                "each other. Make them all without a `gvar.switch_gvar` in between."
            )
        raw = Raw(gvar.mean(measurements)[None], covariance=gvar.evalcov(list(measurements)))
        return check_values(raw, "The array")
    if getattr(measurements, "ndim", 0) == 3 and is_gvar(np.ravel(measurements)):
        raise HltError("A matrix needs its measurements, N × T × K × K. Of gvars, pass one entry.")
    if _is_exact(_find_first_entry(measurements)):
        if not all(map(_is_exact, measurements)):
            raise HltError("Exact data must all be strings, Decimal or mpmath numbers.")
        return exact.from_decimals(_format_decimals(measurements), "The correlator")
    return from_measurements(measurements, shows_axes)


def observables(measurements: Any) -> list[Any]:
    """Return an `Obs`, a matrix of them, or None for each slice of a pyerrors correlator."""
    if not hasattr(measurements, "content"):
        return list(measurements)
    if measurements.N != 1:
        return list(measurements.content)
    return [None if entry is None else entry[0] for entry in measurements.content]


def _is_exact(value: Any) -> bool:
    """Return whether a value is a string, a `Decimal` or an mpmath number."""
    return isinstance(value, str | Decimal) or hasattr(value, "_mpf_")


def _format_decimals(values: Any) -> list[str]:
    """Return exact values as decimal strings.

    mpmath numbers get the digits that their longest mantissa holds, and not those of mpmath's
    global setting.
    """
    import mpmath

    bits = max(value._mpf_[3] if hasattr(value, "_mpf_") else 0 for value in values)
    figures = max(int(bits * 0.30103), 1)
    return [mpmath.nstr(x, figures) if hasattr(x, "_mpf_") else str(x) for x in values]


@dataclass(frozen=True)
class MarkovChain:
    """The correlator was made of a pyerrors ensemble."""

    correlator: Correlator
    is_reweighted: bool

    def fluctuations(self, result: Result) -> Floats:
        """Return δρ = Σ g_t·(C(t) − mean C(t)) of each measurement, as measurements × energies."""
        rows = trace_result(self.correlator, result.method).rows  # type: ignore[attr-defined]
        return masked(rows - rows.mean(axis=0), result.rho)


@dataclass(frozen=True)
class Gvars:
    """The correlator was given as gvars."""

    first_time: int
    folded: Any
    """This is the correlator after folding, still as gvars, from the slice `first_time` on."""


class Compared:
    """The result is a comparison of results that had one of those origins, which it does not
    keep."""


Origin = MarkovChain | Gvars | Compared | None


def origin_of(
    measurements: Any, raw: Raw, correlator: Correlator, settings: PrepareSettings
) -> Origin:
    """Return what a result must keep to stay correlated with the user's objects, if anything.

    Gvars are moved to their source, folded and scaled, as the correlator itself was.
    """
    if is_gvar(measurements) and correlator.line:
        return Gvars(0, abs(settings.factor) * correlator.line.projection @ measurements)
    if is_gvar(measurements):
        raw = apply_stated_geometry(raw, settings)
        moved = arrange_columns(raw, find_source_slices(raw, settings), settings)
        values = (np.asarray(measurements)[moved.columns] * moved.signs).astype(object)
        times = moved.start + np.arange(values.shape[1])
        folded = fold(values, times, settings.boundary, correlator.time_extent)
        slices = settings.factor * read_blinding(settings.blinding).factor * folded[0]
        if settings.staggered == "partner":
            means = np.array([getattr(entry, "mean", entry) for entry in slices])
            slices = slices * np.where(means * correlator.element.mean < 0, -1, 1)
        return Gvars(int(correlator.times[0]), slices)
    if correlator.element.kind != "measurements":
        return None
    if is_pyerrors(measurements):
        slices = (entry for entry in observables(measurements) if entry is not None)
        firsts = (np.array(entry, object).flat[0] for entry in slices)
        is_reweighted = any(getattr(first, "real", first).reweighted for first in firsts)
    elif isinstance(measurements, FileData | Mapping) and raw.stated_names:
        is_reweighted = raw.is_reweighted
    else:
        return None
    is_reweighted |= settings.weights is not None
    return MarkovChain(correlator, is_reweighted)
