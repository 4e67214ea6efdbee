"""Data with further errors that are known exactly, such as those of something subtracted."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hlt.arrays import TINY, Floats, Integers, lengths
from hlt.montecarlo.covariance import Moments
from hlt.montecarlo.data import Data, Linear

_RIDGE = 1e-13
"""This share of each variance is independent, so that large shifts leave a Cholesky factor."""


@dataclass(frozen=True)
class Shifted(Data):
    """The covariance of these data is that of `base`, plus SᵀS for the rows S of `shifts`.

    An estimator of the covariance acts on the first part alone, since the second is no estimate.
    """

    base: Data
    shifts: Floats

    def __post_init__(self) -> None:
        for name in ("kind", "count", "n_effective", "factor_error"):
            object.__setattr__(self, name, getattr(self.base, name))

    @cached_property
    def moments(self) -> Moments:  # type: ignore[override]
        mean, error, correlation = self.base.moments
        return Moments(mean, *_add_shifts(error, correlation, self.shifts))

    @cached_property
    def with_autocorrelation_errors(self) -> Self:
        base = self.base.with_autocorrelation_errors
        return self if base is self.base else replace(self, base=base)

    def covariance(self, estimator: str, columns: Integers) -> tuple[Floats, Floats, int]:
        errors, correlation, width = self.base.covariance(estimator, columns)
        return *_add_shifts(errors, correlation, self.shifts[:, columns]), width

    def map(self, linear: Linear) -> Self:
        return replace(self, base=self.base.map(linear), shifts=linear(self.shifts))

    def less_values(self, values: Floats) -> Self:
        return replace(self, base=self.base.less_values(values))

    def resample(self, count: int, seed: int | None) -> Floats:
        samples = self.base.resample(count, seed)
        normals = np.random.default_rng(seed or 0).standard_normal((len(samples), len(self.shifts)))
        return samples + normals @ self.shifts


def _add_shifts(errors: Floats, correlation: Floats, shifts: Floats) -> tuple[Floats, Floats]:
    """Return the errors and the correlations after SᵀS is added to a covariance."""
    total = lengths(np.vstack([errors, shifts]))
    share, scaled = errors / (total + TINY), shifts / (total + TINY)
    combined = (np.outer(share, share) * correlation + scaled.T @ scaled) / (1 + _RIDGE)
    np.fill_diagonal(combined, 1)
    return total, combined
