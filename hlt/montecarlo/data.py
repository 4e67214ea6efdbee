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
"""This is a linear function, which acts on each row of its argument."""


class Data(ABC):
    """Data are a vector of numbers with their errors.

    `Samples`, `MeanAndCovariance` and `Exact` are the three ways to know such a vector.
    """

    kind: str
    moments: Moments
    count: int | None = None
    """This many measurements are behind the vector, after binning. It is None if unknown."""
    n_effective: int | None = None
    """The covariance is from this many independent rows. It is None if the covariance is exact, or
    the number unknown."""
    is_exact = False
    factor_error = 0.0
    """A factor on the whole vector has this relative error, which comes on top of `error`."""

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
        """Return the data with errors that allow for autocorrelation, whatever `bin` is.

        The checks of the data use these errors.
        """
        return self

    @property
    def fluctuations(self) -> Floats:
        """Return each measurement less the mean, or no rows if the data do not show them."""
        return np.empty((0, len(self.mean)))

    def covariance(self, estimator: str, columns: Integers) -> tuple[Floats, Floats, int]:
        """Return these columns' errors, correlations and band width, by one of `ESTIMATORS`."""
        sample = self.correlation[np.ix_(columns, columns)]
        return self.error[columns], *ESTIMATORS[estimator](sample, self.n_effective)

    def tolerance(self, columns: Integers) -> Floats:
        """Return how closely a fit should follow these columns: for noisy data, their errors."""
        return self.with_autocorrelation_errors.error[columns]

    def enclosure(self, columns: Integers) -> Balls:
        """Return the mean of these columns as balls, for the solver's ball arithmetic."""
        return balls(self.mean[columns])

    @abstractmethod
    def map(self, linear: Linear) -> Self:
        """Return the data of a linear function of this vector, with their errors propagated."""

    def less(self, column: int) -> Self:
        """Return the data with this column subtracted from all columns."""
        return self.map(lambda rows: rows - rows[:, [column]])

    def less_values(self, values: Floats) -> Self:
        """Return the data with these numbers subtracted. Each row may have its own numbers."""
        raise NotImplementedError

    @abstractmethod
    def resample(self, count: int, seed: int | None) -> Floats:
        """Return samples of the mean, less the mean: their scatter is its statistical error."""

    def propagate(self, deviations: Floats, columns: Integers, coefficients: Floats) -> Floats:
        """Return g·C less its central value on each sample, for each row g of `coefficients`.

        `deviations` are the samples from `resample`, and g acts on their `columns`.
        """
        return deviations[:, columns] @ coefficients.T

    def align(self, other: "Data") -> "Data":
        """Return this vector followed by the other as one, with the correlations between them."""
        raise HltError("A difference needs measurements or samples of both correlators.")


@dataclass(frozen=True)
class MeanAndCovariance(Data):
    """These data are known by a mean and its covariance alone."""

    moments: Moments
    count: int | None = None
    n_effective: int | None = None
    factor_error: float = 0.0
    kind = "covariance"

    def map(self, linear: Linear) -> Self:
        """Return the data of a linear function L: the mean L·C, with the covariance L·Cov·Lᵀ."""
        slopes = linear(np.diag(self.error))
        # In units of each column's size, so that no square of a small value is taken.
        unit = np.abs(slopes).max(axis=0)
        slopes = slopes / np.where(unit > 0, unit, 1)
        errors = split_covariance(slopes.T @ self.correlation @ slopes, unit)
        return replace(self, moments=Moments(linear(self.mean[None])[0], *errors))

    def less_values(self, values: Floats) -> Self:
        return replace(self, moments=self.moments._replace(mean=self.mean - values))

    def resample(self, count: int, seed: int | None) -> Floats:
        """Return normal draws, which have exactly the data's covariance if there are enough."""
        # Two vectors with the same draws would seem fully correlated, so each seeds by its mean.
        rng = np.random.default_rng(int(digest(self.mean), 16) if seed is None else seed)
        draws = rng.standard_normal((count, len(self.mean)))
        if count > len(self.mean):
            draws = np.linalg.qr(draws - draws.mean(axis=0))[0] * np.sqrt(count - 1)
        return draws @ matrix_root(self.correlation).T * self.error
