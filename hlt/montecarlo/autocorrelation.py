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
_VALUES_AT_ONCE = 50_000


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
        return np.round(self.products(np.ones((1, self.members[-1][0].stop)))[0])

    def products(self, series: Floats) -> Floats:
        """For each series, Σ x_i·x_j over the pairs at each lag, up to half the longest replica."""
        lags = max(int(places[-1]) + 1 for _, places in self.members) // 2 + 2
        total = np.zeros((len(series), lags))
        for rows, places in self.members:
            reach = min(lags, int(places[-1]) + 1)
            length = 1 << (int(places[-1]) + reach).bit_length()
            transform = np.fft.rfft([np.bincount(places, own[rows]) for own in series], length)
            total[:, :reach] += np.fft.irfft(np.abs(transform) ** 2)[:, :reach]
        return total

    def window(self, products: Floats) -> tuple[Integers, Floats]:
        """The lag at which the sum's noise grows faster than its remainder falls, and τ there."""
        lags, function = np.arange(1, len(self.pairs)), products / np.maximum(self.pairs, 1)
        tau = 0.5 + np.cumsum(function[:, 1:], axis=1) / (function[:, :1] + 1e-300)
        tau = np.maximum(tau, 0.5 + 1e-9)
        decay = _S / np.log((2 * tau + 1) / (2 * tau - 1))
        ended = np.exp(-lags / decay) < decay / np.sqrt(lags * self.count)
        ended[:, -1] = True
        last = np.argmax(ended, axis=1)
        return lags[last], tau[np.arange(len(tau)), last]

    def measure(self, series: Floats) -> tuple[Floats, Floats, Floats]:
        """Σ x_i·x_j within the window, its error, and the evidence of the first lags."""
        products = self.products(series)
        window, tau = self.window(products)
        sums, counts = (2 * np.cumsum(part, -1) - part[..., :1] for part in (products, self.pairs))
        total = np.maximum(sums[np.arange(len(sums)), window], 0.0)
        # Each product lacks the variance of the mean that was subtracted.
        total *= 1 + counts[window] / self.count / series.shape[1]
        spread = 2 * np.sqrt(np.maximum(window + 0.5 - tau, 0.5) / self.count)

        squares = sum((series[:, rows] ** 2).sum(axis=1) for rows, _ in self.members) + 1e-300
        lags = [
            lag for lag in _EARLY_LAGS if lag == 1 or 40 * lag <= min(self.count, 4 * len(counts))
        ]
        noise = np.sqrt(2 * np.maximum(counts[lags] - self.count, 1)) / self.count
        evidence = ((sums[:, lags].T / squares - 1).T / noise).max(axis=1)
        return total, np.maximum(total, squares) * spread, evidence


class History:
    """Where each row stands in Monte Carlo time. No lag crosses from one replica to another.

    Replicas that were saved at different strides decorrelate after different numbers of rows, so
    each stride has a window of its own, and their variances add.
    """

    def __init__(self, mc_times: Integers, lengths: Sequence[int] | Integers = ()) -> None:
        """The configuration number of each row, rising within replicas of these lengths."""
        self.mc_times = mc_times
        self.lengths = np.array(lengths if len(lengths) else [len(mc_times)])
        members: dict[float, list[tuple[slice, Integers]]] = defaultdict(list)
        for length, end in zip(self.lengths, np.cumsum(self.lengths), strict=True):
            chain = mc_times[end - length : end]
            stride, places = _places(chain)
            members[stride].append((slice(end - len(chain), end), places))
        self._groups = list(map(_Group, members.values()))

    def autocorrelation(self, rows: Floats) -> Autocorrelation:
        table = np.tile([0.5, 0.0, 0.0], (rows.shape[1], 1))
        varying, step = np.flatnonzero(np.ptp(rows, axis=0)), _VALUES_AT_ONCE // len(rows) + 1
        for start in range(0, len(varying), step):
            columns = varying[start : start + step]
            series = rows.T[columns]
            series = series - series.mean(axis=1, keepdims=True)
            series /= np.abs(series).max(axis=1, keepdims=True)
            sums, errors, evidence = np.stack([group.measure(series) for group in self._groups], 1)
            norm = 2 * (series**2).sum(axis=1)
            table[columns] = np.column_stack(
                [
                    sums.sum(axis=0) / norm,
                    np.linalg.norm(errors, axis=0) / norm,
                    evidence.max(axis=0),
                ]
            )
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
