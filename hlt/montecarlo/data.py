"""Numbers with their errors. The rest of the package asks these, and never what the input was."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hlt.arrays import Balls, Floats, Integers, digest
from hlt.errors import HltError
from hlt.inverse.balls import balls
from hlt.montecarlo.covariance import ESTIMATORS, Moments, matrix_root, split_covariance

Linear = Callable[[Floats], Floats]
"""A linear function, which acts on each row of its argument."""


class Data(ABC):
    """A vector. `Samples`, `MeanAndCovariance` and `Exact` are the three ways to know it."""

    kind: str
    moments: Moments
    count: int | None = None
    """The number of measurements behind it, after binning, where that is known."""
    n_effective: int | None = None
    """How many independent rows its covariance is from. None if that is exact, or not known."""
    is_exact = False
    factor_error = 0.0
    """The relative error of a factor on the whole vector. It comes on top of `error`."""

    @property
    def mean(self) -> Floats:
        return self.moments.mean

    @property
    def error(self) -> Floats:
        return self.moments.deviation

    @property
    def correlation(self) -> Floats:
        return self.moments.correlation

    @property
    def with_autocorrelation_errors(self) -> Self:
        """With errors that allow for autocorrelation, whatever `bin` is. Checks use these."""
        return self

    @property
    def fluctuations(self) -> Floats:
        """Each measurement less the mean. There are no rows where the data do not show them."""
        return np.empty((0, len(self.mean)))

    def covariance(self, estimator: str, columns: Integers) -> tuple[Floats, Floats, int]:
        """The errors, correlations and band width of these columns, by one of `ESTIMATORS`."""
        sample = self.correlation[np.ix_(columns, columns)]
        return self.error[columns], *ESTIMATORS[estimator](sample, self.n_effective)

    def tolerance(self, columns: Integers) -> Floats:
        """How closely a fit should follow these columns."""
        return self.with_autocorrelation_errors.error[columns]

    def enclosure(self, columns: Integers) -> Balls:
        """The mean, as balls for the solver."""
        return balls(self.mean[columns])

    @abstractmethod
    def map(self, linear: Linear) -> Self:
        """The data of a linear function of this vector."""

    def less(self, column: int) -> Self:
        """With this column subtracted from all."""
        return self.map(lambda rows: rows - rows[:, [column]])

    @abstractmethod
    def resample(self, count: int, seed: int | None) -> Floats:
        """Samples of the mean, less the mean: their scatter is its statistical error."""

    def propagate(self, deviations: Floats, columns: Integers, coefficients: Floats) -> Floats:
        """g·C on each sample of `resample`, less its central value, for each row g."""
        return deviations[:, columns] @ coefficients.T

    def align(self, other: "Data") -> "Data":
        """Both vectors as one, with the correlations between them."""
        raise HltError("A difference needs measurements or samples of both correlators.")


@dataclass(frozen=True)
class MeanAndCovariance(Data):
    moments: Moments
    count: int | None = None
    n_effective: int | None = None
    factor_error: float = 0.0
    kind = "covariance"

    def map(self, linear: Linear) -> Self:
        slopes = linear(np.diag(self.error))
        # In units of each column's size, so that no square of a small value is taken.
        unit = np.abs(slopes).max(axis=0)
        slopes = slopes / np.where(unit > 0, unit, 1)
        errors = split_covariance(slopes.T @ self.correlation @ slopes, unit)
        return replace(self, moments=Moments(linear(self.mean[None])[0], *errors))

    def resample(self, count: int, seed: int | None) -> Floats:
        """Normal draws, made to have exactly the given covariance if there are enough of them."""
        # Two vectors with the same draws would seem fully correlated, so each has its own.
        rng = np.random.default_rng(int(digest(self.mean), 16) if seed is None else seed)
        draws = rng.standard_normal((count, len(self.mean)))
        if count > len(self.mean):
            draws = np.linalg.qr(draws - draws.mean(axis=0))[0] * np.sqrt(count - 1)
        return draws @ matrix_root(self.correlation).T * self.error
