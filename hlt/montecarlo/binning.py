"""Bins of a Markov chain, and the part of the variance that they miss.

Bins that are long enough to be independent are often too few for a covariance. So they are kept
short, and each mode of their scatter is stretched to the error that the Γ method finds for it.
One factor for all would not do: a slow mode, such as the ground state's size, hardly enters ρ at
high energies.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hlt.arrays import Floats
from hlt.errors import warn
from hlt.montecarlo.autocorrelation import Autocorrelation, History

_FEWEST_BINS = 50
_LONG_ENOUGH = 60
"""In units of τ. Below this, an error is itself uncertain by over a quarter."""
_SURELY_SEEN = 200
"""From this many rows on, a correlation that does not show is too weak to matter."""
_TOO_SMALL = 1.2


@dataclass(frozen=True)
class Chain:
    """What the rows of a correlator show of their autocorrelation."""

    history: History
    count: int
    slices: Autocorrelation
    slowest: float
    """The τ to plan for: 1/2 unless a correlation is seen."""
    typical: float
    """The τ of what is new on a slice, which decides how well the covariance is known."""

    @classmethod
    def of(cls, rows: Floats, history: History) -> "Chain":
        slices, scaled = history.autocorrelation(rows), _standardised(rows)[0]
        leading = history.autocorrelation(scaled @ np.linalg.eigh(scaled.T @ scaled)[1][:, -1:])
        later = np.unique(np.linspace(1, rows.shape[1] - 1, 16).astype(int))
        slopes = (scaled[:, later] * scaled[:, later - 1]).mean(axis=0)
        news = history.autocorrelation(scaled[:, later] - slopes * scaled[:, later - 1])
        is_seen = (
            leading.evidence[0] > 3.3 or slices.evidence.max() > 4.5 or news.evidence.mean() > 2
        )
        if not is_seen:
            return cls(history, len(rows), slices, 0.5, 0.5)
        # The largest of many noisy estimates is too high.
        demanded = np.percentile(slices.tau, 75), (slices.tau - 2 * slices.error).max()
        slowest = float(max(*demanded, leading.tau[0], 0.51))
        return cls(history, len(rows), slices, slowest, max(float(np.median(news.tau)), 0.5))

    @property
    def is_correlated(self) -> bool:
        return self.slowest > 0.5

    def automatic_bin(self, shortest_replica: int) -> int:
        """Bins of 4τ hold three quarters of the variance. A covariance needs 4 for each slice."""
        fewest = max(_FEWEST_BINS, 4 * len(self.slices.tau))
        wanted = math.floor(4 * (self.slowest - 0.25 / self.slowest))
        return max(1, min(wanted, self.count // fewest, shortest_replica))

    def needs_stretching(self, automatic: bool) -> bool:
        return self.is_correlated or (automatic and self.count < _SURELY_SEEN)

    def summary(self) -> dict[str, Any]:
        """The fields that a `Correlator` keeps of this."""
        independent = max(round(self.count / (2 * self.typical)), 8)
        return {
            "tau": self.slices.tau,
            "tau_error": self.slices.error,
            "slowest": self.slowest,
            "independent": independent if self.is_correlated else None,
        }

    def warn_if_short(self, automatic: bool) -> None:
        if self.count >= _LONG_ENOUGH * self.slowest:
            return
        if self.is_correlated:
            warn(
                f"The chain is too short to know its autocorrelation time: {self.count} "
                f"measurements, with τ ≈ {self.slowest:.2g} or more. Errors may still be too "
                f"small. More data are needed, about {math.ceil(100 * self.slowest)} measurements."
            )
        elif automatic:
            warn(
                f"With {self.count} measurements the chain is too short to know its "
                "autocorrelation. If they are independent, set `bin: 1`."
            )

    def warn_if_understated(self, bins: Floats, stretched: Floats, advice: str) -> None:
        scaled, unit = _standardised(bins)
        wider = (stretched - bins.mean(axis=0)) / unit
        leading = np.linalg.eigh(scaled.T @ scaled)[1][:, -1]
        factor = max(
            np.percentile(wider.std(axis=0), 75), (wider @ leading).std() / (scaled @ leading).std()
        )
        if factor > _TOO_SMALL:
            warn(
                f"The autocorrelation time is {self.slowest:.1f} measurements, so errors are too "
                f"small by a factor of up to {factor:.1f}. {advice}"
            )


def stretch(bins: Floats, rows: Floats, history: History) -> Floats:
    """The bins of these rows, spread so that they give the error of the Γ method."""
    scaled, unit = _standardised(bins)
    variances, modes = np.linalg.eigh(scaled.T @ scaled / (len(bins) - 1) / len(bins))
    kept = variances > 1e-13 * variances[-1]
    variances, modes = variances[kept], modes[:, kept]
    wanted = gamma_error((rows - rows.mean(axis=0)) / unit @ modes, history)
    return bins.mean(axis=0) + scaled @ (modes * wanted / np.sqrt(variances)) @ modes.T * unit


def gamma_error(rows: Floats, history: History) -> Floats:
    """The error of each column's mean."""
    tau, error, _ = history.autocorrelation(rows)
    # An uncertain τ is more often too low than too high, and an error must hold all the same.
    tau = 0.5 + np.maximum(tau - 0.5, 0) * (1 + 0.7 * (error / np.maximum(tau, 0.5)) ** 2)
    return np.sqrt(2 * tau / (len(rows) - 1)) * _standardised(rows)[1] * (np.ptp(rows, axis=0) > 0)


def _standardised(rows: Floats) -> tuple[Floats, Floats]:
    """Columns of mean 0 and deviation 1, and their unit. No square of a small value is taken."""
    scaled = rows - rows.mean(axis=0)
    varying = np.ptp(rows, axis=0) > 0
    size = np.where(varying, np.abs(scaled).max(axis=0), 1.0)
    scaled *= varying / size
    deviation = np.where(varying, scaled.std(axis=0), 1.0)
    scaled /= deviation
    return scaled, size * deviation
