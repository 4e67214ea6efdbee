"""The chosen slices of a correlator, weighted so that spectra can be fitted to them."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import numpy as np

from hlt.arrays import Floats
from hlt.config.settings import SliceSettings
from hlt.correlator.record import Correlator, matrix_root
from hlt.errors import HltError, listing
from hlt.inverse.basis import Basis
from hlt.montecarlo.banded import banded_correlation, error_inflation

REACH = 8.0
"""States further than this above E₀ show on the first slice alone."""
_EXACT = 1e-8
"""The relative accuracy to which exact data are fitted."""


def choose_slices(
    correlator: Correlator, settings: SliceSettings
) -> tuple[Correlator, tuple[int, ...]]:
    """The slices of `times`. To remove a constant, the last is subtracted from the others."""
    times = usable = tuple(correlator.usable_times.tolist())
    if (given := settings.times) is not None:
        times = tuple(range(given.start, given.stop + 1, given.step))
    if correlator.undefined is not None:
        _require_defined(times, usable, correlator.undefined.tolist())
    if not set(times) <= set(usable):
        why = (
            "" if correlator.boundary == "open" else f" once folded (T = {correlator.time_extent})"
        )
        raise HltError(
            f"`times` asks for t = {times[0]}…{times[-1]}, but the usable slices are "
            f"{usable[0]}…{usable[-1]}{why}. Set `times: [{usable[0]}, {usable[-1]}]` or less."
        )
    if not settings.remove_constant:
        return correlator, times
    if correlator.boundary == "antiperiodic":
        raise HltError("Folding removes the constant of antiperiodic data: drop `remove_constant`.")
    if len(times) < 3:
        raise HltError("`remove_constant` uses up the last slice, so `times` needs three or more.")
    return correlator.less_slice(times[-1]), times[:-1]


def _require_defined(times: tuple[int, ...], usable: tuple[int, ...], lacking: list[int]) -> None:
    if len(set(np.diff(times))) == 1 and not set(times) & set(lacking):
        return
    runs = [
        list(takewhile(set(usable).__contains__, range(start, usable[-1] + 1, step)))
        for start in usable[:8]
        for step in range(1, 9)
    ]
    best = max(runs, key=len, default=[])
    step = f", {best[1] - best[0]}" if len(best) > 1 and best[1] - best[0] > 1 else ""
    advice = f"Leave them out, as with `times: [{best[0]}, {best[-1]}{step}]`." if best[1:] else ""
    raise HltError(f"The correlator is undefined at t = {listing(lacking)}. {advice}".strip())


@dataclass(frozen=True)
class Slices:
    """Whitened with the banded covariance, whose errors allow for autocorrelation."""

    correlator: Correlator
    times: tuple[int, ...]

    @cached_property
    def mean(self) -> Floats:
        return self.correlator.mean[self.correlator.columns(self.times)]

    @cached_property
    def errors(self) -> Floats:
        columns = self.correlator.columns(self.times)
        if (places := self.correlator.last_places) is None:
            return self.correlator.honest.error[columns]
        size = np.maximum.accumulate(np.abs(self.mean)[::-1])[::-1]
        return np.maximum(_EXACT * size, 10.0 ** places[columns])

    @property
    def has_noise(self) -> bool:
        return bool((self.errors > 1e-290).all())

    @cached_property
    def _banded(self) -> tuple[Floats, int, Floats]:
        honest, columns = self.correlator.honest, self.correlator.columns(self.times)
        sample = honest.correlation[np.ix_(columns, columns)]
        banded, order = banded_correlation(sample, honest.draws)
        decorrelate = np.linalg.inv(np.linalg.cholesky(banded))
        return decorrelate, order, decorrelate @ matrix_root(sample)

    @cached_property
    def whitening(self) -> Floats:
        """Makes the errors independent and of size 1, as far as the band describes them."""
        return self._banded[0] / self.errors

    @cached_property
    def data(self) -> Floats:
        return self.whitening @ self.mean

    @property
    def noise(self) -> Floats:
        """A matrix F with FFᵀ the whitened covariance, with all its correlations."""
        return self._banded[2]

    @property
    def inflation(self) -> float:
        return error_inflation(self._banded[1], self.correlator.honest.draws)

    @property
    def freedom(self) -> float:
        """The degrees of freedom of each estimated variance."""
        draws = self.correlator.honest.draws
        return math.inf if draws is None else max(draws - self._banded[1] - 1, 1)

    @cached_property
    def basis(self) -> Basis:
        """b(t, E) up to a factor for each E. Time starts at the first slice, so none underflows."""
        first, reference = self.times[0], self.correlator.reference
        return Basis(
            self.correlator.boundary,
            tuple(t - first for t in self.times),
            self.correlator.time_extent - 2 * first,
            reference=None if reference is None else reference - first,
        )
