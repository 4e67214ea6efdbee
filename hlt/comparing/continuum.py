"""a → 0: ρ_r(a) = ρ + Σ c_rk·a^(p_k) for each regularisation r, with one limit for all."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Discriminator, Field, Tag

from hlt.arrays import Floats, Integers
from hlt.comparing.averaging import POOR_FIT
from hlt.comparing.kind import Kind
from hlt.comparing.linear import combination, combined_sources
from hlt.comparing.members import Member
from hlt.comparing.spacing_fits import ALIKE, SpacingFits
from hlt.comparing.truth import with_truth
from hlt.config.comparisons import Names
from hlt.config.fields import Text, split_quantity
from hlt.config.outlines import Outline, require_alike
from hlt.config.settings import Powers
from hlt.errors import HltError, warn
from hlt.plots.chart import Curve, Panel, as_text
from hlt.plots.comparisons import exact_limit, limit_panel, some_energies
from hlt.plots.integrals import quoted
from hlt.plots.spectra import density_label, describe, some_widths
from hlt.results.budget import size_of
from hlt.results.record import Result

_FARTHEST = 3.0
"""In errors of the limit: how far it may lie from the nearest result at a finest spacing."""
_SHORTEST_LEVER = 1.4
"""The least ratio of a², from the finest spacing to the coarsest."""


def _shape(value: Any) -> str:
    return "<many>" if isinstance(value, dict) else "<one>"


class Continuum(Kind):
    of: Annotated[  # type: ignore[assignment]
        Annotated[Names, Tag("<one>")]
        | Annotated[dict[Text, Names], Field(min_length=1, max_length=4), Tag("<many>")],
        Discriminator(_shape),
    ]
    """It may have a list for each regularisation, as in `{tm: [A.tm, B.tm], os: [A.os, B.os]}`."""
    powers: Powers | None = None
    """The powers of a, in place of 2 and 4."""

    COUNT = 1, 100
    IS_CORRELATED = TAKES_INTEGRALS = True

    @property
    def groups(self) -> dict[str, list[str]]:
        return self.of if isinstance(self.of, dict) else {"": self.of}

    @property
    def members(self) -> list[str]:
        return [name for names in self.groups.values() for name in names]

    def expected(self, members: Sequence[Outline]) -> Outline:
        if not all(member.in_mev for member in members):
            raise HltError("A continuum limit needs `units: physical`, and `dimension`.")
        require_alike(members)
        if lacking := [member.name for member in members if member.lattice_spacing is None]:
            raise HltError(
                f"'{lacking[0]}' has no `lattice_spacing`, or is a continuum limit already."
            )
        spacings, needed = iter(m.lattice_spacing for m in members), len(self.powers or [2])
        groups = {name: {next(spacings) for _ in own} for name, own in self.groups.items()}
        lead = f"A fit with {needed} power{'s' * (needed > 1)} of a needs"
        if (count := len(set().union(*groups.values()))) < needed + 2:
            raise HltError(
                f"{lead} {needed + 2} different lattice spacings, so that its quality can be "
                f"judged. There {'are' if count > 1 else 'is'} {count}."
            )
        for name, own in groups.items():
            if len(own) <= needed:
                raise HltError(
                    f"{lead} {needed + 1} spacings of each regularisation, but '{name}' has "
                    f"{len(own)}."
                )
        return replace(members[0], lattice_spacing=None, volume=None)

    def _places(self, members: list[Member]) -> tuple[Floats, Integers]:
        """Each member's spacing, and the position of its regularisation."""
        groups = [k for k, names in enumerate(self.groups.values()) for _ in names]
        return np.array(
            [split_quantity(m.spectra[0].lattice_spacing)[0] for m in members]
        ), np.array(groups)

    def results(self, members: list[Member]) -> list[Result]:
        (spacings, groups), powers = self._places(members), np.sort(self.powers or [2.0, 4.0])
        source, volume = (
            f"continuum {', '.join(own.key for own in members)}",
            _common_volume(members, spacings),
        )
        limits = [
            _limit(SpacingFits(results, spacings, groups, powers, bool(self.powers)), source)
            for results in zip(*(member.spectra for member in members), strict=True)
        ]
        return [with_truth(replace(own, volume=volume), members, self) for own in limits]

    def panels(
        self, members: list[Member], results: list[Result], titles: list[str]
    ) -> list[Panel]:
        fits = [self._fit_panel(members, results[0], row) for row in some_energies(results[0], 3)]
        return [
            *fits,
            *map(limit_panel, some_widths(results, 4 - len(fits) if len(results) < 3 else 3)),
        ]

    def integral_panel(self, members: list[Member], result: Result, titles: list[str]) -> Panel:
        return replace(self._fit_panel(members, result, 0), ylabel="integral", title=quoted(result))

    def _fit_panel(self, members: list[Member], limit: Result, row: int) -> Panel:
        """ρ against the leading power of a at the smallest width, with the averaged fits."""
        (spacings, groups), details = self._places(members), limit.method.details
        rho, total = np.array([(m.spectra[0].rho[row], m.spectra[0].total[row]) for m in members]).T
        curves, powers = (
            [Curve("limit", 0.0, limit.rho[row], limit.total[row], "points", "k", "s")],
            details["powers"],
        )
        for k, group in enumerate(self.groups):
            grid = np.linspace(0, 1.02 * spacings[own := groups == k].max(), 60)
            fitted = limit.rho[row] + grid[:, None] ** powers @ details["slopes"][row, k]
            label, colour = " " + as_text(group or "lattice"), f"C{k + 1}"
            curves += [
                Curve(
                    label,
                    spacings[own] ** powers[0],
                    rho[own],
                    total[own],
                    "points",
                    colour,
                    "oD^v"[k],
                ),
                Curve(f"{label}, averaged fit", grid ** powers[0], fitted, colour=colour),
            ]
        power = f"^{{{powers[0]:g}}}" * bool(powers[0] != 1)
        title = rf"$E_*$ = {limit.energy[row]:.4g} MeV, {describe(limit, recipe=False)}"
        return Panel(
            rf"$a{power}$ [fm${{}}{power}$]",
            density_label(limit),
            curves + exact_limit(limit, row),
            title,
        )


def _limit(fits: SpacingFits, source: str) -> Result:
    results, spacings, groups, powers = fits.results, fits.spacings, fits.groups, fits.powers
    mean, values = fits.mean, fits.values
    sources = combined_sources(results, mean.weights, ALIKE) | {source: mean.spread[None]}
    limit = replace(
        combination(results, mean.weights, sources), lattice_spacing=None, scale_error=0.0
    )
    finest = [a == spacings[groups == k].min() for a, k in zip(spacings, groups, strict=True)]
    distance = np.abs(values[:, finest] - limit.rho[:, None]).min(axis=1)
    # An input's error moves the limit together with the data, and so does not count here.
    unit = np.sqrt(np.maximum(limit.total**2 - size_of(sources, "scale", "normalisation") ** 2, 0))
    is_short = (spacings.max() / spacings.min()) ** 2 < _SHORTEST_LEVER
    slopes = mean.parameters[:, 1:].reshape(len(values), -1, len(powers)) / spacings.max() ** powers
    return limit.with_method(
        p_value=mean.p_value, details={"powers": powers, "slopes": slopes}
    ).flagged(
        poor_continuum_fit=mean.p_value < POOR_FIT,
        long_extrapolation=(distance > _FARTHEST * unit) | is_short,
    )


def _common_volume(members: list[Member], spacings: Floats) -> float | None:
    """L in fm, where all know theirs."""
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
