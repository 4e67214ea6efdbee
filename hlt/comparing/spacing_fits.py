"""The models of a continuum limit, and their average."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.comparing.averaging import (
    Average,
    Fit,
    average_fits,
    tabulate_models,
)
from hlt.comparing.global_fit import GlobalFit, Selection
from hlt.details import LimitFits
from hlt.fitting.terms import Term
from hlt.results.parameters import state_parameter
from hlt.results.record import Result

_NEXT = 1 / 3
"""A power's term is likely this share of the one before, at the coarsest spacing."""
MOST_CUTS = 2
"""A model leaves out at most this many of the coarsest spacings."""


class Choice(NamedTuple):
    """A choice is one model of a continuum limit: its powers of a, and the spacings that it
    fits."""

    orders: tuple[int, ...]
    """Each regularisation has this many free powers."""
    cut: float
    """This is the largest spacing that is kept."""
    with_next: bool = True
    """If this is set, the power after the last free one is added with a prior. The first never
    is."""


def can_be_judged(choice: Choice, spacings: Floats, groups: Integers) -> bool:
    """Return whether each regularisation fixes its curve, with a spacing left over to test them."""
    kept = spacings <= choice.cut
    counts = [len(np.unique(spacings[kept & (groups == k)])) for k in range(len(choice.orders))]
    is_determined = all(n > max(order, 1) for n, order in zip(counts, choice.orders, strict=True))
    return is_determined and len(np.unique(spacings[kept])) > max(*choice.orders, 1) + 1


@dataclass(frozen=True)
class SpacingFits:
    """These are the fits of ρ_r(a) = ρ + Σ_k c_rk·a^(p_k) to the results of one width."""

    results: Sequence[Result]
    spacings: Floats
    groups: Integers
    """Each result's regularisation r has this position."""
    powers: Floats
    are_stated: bool
    """If this is set, the user chose the powers, and so expects their terms at any size."""
    stated: Sequence[Choice] = ()
    """The user gave these models, which then replace the usual ones."""

    @cached_property
    def points(self) -> GlobalFit:
        """Return the global fit in x = a/a_max, with a term for each regularisation and power."""
        places = [state_parameter(x, {}) for x in self.spacings / self.spacings.max()]
        groups = range(self.groups.max() + 1)
        terms = [Term(f"x^{power!r}", group) for group in groups for power in self.powers.tolist()]
        at = {"x": state_parameter(0.0, {})}
        return GlobalFit(self.results, {"x": places}, at, self.groups, terms)

    @cached_property
    def choices(self) -> list[Choice]:
        """Return the models: each regularisation with one to all powers, under each cut on a.

        A constant is not among them: it would win where a² and a⁴ cancel, with too small an error.
        """
        if self.stated:
            return list(self.stated)
        cuts = np.unique(self.spacings)[::-1][: MOST_CUTS + 1].tolist()
        combinations = product(
            cuts, product(range(1, len(self.powers) + 1), repeat=self.groups.max() + 1)
        )
        choices = (Choice(orders, cut) for cut, orders in combinations)
        return [choice for choice in choices if can_be_judged(choice, self.spacings, self.groups)]

    def _fit(self, choice: Choice) -> Fit:
        """Fit one model, in powers of x = a/a_max.

        The prior on the term of rank k = 1, 2, … has the width `_NEXT`^k times the leading term.
        """
        ranks, orders = np.arange(len(self.powers)), np.array(choice.orders)[:, None]
        is_free, is_next = ranks < orders, (ranks == orders) & (ranks > 0) & choice.with_next
        priors = None
        if is_next.any():
            widths = np.where(is_free, np.inf, self._leading[..., None] * _NEXT**ranks)
            priors = widths.reshape(len(widths), -1)
        has_term = (is_free | is_next).ravel()
        return self.points.fit(Selection(has_term, self.spacings <= choice.cut, priors))

    @property
    def _line(self) -> Choice:
        """Return the model with one free power for each regularisation, on all spacings."""
        return Choice((1,) * (self.groups.max() + 1), self.spacings.max())

    @cached_property
    def _leading(self) -> Floats:
        """Return the size of each regularisation's first term at a_max, widened by its error."""
        line, first = (
            self._fit(self._line._replace(with_next=False)),
            slice(1, None, len(self.powers)),
        )
        errors = np.sqrt(np.einsum("epp->ep", line.covariance))
        return np.nan_to_num(np.hypot(line.parameters, errors)[:, first]) + 1e-100

    @cached_property
    def fits(self) -> list[Fit]:
        return list(map(self._fit, self.choices))

    @cached_property
    def mean(self) -> Average:
        """Return the average of the fits.

        Unless the user gave the models, its p-value is the lower of two, on all spacings: that of
        the best model with no prior, and that of the first two powers with the prior. Either alone
        can absorb a stray point.
        """
        if self.stated:
            return average_fits(self.fits)
        whole = [choice for choice in self.choices if choice.cut == self.spacings.max()]
        p_value = np.max(
            [self._fit(choice._replace(with_next=False)).p_value for choice in whole], axis=0
        )
        if not self.are_stated:
            p_value = np.minimum(p_value, self._fit(self._line).p_value)
        return average_fits(self.fits)._replace(p_value=p_value)

    @property
    def details(self) -> LimitFits:
        """Return the points and the models, for the tables and figures."""
        units = np.r_[1, np.tile(self.spacings.max() ** self.powers, self.groups.max() + 1)]
        return LimitFits(
            powers=self.powers,
            places=self.spacings,
            groups=self.groups,
            slopes=(self.mean.parameters / units)[:, 1:].reshape(
                len(self.points.values), -1, len(self.powers)
            ),
            points=np.array([[result.rho, result.total] for result in self.results]),
            model_orders=np.array([choice.orders for choice in self.choices]),
            model_cut=np.array([choice.cut for choice in self.choices]),
            **tabulate_models(self.fits, self.mean, units),
        )
