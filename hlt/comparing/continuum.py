"""The continuum limit a → 0, from fits with one limit ρ for all regularisations r.

    ρ_r(a) = ρ + Σ_k c_rk·a^(p_k)

The powers p_k are 2 and 4 unless the user gives others. See "The limits" in docs/internals.md.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from hlt import limits
from hlt.arrays import Floats, Integers
from hlt.comparing.averaging import POOR_FIT
from hlt.comparing.fit import AcrossEnsembles, PhysicalPoint
from hlt.comparing.members import Member
from hlt.comparing.spacing_fits import MOST_CUTS, Choice, SpacingFits, can_be_judged
from hlt.comparing.truth import with_truth
from hlt.config.fields import (
    HBAR_C_MEV_FM,
    Index,
    Number,
    Section,
    at_most,
    show,
    split_quantity,
    to_list,
)
from hlt.config.outlines import Outline, require_alike
from hlt.config.values import Powers
from hlt.details import Details
from hlt.errors import HltError, suggest, warn
from hlt.plots.chart import Panel
from hlt.plots.comparisons import limit_panel
from hlt.plots.integrals import label_value, quote_integral
from hlt.plots.limits import spacing_panel
from hlt.plots.spectra import pick_widths
from hlt.results.budget import size_of
from hlt.results.record import Result

_ORDERS = ("constant", "line", "quadratic")
_LAMBDA_MEV = 294.0
"""The logarithms are those of 1/aΛ, with this Λ of four flavours, as ETMC takes them."""
_FARTHEST = 3.0
"""The limit may lie this many of its errors from the nearest result at a finest spacing."""
_SHORTEST_LEVER = 1.4
"""The extrapolation is long unless a² grows by this factor from the finest spacing to the
coarsest."""


class SpacingModel(Section):
    """An entry of `models` has `order` free powers, and drops the `drop` coarsest spacings."""

    order: Annotated[Index, Field(le=6)] = 1
    drop: Index = 0
    prior: bool = False

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if value.lower() not in _ORDERS:
            raise ValueError(f"{show(value)} is not known. {suggest(value, _ORDERS)}")
        return {"order": _ORDERS.index(value.lower())}


class _WithLogarithms(PhysicalPoint):
    """This fit is a continuum limit, whose higher powers are tried only where the data allow."""

    BUDGET_ENTRY, WANTS_ALL_MODELS = "continuum", False


class Continuum(AcrossEnsembles):
    powers: Powers | None = None
    """The powers of a, in place of 2 and 4."""
    models: Annotated[list[SpacingModel], BeforeValidator(to_list), Field(min_length=1)] | None = (
        None
    )
    """Average these models alone: `constant`, `line` or `quadratic` in a², or as in
    `{order: 1, drop: 1, prior: true}`. That has one free power, leaves out the coarsest spacing,
    and adds the next power with its prior."""

    logarithms: (
        Annotated[list[Annotated[Number, Field(ge=-9, le=9)]], at_most(limits.POWERS)] | bool
    ) = False
    """`true` gives a² and a²·log a a free coefficient each. A list of powers Γ, such as
    `[0, -1, -2]`, averages over fits whose leading term is a²·ln(1/aΛ)^Γ, with Λ = 294 MeV."""

    @model_validator(mode="after")
    def _has_one_list_of_models(self) -> Self:
        if self.logarithms and self.models:
            raise ValueError("`logarithms` take no `models`. For your own, use `kind: fit`.")
        return self

    def _as_fit(self, spacings: Floats) -> PhysicalPoint:
        """Return the `kind: fit` that `logarithms` stand for, with more and fewer powers."""
        first, *further = (f"a^{power:g}" for power in sorted(self.powers or [2, 4]))
        logarithm = f"log({HBAR_C_MEV_FM / _LAMBDA_MEV:.4f} / a)"
        leading: list[Any] = [[first, f"{first} * {logarithm}"]]
        if isinstance(self.logarithms, list):
            leading = [
                f"{first} * {logarithm}^{power:g}" if power else first for power in self.logarithms
            ]
        terms = [leading, [further[:count] for count in range(len(further) + 1)]]
        cuts = {"a": np.unique(spacings)[::-1][1 : 1 + MOST_CUTS].tolist()}
        shown = self.model_dump(include={"journal"})
        return _WithLogarithms.parse(
            {"kind": "fit", "of": self.of, "terms": terms, "cuts": cuts} | shown
        )

    def expected(self, members: Sequence[Outline]) -> Outline:
        """Return the outline of the limit, or refuse members with too few spacings to judge a
        fit."""
        if not all(member.in_mev for member in members):
            raise HltError("A continuum limit needs `units: physical`, and `dimension`.")
        require_alike(members)
        if lacking := [member.name for member in members if member.lattice_spacing is None]:
            raise HltError(
                f"'{lacking[0]}' has no `lattice_spacing`, or is a continuum limit already."
            )
        spacings, needed = (
            iter(member.lattice_spacing for member in members),
            len(self.powers or [2]) + (self.logarithms is True),
        )
        groups = {name: {next(spacings) for _ in names} for name, names in self.groups.items()}
        lead = f"A fit with {needed} power{'s' * (needed > 1)} of a needs"
        if (count := len(set().union(*groups.values()))) < needed + 2:
            raise HltError(
                f"{lead} {needed + 2} different lattice spacings, so that its quality can be "
                f"judged. There {'are' if count > 1 else 'is'} {count}."
            )
        for name, distinct in groups.items():
            if len(distinct) <= needed:
                raise HltError(
                    f"{lead} {needed + 1} spacings of each regularisation, but '{name}' has "
                    f"{len(distinct)}."
                )
        self._stated_choices(*self._locate_members(members))
        return replace(members[0], lattice_spacing=None, volume=None)

    def _stated_choices(self, spacings: Floats, groups: Integers) -> list[Choice]:
        """Return the user's `models` as choices of a fit, or refuse one that cannot be judged."""
        cuts, choices = [*np.unique(spacings)[::-1].tolist(), 0.0], []
        for model in self.models or ():
            cut = cuts[min(model.drop, len(cuts) - 1)]
            choices.append(Choice((model.order,) * len(self.groups), cut, model.prior))
            if model.order > len(self.powers or [2, 4]):
                raise HltError(f"A model of order {model.order} needs that many `powers`.")
            if model.prior and not 0 < model.order < len(self.powers or [2, 4]):
                raise HltError(
                    "`prior` adds the power after the free ones, so `order` must be at least 1, "
                    "and below the number of `powers`."
                )
            if not can_be_judged(choices[-1], spacings, groups):
                raise HltError(
                    f"A model of order {model.order} needs {max(model.order, 1) + 2} spacings "
                    "besides those that it drops, so that its quality can be judged."
                )
        return choices

    def _locate_members(self, members: Sequence[Outline]) -> tuple[Floats, Integers]:
        """Return each member's spacing in fm, and the position of its regularisation."""
        spacings = [split_quantity(member.lattice_spacing)[0] for member in members]
        return np.array(spacings), self.positions

    def results(self, members: list[Member]) -> list[Result]:
        spacings, groups = self._locate_members([member.outline for member in members])
        powers, choices = np.sort(self.powers or [2.0, 4.0]), self._stated_choices(spacings, groups)
        source = f"continuum {', '.join(member.key for member in members)}"
        volume = _common_volume(members, spacings)
        by_width = zip(*(member.spectra for member in members), strict=True)
        fits = (
            SpacingFits(each, spacings, groups, powers, bool(self.powers), choices)
            for each in by_width
        )
        if self.logarithms:
            results = self._as_fit(spacings).results(members)
        else:
            results = [_take_limit(fit, source) for fit in fits]
        return [with_truth(replace(limit, volume=volume), members, self) for limit in results]

    def panels(
        self, members: list[Member], results: list[Result], titles: list[str]
    ) -> list[Panel]:
        if self.logarithms:
            return self._as_fit(np.empty(0)).panels(members, results, titles)
        rows = self.rows_to_show(results[0], 3)
        fits = [spacing_panel(results[0], row, titles, list(self.groups)) for row in rows]
        return [*fits, *map(limit_panel, pick_widths(results, 1 if len(results) < 3 else 3))]

    def number_panels(
        self, members: list[Member], result: Result, titles: list[str]
    ) -> list[Panel]:
        if self.logarithms:
            return self._as_fit(np.empty(0)).number_panels(members, result, titles)
        panel = spacing_panel(result, 0, titles, list(self.groups))
        return [replace(panel, ylabel=label_value(result), title=quote_integral(result))]


def _take_limit(fits: SpacingFits, source: str) -> Result:
    """Return the averaged limit at one width, flagged where it fits poorly or reaches far."""
    spacings, groups, mean, values = fits.spacings, fits.groups, fits.mean, fits.points.values
    limit = fits.points.take_limit(fits.fits, mean, source)
    limit = replace(limit, lattice_spacing=None, scale_error=0.0)
    finest = [a == spacings[groups == k].min() for a, k in zip(spacings, groups, strict=True)]
    distance = np.abs(values[:, finest] - limit.rho[:, None]).min(axis=1)
    # An input's error moves the limit together with the data, and so does not count here.
    inputs = size_of(limit.errors.systematic, "scale", "normalisation", "variations", "stated")
    unit = np.sqrt(np.maximum(limit.total**2 - inputs**2, 0))
    is_short = (spacings.max() / spacings.min()) ** 2 < _SHORTEST_LEVER
    return limit.with_method(p_value=mean.p_value, details=Details(fits=fits.details)).flagged(
        poor_continuum_fit=mean.p_value < POOR_FIT,
        long_extrapolation=(distance > _FARTHEST * unit) | is_short,
    )


def _common_volume(members: list[Member], spacings: Floats) -> float | None:
    """Return the mean L in fm if all members know theirs, and warn if they differ by over 10%."""
    volumes = [member.spectra[0].volume for member in members]
    if None in volumes:
        return None
    sizes = np.array(volumes) * spacings
    if math.isfinite(sizes.min()) and sizes.max() > 1.1 * sizes.min():
        warn(
            "unlike-volumes",
            f"L runs from {sizes.min():.3g} to {sizes.max():.3g} fm. Take L → ∞ first.",
        )
    return float(sizes.mean())
