"""Data as rows: the measurements of a Markov chain, or their jackknife or bootstrap samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from hlt.arrays import TINY, TURNS, Floats, Integers, label_turns, lengths
from hlt.errors import HltError
from hlt.montecarlo.autocorrelation import History
from hlt.montecarlo.binning import Chain, estimate_gamma_error, inflate
from hlt.montecarlo.covariance import Moments, moments
from hlt.montecarlo.data import Data, Linear

_DRAWS_AT_ONCE = 2_000_000
_REPLICA = 2**50
"""Labels of one replica lie this far from those of the next."""


class Configurations(NamedTuple):
    """This records which measurements are in use, in Monte Carlo order."""

    positions: Integers
    """The measurements stand in these rows of the file."""
    in_file: int
    """The file has this many rows."""
    bin: int = 1
    config_numbers: Integers | None = None
    replicas: Integers | None = None
    """Each replica has this many of the measurements."""
    replica_names: Sequence[str] = ()

    def labels(self, by_number: bool) -> Integers:
        """Return a label for each measurement, by which to match it with another correlator's.

        That is its configuration number if `by_number` and if known, or else its row in the file.
        Numbers that start again are a further replica.
        """
        if not by_number or (numbers := self.config_numbers) is None:
            return self.positions
        return numbers + _REPLICA * np.cumsum(np.diff(numbers, prepend=numbers[0]) < 0)

    def label_rows(self, by_number: bool) -> Any:
        """Return such labels that also tell the rows of one configuration apart."""
        labels = self.labels(by_number)
        return np.rec.fromarrays([labels, label_turns(labels) % TURNS])


@dataclass(frozen=True)
class Samples(Data):
    """These data are known by rows: measurements, or jackknife or bootstrap samples."""

    rows: Floats
    """The rows are measurements, reweighted, before or after binning. Or they are samples, which
    scatter as the mean does."""
    configurations: Configurations
    kind: str = "measurements"
    """The kind is `measurements`, `jackknife` or `bootstrap`."""
    stated_count: int | None = None
    chain: Chain = field(default_factory=Chain)
    may_inflate: bool = False
    """If true, the bins may miss a part of the variance, because of autocorrelation."""
    is_inflated: bool = False
    """If true, the errors include the variance that the bins miss, as under `bin: auto`."""
    history: History | None = None
    """The history places `rows` in Monte Carlo time. Without it, the bins are taken as evenly
    spaced."""
    weighted_count: int | None = None
    """Bins that count unequally, as reweighted ones do, are worth this many equal ones."""

    def with_cached(self, **derived: Any) -> Self:
        """Fill in these cached properties, so that they are not computed again, and return self."""
        vars(self).update(derived)
        return self

    @cached_property
    def bins(self) -> Floats:
        """Return the mean of the rows in each bin, or the rows if they are already binned."""
        size = len(self.rows) // self.n_bins
        return self.rows.reshape(self.n_bins, size, -1).mean(axis=1) if size > 1 else self.rows

    @property
    def n_bins(self) -> int:
        return len(self.configurations.positions) // self.configurations.bin

    @cached_property
    def inflated_bins(self) -> Floats:
        """Return the bins, spread so that they hold the variance that autocorrelation hides."""
        if not self.may_inflate or not np.ptp(self.bins, axis=0).any():
            return self.bins
        if self.history is None:
            return inflate(self.bins, self.bins, History(np.arange(self.n_bins)))
        return inflate(self.bins, self.rows, self.history)

    @property
    def scatter(self) -> Floats:
        """Return the rows that the errors come from: the bins, inflated if `is_inflated`."""
        return self.inflated_bins if self.is_inflated else self.bins

    @property
    def finest_rows(self) -> Floats:
        """Return the rows that the autocorrelation is followed in, or else the bins."""
        return self.rows if self.is_inflated and self.history else self.bins

    @property
    def per_mean(self) -> int:
        """Return the bins' variance over that of their mean: their number, or 1 for samples."""
        return self.n_bins if self.kind == "measurements" else 1

    @property
    def direction(self) -> int:
        """Return how a row moves with its measurement: +1, −1 for jackknife, or 0 for bootstrap.

        A jackknife sample moves against its measurement, and a bootstrap sample shows none.
        """
        return {"measurements": 1, "jackknife": -1, "bootstrap": 0}[self.kind]

    @property
    def row_share(self) -> float:
        """Return the factor that takes a row's deviation to its share of the mean's deviation.

        The shares of independent rows add in quadrature to the error.
        """
        count = len(self.rows)
        unit = (count - 1) * (count if self.kind == "measurements" else 1)
        return (self.direction or 1) / math.sqrt(unit)

    @cached_property
    def moments(self) -> Moments:  # type: ignore[override]
        _, deviation, correlation = moments(self.scatter)
        return Moments(self.bins.mean(axis=0), deviation / math.sqrt(self.per_mean), correlation)

    @cached_property
    def count(self) -> int | None:  # type: ignore[override]
        return self.stated_count or (self.n_bins if self.direction else None)

    @cached_property
    def n_effective(self) -> int:  # type: ignore[override]
        independent = self.chain.independent if self.is_inflated else None
        return min(filter(None, (self.count, self.n_bins, independent, self.weighted_count)))

    @cached_property
    def with_autocorrelation_errors(self) -> Self:
        if self.is_inflated or not self.may_inflate:
            return self
        known = {"bins": self.bins, "inflated_bins": self.inflated_bins}
        return replace(self, is_inflated=True).with_cached(**known)

    @property
    def fluctuations(self) -> Floats:
        rows = (self.bins - self.mean) * self.direction * math.sqrt(self.n_bins / self.per_mean)
        return rows if self.direction else rows[:0]

    def like(self, rows: Floats) -> Self:
        """Return other rows on the same chain as data, with the same bins and kind of errors."""
        return replace(self, rows=rows)

    def map(self, linear: Linear) -> Self:
        return self.like(linear(self.rows))

    def less_values(self, values: Floats) -> Self:
        return self.like(self.rows - values)

    def less(self, column: int) -> Self:
        """Return the data with this column subtracted from all, keeping the bins' inflation."""
        rows, bins, inflated = (
            values - values[:, [column]] for values in (self.rows, self.bins, self.inflated_bins)
        )
        return self.like(rows).with_cached(bins=bins, inflated_bins=inflated)

    def resample(self, count: int, seed: int | None) -> Floats:
        """Return `count` bootstrap samples of measurements, or the given samples, less the mean."""
        if self.kind != "measurements":
            return self.scatter - self.mean
        return _draw_bootstrap(self.scatter - self.mean, count, np.random.default_rng(seed or 0))

    def propagate(self, deviations: Floats, columns: Integers, coefficients: Floats) -> Floats:
        """Return g·C less its central value on each sample, for each row g of `coefficients`.

        Inflated bins are right for each of their modes, but only roughly for a sum of modes. So the
        samples' spread is kept near the error that the Γ method finds in the history of g·C itself.
        It may exceed that by more than it falls short, since the window of that history can miss a
        weak slow mode.
        """
        noise = super().propagate(deviations, columns, coefficients)
        if not (self.is_inflated and self.history):
            return noise
        history_error = estimate_gamma_error(self.rows[:, columns] @ coefficients.T, self.history)
        spread = lengths(noise - noise.mean(axis=0)) / math.sqrt(len(noise) - 1) + TINY
        return noise * np.clip(spread, 0.95 * history_error, 1.18 * history_error) / spread

    def align(self, other: Data) -> Data:
        """Return both vectors as one, or raise `HltError` if their configurations differ."""
        if not isinstance(other, Samples):
            return super().align(other)
        one, two, lead = self.configurations, other.configurations, "A difference needs the same"
        for what, ours, theirs in (
            ("`kind`", self.kind, other.kind),
            ("`bin`", one.bin, two.bin),
            ("configuration numbers", one.config_numbers, two.config_numbers),
        ):
            if ours is not None and theirs is not None and not np.array_equal(ours, theirs):
                raise HltError(f"{lead} configurations, but their {what} differ.")
        if self.n_bins != other.n_bins:
            raise HltError(
                f"{lead} configurations, but there are {self.n_bins} measurements of one and "
                f"{other.n_bins} of the other."
            )
        has_history = all(data.is_inflated and data.history for data in (self, other))
        return replace(
            self,
            rows=np.hstack([data.rows if has_history else data.bins for data in (self, other)]),
            may_inflate=self.may_inflate or other.may_inflate,
            is_inflated=self.is_inflated or other.is_inflated,
            history=self.history if has_history else None,
            weighted_count=min(
                filter(None, (self.weighted_count, other.weighted_count)), default=None
            ),
        )


def _draw_bootstrap(deviations: Floats, samples: int, rng: np.random.Generator) -> Floats:
    """Return bootstrap samples of the mean of the rows in `deviations`.

    A sample is how often each row is drawn, times the rows: a matrix product, a block at a time.
    """
    count = len(deviations)
    blocks, step = [], max(1, _DRAWS_AT_ONCE // count)
    for start in range(0, samples, step):
        size = min(step, samples - start)
        draws = rng.integers(count, size=(size, count)) + count * np.arange(size)[:, None]
        times_drawn = np.bincount(draws.ravel(), minlength=size * count).reshape(size, count)
        blocks.append(times_drawn.astype(float) @ deviations)
    # The plain bootstrap's variance is (N − 1)/N of the unbiased one, which matters at small N.
    return np.vstack(blocks) / np.sqrt(count * (count - 1))
