"""Draws from the posterior, and the integrals of any function over them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.posterior.prior import SHAPES, Grid

_ENOUGH = 60
"""Effective draws. The mean is then known to an eighth of its error, and R̂ is about 1.12. With two
parities each draw is far dearer, and half as many must do. The result's error allows for it."""


@dataclass(frozen=True, kw_only=True)
class Posterior:
    """Positive spectra that fit the correlator. They know nothing of kernels or widths."""

    times: Integers
    """The slices that were fitted."""
    floor: float
    step: float
    points: int
    first: Floats
    """b(first slice, E) on the grid, over the size of C there."""
    parts: Floats
    """A row for each part of each draw: centre, fraction, shape and the number of the draw."""
    fits: Floats
    """Each draw's correlator less the data, as chains × draws × the rows of `whitening`."""
    whitening: Floats
    """Takes the correlator to the combinations that a spectrum can change, with errors of 1."""
    softening: Floats
    """By how much the sampler widened the error of each of those combinations."""
    covariance: Floats | None = None
    """That of those combinations on rows that `whitening` has not seen, where it was measured."""
    entries: Floats | None = None
    """For a matrix: the K × K matrices M whose Σ M·C(t), slice after slice, `whitening` acts on."""
    operators: Floats | None = None
    """The combinations of operators that those entries are between, as columns."""
    vectors: Floats | None = None
    """Each part's z in those. Its fraction of the entry [a, b] is z_a·z_b."""
    partners: Floats | None = None
    """Of a staggered correlator: the oscillating parts, laid out as `parts`."""
    recipe: str = ""

    def serves(self, recipe: str, sigma: float) -> bool:
        return recipe == self.recipe

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.floor, self.step, self.points)

    @cached_property
    def _interpolation(self) -> Any:
        from scipy.sparse import csr_array

        centres, fractions, shapes, draws = self.parts.T
        at = np.minimum(centres.astype(int), self.points - 1)
        x = centres - at
        weights = [
            -x * (x - 1) * (x - 2) / 6,
            (x + 1) * (x - 1) * (x - 2) / 2,
            -(x + 1) * x * (x - 2) / 2,
            (x + 1) * x * (x - 1) / 6,
        ]
        columns = shapes.astype(int) * len(self.first) + at + np.arange(4)[:, None]
        places = np.tile(draws.astype(int), 4), columns.ravel()
        shape = self.fits.shape[0] * self.fits.shape[1], SHAPES * len(self.first)
        return csr_array(((np.array(weights) * fractions).ravel(), places), shape=shape)

    @cached_property
    def mean_weights(self) -> Floats:
        """The mean spectrum, as a weight at each of the grid's energies."""
        fractions = np.asarray(self._interpolation.mean(axis=0)).reshape(SHAPES, -1)
        weights = fractions[0] / self.first
        for own, bumps in zip(fractions[1:], self.grid.bumps, strict=True):
            weights[1:-2] += own / (bumps @ self.first[1:-2]) @ bumps
        return weights

    def integrals(self, values: Floats) -> Floats:
        """∫ρ·f as chains × draws × functions, given a row for each f at the grid's energies."""
        table = self.grid.tabulate(values.T, self.first).reshape(-1, len(values))
        draws = self._interpolation @ table
        # Each draw moves along the regression on the widened combinations, back to their errors.
        is_soft = self.softening > 1
        fits = self.fits.reshape(len(draws), -1)[:, is_soft]
        slopes = np.linalg.pinv(fits - fits.mean(axis=0)) @ (draws - draws.mean(axis=0))
        draws -= fits * (1 - 1 / self.softening[is_soft]) @ slopes
        return draws.reshape(*self.fits.shape[:2], -1)

    def response(self, deviations: Floats) -> Floats:
        """How the mean of each column moves with the whitened data. The rows are the draws."""
        fits = self.fits.reshape(len(deviations), -1)
        return deviations.T @ (fits - fits.mean(axis=0)) / len(deviations)

    def error(self, deviations: Floats, response: Floats | None = None) -> Floats:
        """Of each column: its spread, and the scatter that the likelihood does not know of."""
        if self.covariance is None:
            return holding_error(deviations)
        response = self.response(deviations) if response is None else response
        excess = ((response @ self.covariance - response) * response).sum(axis=1)
        return np.sqrt(holding_error(deviations) ** 2 + np.maximum(excess, 0))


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


def has_converged(posterior: Posterior) -> bool:
    """Judged on the spectrum smeared in log E, so that the draws do not depend on the kernel."""
    logs = np.log(posterior.grid.energies)
    centres = np.linspace(logs[0], logs[-1], 16)
    smeared = posterior.integrals(np.exp(-(((logs - centres[:, None]) / 0.25) ** 2) / 2))
    enough = _ENOUGH if posterior.partners is None else _ENOUGH / 2
    return bool(np.percentile(effective_draws(smeared), 15) > enough)


def holding_error(deviations: Floats) -> Floats:
    """The standard deviation, or more where the tails are heavier than a Gaussian's.

    A state that the data merely allow makes such a tail. 99% of the draws lie within 2.58 of this.
    """
    return np.maximum(deviations.std(axis=0), np.percentile(np.abs(deviations), 99, axis=0) / 2.576)
