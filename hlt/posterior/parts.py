"""Positive spectra, each stored as its parts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hlt.arrays import Floats
from hlt.posterior.draws import Posterior, count_effective_draws, measure_spread
from hlt.posterior.prior import SHAPES

_ENOUGH = 60
"""A run has converged with this many effective draws. The mean is then known to an eighth of its
error, and R̂ is about 1.12. With two parities each draw is far dearer, and half as many must do.
The result's error allows for it."""


@dataclass(frozen=True, kw_only=True)
class PositivePosterior(Posterior):
    """These draws are positive spectra, each a sum of parts: δ functions and bumps in log E."""

    first: Floats
    """This is b(first slice, E) on the grid, over the size of C on that slice."""
    parts: Floats
    """Each part of each draw has a row: its centre, fraction, shape and the number of the draw."""
    softening: Floats
    """The sampler widened the error of each row of `whitening` by this factor."""
    covariance: Floats | None = None
    """The whitened data have this covariance, on measurements that `whitening` has not seen. It is
    None where that was not measured."""
    operators: Floats | None = None
    """If a matrix was fitted, `entries` are between the combinations of operators in these
    columns."""
    vectors: Floats | None = None
    """Each row is a part's vector z in `operators`. Its fraction of the entry [a, b] is z_a·z_b."""
    partners: Floats | None = None
    """These are the parts on a second branch, such as staggered partners, laid out as `parts`."""

    @property
    def allowance(self) -> float:
        """Return the factor on the part of the error that only the prior settles.

        A posterior holds on average over its prior. With this factor it holds for each kind of
        spectrum that was tried. That of a matrix needs none.
        """
        return 1.2 if self.entries is None else 1.0

    @property
    def has_both_signs(self) -> bool:
        """Return whether some part is negative, as it can be off the diagonal of a matrix."""
        return self.entries is not None and bool((self.parts[:, 1] < 0).any())

    @cached_property
    def _interpolation(self) -> Any:
        """Return the sparse matrix that takes a table over shapes and centres to each draw's sum.

        A part adds its fraction times Lagrange's cubic through the four centres nearest to it.
        """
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
        fractions = np.asarray(self._interpolation.mean(axis=0)).reshape(SHAPES, -1)
        weights = fractions[0] / self.first
        for shape_fractions, bumps in zip(fractions[1:], self.grid.bumps, strict=True):
            weights[1:-2] += shape_fractions / (bumps @ self.first[1:-2]) @ bumps
        return weights

    def integrals(self, values: Floats) -> Floats:
        table = self.grid.tabulate(values.T, self.first).reshape(-1, len(values))
        draws = self._interpolation @ table
        # Each draw moves along the regression on the widened combinations, back to their errors.
        is_soft = self.softening > 1
        fits = self.fits.reshape(len(draws), -1)[:, is_soft]
        slopes = np.linalg.pinv(fits - fits.mean(axis=0)) @ (draws - draws.mean(axis=0))
        draws -= fits * (1 - 1 / self.softening[is_soft]) @ slopes
        return draws.reshape(*self.fits.shape[:2], -1) * self.factors

    def partner_integrals(self, values: Floats) -> Floats:
        assert self.partners is not None
        return replace(self, parts=self.partners).integrals(values)

    def error(self, deviations: Floats, response: Floats | None = None) -> Floats:
        """Return each quantity's error: its spread, and the scatter that the likelihood misses.

        `deviations` from the mean have a row for each draw. If the whitened data have the
        covariance V and not 1, a quantity with the `response` r has the further variance
        rᵀ(V − 1)r.
        """
        if self.covariance is None:
            return measure_spread(deviations)
        response = self.response(deviations) if response is None else response
        excess = ((response @ self.covariance - response) * response).sum(axis=1)
        return np.sqrt(measure_spread(deviations) ** 2 + np.maximum(excess, 0))


def has_converged(posterior: PositivePosterior, branches: int = 1) -> bool:
    """Return whether the chains hold enough effective draws.

    That is judged on the spectrum smeared in log E, so that the draws do not depend on the kernel.
    Only the first `branches` count.
    """
    logs = np.log(posterior.grid.energies + posterior.offset)
    centres = np.linspace(logs[0], logs[-1], 16)
    bumps = np.exp(-(((logs - centres[:, None]) / 0.25) ** 2) / 2)
    smeared = posterior.integrals_over_branches(np.kron(np.eye(branches), bumps))
    enough = _ENOUGH if posterior.partners is None else _ENOUGH / 2
    return bool(np.percentile(count_effective_draws(smeared), 15) > enough)
