"""Draws from a posterior, and the integrals of any function over them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.posterior.prior import Grid


@dataclass(frozen=True, kw_only=True)
class Posterior(ABC):
    """Spectra that fit the correlator. They know nothing of kernels or widths."""

    times: Integers
    """The slices that were fitted."""
    floor: float
    step: float
    points: int
    fits: Floats
    """Each draw's correlator less the data, as chains × draws × the rows of `whitening`."""
    whitening: Floats
    """Takes the correlator to the combinations that a spectrum can change, with errors of 1."""
    entries: Floats | None = None
    """For a matrix: the K × K matrices M whose Σ M·C(t), slice after slice, `whitening` acts on."""
    recipe: str = ""

    def serves(self, recipe: str, sigma: float) -> bool:
        return recipe == self.recipe

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.floor, self.step, self.points)

    @property
    def allowance(self) -> float:
        """The factor on the part of the error that only the prior settles."""
        return 1.0

    @property
    @abstractmethod
    def has_both_signs(self) -> bool: ...

    @property
    @abstractmethod
    def mean_weights(self) -> Floats:
        """The mean spectrum, as a weight at each of the grid's energies."""

    @abstractmethod
    def integrals(self, values: Floats) -> Floats:
        """∫ρ·f as chains × draws × functions, given a row for each f at the grid's energies."""

    @abstractmethod
    def of_partners(self, values: Floats) -> Floats:
        """The same over the oscillating states of a staggered correlator."""

    def response(self, deviations: Floats) -> Floats:
        """How the mean of each column moves with the whitened data. The rows are the draws."""
        fits = self.fits.reshape(len(deviations), -1)
        return deviations.T @ (fits - fits.mean(axis=0)) / len(deviations)

    def error(self, deviations: Floats, response: Floats | None = None) -> Floats:
        """Of each column."""
        return holding_error(deviations)


def effective_draws(values: Floats) -> Floats:
    """How many independent draws give as good a mean, from the halves of the chains.

    Their means scatter by var/n if each is worth n draws. Split R̂ is √(1 + 1/n).
    """
    chains, length, count = values.shape
    halves = values[:, : length // 2 * 2].reshape(2 * chains, length // 2, count)
    size = np.abs(values).max(axis=(0, 1)) + 1e-300
    between = (halves / size).mean(axis=1).var(axis=0, ddof=1)
    total = (values / size).var(axis=(0, 1))
    return np.minimum(2 * chains * (total + 1e-30) / (between + 1e-33), chains * length)


def holding_error(deviations: Floats) -> Floats:
    """The standard deviation, or more where the tails are heavier than a Gaussian's.

    A state that the data merely allow makes such a tail. 99.5% of draws lie within 2.81 of this.
    """
    return np.maximum(
        deviations.std(axis=0), np.percentile(np.abs(deviations), 99.5, axis=0) / 2.807
    )
