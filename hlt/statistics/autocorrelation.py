"""The integrated autocorrelation time, by Wolff's Γ method (hep-lat/0306017).

Lags count configuration numbers and not rows, so gaps and strides are allowed for.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hlt.arrays import Floats, Integers

_S = 2.0
"""Wolff's guess of τ_exp/τ_int."""
_SPARSEST = 8
_EARLY_LAGS = (1, 4, 16)


class Autocorrelation(NamedTuple):
    """An entry for each column. The variance of its mean is 2τ times that of independent rows."""

    tau: Floats
    error: Floats
    evidence: Floats
    """By how many errors the first lags are correlated. They show it long before τ is known."""


@dataclass(frozen=True)
class _Group:
    """Replicas of one stride: the rows of each, and their places in units of that stride."""

    members: list[tuple[slice, Integers]]

    @cached_property
    def count(self) -> int:
        return sum(len(places) for _, places in self.members)

    @cached_property
    def pairs(self) -> Floats:
        return np.round(self.products(np.ones(self.members[-1][0].stop)))

    def products(self, series: Floats) -> Floats:
        """Σ x_i·x_j over the pairs of rows at each lag, up to half the longest replica."""
        lags = max(int(places[-1]) + 1 for _, places in self.members) // 2 + 2
        total = np.zeros(lags)
        for rows, places in self.members:
            reach = min(lags, int(places[-1]) + 1)
            length = 1 << (int(places[-1]) + reach).bit_length()
            transform = np.fft.rfft(np.bincount(places, series[rows]), length)
            total[:reach] += np.fft.irfft(np.abs(transform) ** 2)[:reach]
        return total

    def window(self, products: Floats) -> tuple[int, float]:
        """The lag at which the sum's noise grows faster than its remainder falls, and τ there."""
        lags, function = np.arange(1, len(products)), products / np.maximum(self.pairs, 1)
        tau = np.maximum(0.5 + np.cumsum(function[1:]) / (function[0] + 1e-300), 0.5 + 1e-9)
        decay = _S / np.log((2 * tau + 1) / (2 * tau - 1))
        ended = np.exp(-lags / decay) < decay / np.sqrt(lags * self.count)
        window = int(lags[np.argmax(ended)] if ended.any() else lags[-1])
        return window, float(tau[window - 1])

    def measure(self, series: Floats) -> tuple[float, float, float]:
        """Σ x_i·x_j within the window, its error, and the evidence of the first lags."""
        products = self.products(series)
        window, tau = self.window(products)
        sums, counts = (2 * np.cumsum(part) - part[0] for part in (products, self.pairs))
        # Each product lacks the variance of the mean that was subtracted.
        total = max(sums[window], 0.0) * (1 + counts[window] / self.count / len(series))
        spread = 2 * np.sqrt(max(window + 0.5 - tau, 0.5) / self.count)

        squares = sum(series[rows] @ series[rows] for rows, _ in self.members) + 1e-300
        lags = [
            lag for lag in _EARLY_LAGS if lag == 1 or 40 * lag <= min(self.count, 4 * len(sums))
        ]
        noise = np.sqrt(2 * np.maximum(counts[lags] - self.count, 1)) / self.count
        return total, max(total, squares) * spread, float(max((sums[lags] / squares - 1) / noise))


class History:
    """Where each row stands in Monte Carlo time. No lag crosses from one replica to another.

    Replicas that were saved at different strides decorrelate after different numbers of rows, so
    each stride has a window of its own, and their variances add.
    """

    def __init__(self, numbers: Integers, lengths: Sequence[int] | Integers = ()) -> None:
        """The configuration number of each row, rising within replicas of these lengths."""
        self.numbers, self.lengths = numbers, np.array(lengths if len(lengths) else [len(numbers)])
        members: dict[float, list[tuple[slice, Integers]]] = defaultdict(list)
        for length, end in zip(self.lengths, np.cumsum(self.lengths), strict=True):
            chain = numbers[end - length : end]
            stride, places = _places(chain)
            members[stride].append((slice(end - len(chain), end), places))
        self._groups = list(map(_Group, members.values()))

    def autocorrelation(self, rows: Floats) -> Autocorrelation:
        table = np.tile([0.5, 0.0, 0.0], (rows.shape[1], 1))
        for column in np.flatnonzero(np.ptp(rows, axis=0)):
            series = rows[:, column] - rows[:, column].mean()
            series /= np.abs(series).max()
            sums, errors, evidence = np.array([group.measure(series) for group in self._groups]).T
            norm = 2 * series @ series
            table[column] = sums.sum() / norm, np.linalg.norm(errors) / norm, evidence.max()
        return Autocorrelation(*table.T)


def _places(numbers: Integers) -> tuple[float, Integers]:
    """The usual step between a replica's configurations, and each row's place in such steps."""
    steps = np.diff(numbers)
    if not steps.any():
        return 0.0, np.arange(len(numbers))
    stride = float(np.percentile(steps[steps > 0], 25, method="lower"))
    while True:
        # A gap that is longer than any lag need not be stored at its full length.
        places = np.round(np.cumsum(np.r_[0, np.minimum(steps / stride, len(numbers))]))
        if places[-1] <= _SPARSEST * len(numbers):
            return stride, places.astype(np.int64)
        stride *= 2
