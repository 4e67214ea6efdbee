"""A correlator that is ready for analysis: folded, binned, and with its covariance."""

from dataclasses import dataclass, field

import numpy as np
from flint import arb

from hlt.arrays import Balls, Floats, Integers
from hlt.boundaries import BOUNDARIES
from hlt.inverse.balls import balls, precision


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

    @property
    def is_exact(self) -> bool:
        return self.kind == "exact"

    @property
    def usable_times(self) -> Integers:
        """The slices that a reconstruction can use: not t = 0, nor one that must vanish."""
        vanishes = (2 * self.times == self.time_extent) & (BOUNDARIES[self.boundary].mirror < 0)
        return self.times[(self.times > 0) & ~vanishes]

    @property
    def draws(self) -> int | None:
        """How many independent vectors the covariance was estimated from."""
        known = [number for number in (self.count, len(self.rows)) if number]
        return min(known) if known else None

    def columns(self, times: Integers | tuple[int, ...]) -> Integers:
        return np.asarray(times) - self.times[0]

    def enclosure(self, times: tuple[int, ...]) -> Balls:
        """The mean as balls. Exact data are uncertain by one unit of the last digit given."""
        columns = self.columns(times)
        if self.last_places is None:
            return balls(self.mean[columns])
        with precision(4 * max(map(len, self.digits)) + 64):
            return np.array([arb(self.digits[k], f"1e{self.last_places[k]}") for k in columns])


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
    deviation = np.sqrt(np.diag(covariance))
    safe = np.where(deviation > 0, deviation, 1)
    correlation = covariance / safe / safe[:, None]
    correlation = (correlation + correlation.T) / 2
    np.fill_diagonal(correlation, 1)
    return deviation * unit, correlation


def matrix_root(correlation: Floats) -> Floats:
    """A matrix F with FFᵀ equal to this one, singular or not."""
    values, vectors = np.linalg.eigh(correlation)
    return vectors * np.sqrt(np.maximum(values, 0))
