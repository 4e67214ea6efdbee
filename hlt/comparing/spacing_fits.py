"""The models of a continuum limit, and their average."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from hlt.arrays import Flags, Floats, Integers
from hlt.comparing.averaging import Average, Fit, Model, average, fit
from hlt.comparing.linear import covariance
from hlt.results.budget import size_of
from hlt.results.record import Result

ALIKE = 0.9
"""The correlation between the errors of reconstruction on two lattices. They see nearly the same
spectrum through nearly the same window, and so miss it in the same way."""
_NEXT = 0.45
"""The likely size of a power's term against the one before, at the coarsest spacing."""
_MOST_CUTS = 2


class Choice(NamedTuple):
    orders: tuple[int, ...]
    """How many powers each regularisation has free."""
    cut: float
    """The largest spacing that is kept."""


@dataclass(frozen=True)
class SpacingFits:
    results: Sequence[Result]
    spacings: Floats
    groups: Integers
    """The position of each result's regularisation."""
    powers: Floats
    are_stated: bool
    """Whether the user chose them, and so expects their terms at any size."""

    @cached_property
    def values(self) -> Floats:
        return np.stack([own.rho for own in self.results], axis=-1)

    @cached_property
    def _covariance(self) -> Floats:
        sizes = np.transpose([size_of(r.errors.systematic, "reconstruction") for r in self.results])
        rest = covariance(self.results, omit=["reconstruction"])
        together = rest + sizes[..., None] * sizes[:, None]
        return ALIKE * together + (1 - ALIKE) * covariance(self.results)

    @cached_property
    def choices(self) -> list[Choice]:
        """Each regularisation with none to all of the powers, and cuts on the coarsest spacings."""
        cuts = np.unique(self.spacings)[::-1][: _MOST_CUTS + 1].tolist()
        each = list(product(range(len(self.powers) + 1), repeat=self.groups.max() + 1))
        return [c for cut in cuts for own in each if self._can_be_judged(c := Choice(own, cut))]

    def _can_be_judged(self, choice: Choice) -> bool:
        """Each regularisation fixes its own curve, and some spacing is left over to test them."""
        kept = self.spacings <= choice.cut

        def count(chosen: Flags) -> int:
            return len(np.unique(self.spacings[chosen]))

        is_determined = all(
            count(kept & (self.groups == k)) > max(order, 1)
            for k, order in enumerate(choice.orders)
        )
        return is_determined and count(kept) > max(*choice.orders, 1) + 1

    def _fit(self, choice: Choice, with_next: bool) -> Fit:
        """`with_next` adds the power after the last free one, with a prior, but not the first."""
        ranks, orders = np.arange(len(self.powers)), np.array(choice.orders)[:, None]
        is_free, is_next = ranks < orders, (ranks == orders) & (ranks > 0) & with_next
        x = self.spacings[:, None, None] / self.spacings.max()
        terms = (self.groups[:, None] == np.arange(len(orders)))[..., None] * x**self.powers
        design = np.c_[np.ones(len(x)), (terms * (is_free | is_next)).reshape(len(x), -1)]
        priors = None
        if is_next.any():
            widths = np.where(is_free, np.inf, self._leading[..., None] * _NEXT**ranks)
            priors = np.c_[np.full(len(widths), np.inf), widths.reshape(len(widths), -1)]
        model = Model(design, self.spacings <= choice.cut, priors)
        return fit(model, self.values, self._covariance)

    @property
    def _line(self) -> Choice:
        return Choice((1,) * (self.groups.max() + 1), self.spacings.max())

    @cached_property
    def _leading(self) -> Floats:
        """The size of each regularisation's first term at the coarsest spacing."""
        slopes = self._fit(self._line, False).parameters[:, 1 :: len(self.powers)]
        return np.abs(np.nan_to_num(slopes)) + 1e-100

    @cached_property
    def fits(self) -> list[Fit]:
        return [self._fit(choice, True) for choice in self.choices]

    @cached_property
    def mean(self) -> Average:
        """Its p-value is the lower of two, on all spacings: that of the best model with no prior,
        and that of the first two powers with the prior. Either alone can absorb a stray point."""
        whole = [own for own in self.choices if own.cut == self.spacings.max()]
        p_value = np.max([self._fit(own, False).p_value for own in whole], axis=0)
        if not self.are_stated:
            p_value = np.minimum(p_value, self._fit(self._line, True).p_value)
        return average(self.fits)._replace(p_value=p_value)
