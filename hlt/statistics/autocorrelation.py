"""The integrated autocorrelation time, and the bin size that follows from it."""

import math

import numpy as np

from hlt.arrays import Floats

_WINDOW_FACTOR = 6
_FEWEST_BINS = 20


def integrated_times(chains: list[Floats]) -> tuple[Floats, Floats]:
    """τ_int = 1/2 + Σ ρ(lag) for each column, with its error. No lag crosses two chains.

    The sum stops at the first lag W ≥ 6·τ_int(W), and the error is τ_int·√(2(2W + 1)/N),
    after Madras and Sokal.
    """
    total, width = sum(map(len, chains)), chains[0].shape[1]
    lags = max(max(map(len, chains)) // 4, 1) + 1
    pairs = sum(np.maximum(len(chain) - np.arange(lags), 0) for chain in chains)
    mean = np.sum([chain.sum(axis=0) for chain in chains], axis=0) / total
    tau, error = np.full(width, 0.5), np.zeros(width)
    for column in range(width):
        series = [chain[:, column] - mean[column] for chain in chains]
        if not any(np.ptp(part) for part in series):
            continue
        size = max(np.abs(part).max() for part in series)
        products = np.zeros(lags)
        for part in series:
            length = 1 << (len(part) + lags).bit_length()
            products += np.fft.irfft(np.abs(np.fft.rfft(part / size, length)) ** 2)[:lags]
        function = products / np.maximum(pairs, 1)
        running = np.cumsum(function / function[0]) - 0.5
        reached = np.arange(lags) >= _WINDOW_FACTOR * np.maximum(running, 0.5)
        window = int(np.argmax(reached)) if reached.any() else lags - 1
        tau[column] = max(running[window], 0.0)
        error[column] = max(tau[column], 0.5) * math.sqrt(2 * (2 * window + 1) / total)
    return tau, error


def slowest(tau: Floats, error: Floats) -> float:
    """The τ_int to plan for: 1/2 unless some slice is clearly above that.

    The largest of many noisy estimates is too high, so this is their upper quartile, or more if
    one slice demands it.
    """
    demanded = float((tau - 2.5 * error).max())
    return max(float(np.percentile(tau, 75)), demanded) if demanded > 0.5 else 0.5


def missed_variance(tau: float, size: int) -> float:
    """The share of the mean's variance that bins of this size miss, for exponential decay."""
    decay = (2 * tau - 1) / (2 * tau + 1)
    return (tau - 0.25 / tau) * (1 - decay**size) / size


def automatic_bin(tau: float, chains: list[Floats]) -> int:
    """The size at which errors are about 10% too small, if that leaves enough bins."""
    wanted = math.ceil(5 * (tau - 0.25 / tau))
    allowed = min(sum(map(len, chains)) // _FEWEST_BINS, min(map(len, chains)))
    return max(1, min(wanted, allowed))
