"""The chosen slices of a correlator, weighted so that spectra can be fitted to them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile

import numpy as np

from hlt.arrays import TINY, Floats, triangular_inverse
from hlt.config.settings import SliceSettings
from hlt.correlator.record import Correlator, Times
from hlt.errors import HltError, listing
from hlt.inverse.basis import Basis
from hlt.montecarlo.common_size import CommonSize, measure_common_size
from hlt.montecarlo.covariance import error_inflation, matrix_root
from hlt.montecarlo.data import Data


def choose_slices(
    correlator: Correlator, settings: SliceSettings
) -> tuple[Correlator, tuple[int, ...]]:
    """Return the correlator and the slices that `times` asks for, or raise `HltError`.

    To remove a constant, the last of them is subtracted from the others, and is then left out.
    """
    times = usable = tuple(correlator.usable_times.tolist())
    if (given := settings.times) is not None:
        last = given.stop or max(usable[-1], given.start + given.step)
        times = tuple(range(given.start, last + 1, given.step))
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
    if correlator.partner_sign and (times[1] - times[0]) % 2 == 0:
        raise HltError("`staggered` needs even and odd slices. Remove the step from `times`.")
    if correlator.partner_sign and settings.remove_constant:
        raise HltError("`remove_constant` does not go with `staggered`. Set `e0: 0` instead.")
    if not settings.remove_constant:
        return correlator, times
    if correlator.boundary == "antiperiodic":
        raise HltError("Folding removes the constant of antiperiodic data: drop `remove_constant`.")
    if len(times) < 3:
        raise HltError("`remove_constant` uses up the last slice, so `times` needs three or more.")
    return correlator.less_slice(times[-1]), times[:-1]


def find_longest_run(usable: tuple[int, ...]) -> tuple[int, ...]:
    """Return the longest evenly spaced run of these slices, which one `times` can name."""
    runs = [
        tuple(takewhile(set(usable).__contains__, range(start, usable[-1] + 1, step)))
        for start in usable[:8]
        for step in range(1, 9)
    ]
    return max(runs, key=len, default=())


def _require_defined(times: tuple[int, ...], usable: tuple[int, ...], lacking: list[int]) -> None:
    """Raise `HltError`, with advice, unless `times` are evenly spaced and avoid those `lacking`."""
    if len(set(np.diff(times))) == 1 and not set(times) & set(lacking):
        return
    best = find_longest_run(usable)
    step = f", {best[1] - best[0]}" if len(best) > 1 and best[1] - best[0] > 1 else ""
    advice = f"Leave them out, as with `times: [{best[0]}, {best[-1]}{step}]`." if best[1:] else ""
    raise HltError(f"The correlator is undefined at t = {listing(lacking)}. {advice}".strip())


@dataclass(frozen=True)
class Slices:
    """These are the chosen slices of a correlator, with the weights for fitting them.

    They are whitened with the banded covariance, whose errors allow for autocorrelation.
    """

    correlator: Correlator
    times: tuple[int, ...]

    @cached_property
    def mean(self) -> Floats:
        return self.correlator.element.mean[self.correlator.columns(self.times)]

    @property
    def _data(self) -> Data:
        return self.correlator.element.with_autocorrelation_errors

    @cached_property
    def errors(self) -> Floats:
        """Return how closely a fit should follow each slice: for noisy data, its error."""
        return self._data.tolerance(self.correlator.columns(self.times))

    @property
    def has_noise(self) -> bool:
        return bool((self.errors > 1e-290).all())

    @cached_property
    def _banded(self) -> tuple[Floats, int, Floats]:
        """Return the matrix that decorrelates the slices under the banded model, and its order.

        The third result is a root of the sample's correlation matrix after that decorrelation.
        """
        columns = self.correlator.columns(self.times)
        _, band, order = self._data.covariance("banded", columns)
        decorrelate, sample = triangular_inverse(np.linalg.cholesky(band)), self._data.correlation
        return decorrelate, order, decorrelate @ matrix_root(sample[np.ix_(columns, columns)])

    @cached_property
    def whitening(self) -> Floats:
        """Return the matrix that makes the errors independent and 1, as far as the band knows."""
        return self._banded[0] / self.errors

    @cached_property
    def data(self) -> Floats:
        """Return the whitened mean."""
        return self.whitening @ self.mean

    @property
    def noise(self) -> Floats:
        """Return a matrix F with FFᵀ the whitened covariance, with all its correlations."""
        return self._banded[2]

    @property
    def inflation(self) -> float:
        """Return the factor by which errors grow because the covariance is an estimate."""
        return error_inflation(self._banded[1], self._data.n_effective)

    @property
    def freedom(self) -> float:
        """Return the degrees of freedom of each estimated variance."""
        count = self._data.n_effective
        return math.inf if count is None else max(count - self._banded[1] - 1, 1)

    @cached_property
    def size(self) -> CommonSize:
        """Return how all slices rise and fall together, with the relative error 1/√(CᵀCov⁻¹C)."""
        common_error = 1 / (float(np.linalg.norm(self.data)) + TINY) if self.has_noise else 0.0
        columns = self.correlator.columns(self.times)
        return measure_common_size(self.correlator.element, columns, common_error)

    @cached_property
    def steadied(self) -> "Slices":
        """Return these slices with the weights for a fit whose amplitudes must not come out low.

        Their errors, and those of a whole matrix, lack the relative error `size.error` of a factor
        on all slices.
        """
        if not self.size.error:
            return self
        correlator, remove_size = self.correlator, self.size.remove_from
        element = remove_size(correlator.element)
        data = remove_size(correlator.data) if correlator.operators else element
        return Slices(replace(correlator, data=data, element=element), self.times)

    @cached_property
    def basis(self) -> Basis:
        """Return b(t, E), up to a factor for each E.

        Time starts at the first slice, so that no function underflows.
        """
        if self.correlator.line:
            return self.correlator.basis(*self.times)
        first, reference = self.times[0], self.correlator.reference
        return Basis(
            self.correlator.boundary,
            tuple(t - first for t in self.times),
            self.correlator.time_extent - 2 * first,
            reference=None if reference is None else reference - first,
            partner_sign=self.correlator.partner_sign * (-1) ** first,
        )


def oscillates(correlator: Correlator, times: Times) -> bool:
    """Return whether the sign of C, or of the fourth difference of log|C|, clearly alternates."""
    data, columns = correlator.element.with_autocorrelation_errors, correlator.columns(times)
    mean, error = data.mean[columns], data.error[columns]
    clear = np.abs(mean) > 4 * error
    if len(mean) < 9:
        return False
    size = np.where(clear, np.abs(mean), 1.0)
    stencil = np.diff(np.eye(len(mean)), 4, axis=0)
    fourth = stencil @ np.log(size)
    slopes = stencil * np.where(clear, error / size, 1e3)
    variances = ((slopes @ data.correlation[np.ix_(columns, columns)]) * slopes).sum(axis=1)
    shown = np.abs(fourth) > 4 * np.sqrt(np.abs(variances)) + 1e-9
    # The logarithm is rough around a single zero of C too.
    shown &= np.abs((stencil != 0) @ np.sign(mean)) == 5
    for values, significant in ((mean, clear), (fourth, shown)):
        signs = np.sign(values) * significant
        if (np.convolve(signs[1:] * signs[:-1] < 0, np.ones(4), "valid") == 4).any():
            return True
    return False
