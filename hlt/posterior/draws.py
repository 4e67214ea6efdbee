"""Draws from a posterior, and the integrals of any function over them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hlt.arrays import TINY, Floats, Integers
from hlt.posterior.prior import Grid
from hlt.widths import Sigma


@dataclass(frozen=True, kw_only=True)
class Posterior(ABC):
    """A posterior is a set of spectra that fit the correlator. It knows no kernel or width."""

    times: Integers
    """These slices were fitted."""
    floor: float
    step: float
    points: int
    fits: Floats
    """These are each draw's correlator less the data, whitened, as chains × draws × the rows of
    `whitening`."""
    whitening: Floats
    """This matrix takes the correlator to the combinations that a spectrum can change, with errors
    of 1. For a matrix it is the `influence` of `hlt.montecarlo.entry_noise`."""
    entries: Floats | None = None
    """If a matrix was fitted, `whitening` acts on Σ M·C(t) for each of these K × K matrices M,
    slice after slice."""
    size_error: float = 0.0
    """The fit did not see this relative error of a factor on all data. `integrals` adds it."""
    offset: float = 0.0
    recipe: str = ""

    def serves(self, recipe: str, sigma: Sigma) -> bool:
        """Return whether the draws were made for this recipe. They serve every width."""
        return recipe == self.recipe

    @cached_property
    def grid(self) -> Grid:
        """Return the energies that the spectra lie on: from `floor`, by `step` in log E."""
        return Grid(self.floor, self.step, self.points, self.offset)

    @cached_property
    def factors(self) -> Floats:
        """Return the factor that stands for `size_error` on each draw, as chains × draws × 1.

        The factors are log-normal, with the mean 1.
        """
        normals = np.random.default_rng(0).standard_normal((*self.fits.shape[:2], 1))
        factors = np.exp(self.size_error * (normals - normals.mean()) / normals.std())
        return factors / factors.mean()

    @property
    def allowance(self) -> float:
        """Return the factor on the part of the error that only the prior settles."""
        return 1.0

    @property
    @abstractmethod
    def has_both_signs(self) -> bool: ...

    @property
    @abstractmethod
    def mean_weights(self) -> Floats:
        """Return the mean spectrum, as a weight at each of the grid's energies."""

    @abstractmethod
    def integrals(self, values: Floats) -> Floats:
        """Return ∫ρ·f on each draw, as chains × draws × functions f.

        `values` has a row for each f, at the grid's energies.
        """

    @abstractmethod
    def partner_integrals(self, values: Floats) -> Floats:
        """Return ∫ρ·f over the states of the second branch, laid out as `integrals`."""

    def integrals_over_branches(self, values: Floats) -> Floats:
        """Return `integrals` over all branches. Each row of `values` has f on each in turn."""
        first, second = np.hsplit(values, [len(self.grid.energies)])
        return self.integrals(first) + (self.partner_integrals(second) if second.any() else 0)

    def mean_over_branches(self, values: Floats) -> Floats:
        """Return ∫ρ·f of the mean spectrum, for `values` as in `integrals_over_branches`."""
        first, second = np.hsplit(values, [len(self.grid.energies)])
        further = self.partner_integrals(second).mean(axis=(0, 1)) if second.any() else 0
        return first @ self.mean_weights + further

    def response(self, deviations: Floats) -> Floats:
        """Return how the posterior mean of each quantity moves with the whitened data.

        `deviations` has a row for each draw and a column for each quantity, less its mean. The
        likelihood is Gaussian, so the derivative is the posterior covariance of the quantity with
        the whitened correlator. See docs/method.md, "From the draws to the result".
        """
        fits = self.fits.reshape(len(deviations), -1)
        return deviations.T @ (fits - fits.mean(axis=0)) / len(deviations)

    def error(self, deviations: Floats, response: Floats | None = None) -> Floats:
        """Return each quantity's error, given `deviations` from the mean, a row for each draw."""
        return measure_spread(deviations)


def count_effective_draws(values: Floats) -> Floats:
    """Return how many independent draws would give as good a mean, for each quantity.

    `values` are chains × draws × quantities. The means of the chains' halves scatter by var/n if
    each half is worth n draws. Split R̂ is √(1 + 1/n).
    """
    chains, length, count = values.shape
    halves = values[:, : length // 2 * 2].reshape(2 * chains, length // 2, count)
    size = np.abs(values).max(axis=(0, 1)) + TINY
    between = (halves / size).mean(axis=1).var(axis=0, ddof=1)
    total = (values / size).var(axis=(0, 1))
    return np.minimum(2 * chains * (total + 1e-30) / (between + 1e-33), chains * length)


def measure_spread(deviations: Floats) -> Floats:
    """Return each column's standard deviation, or more if its tails are heavier than a Gaussian's.

    A state that the data merely allow makes such a tail. 99.5% of draws lie within 2.81 times the
    result, as they do for a Gaussian.
    """
    return np.maximum(
        deviations.std(axis=0), np.percentile(np.abs(deviations), 99.5, axis=0) / 2.807
    )
