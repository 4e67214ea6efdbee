"""The limit σ → 0, from correlated fits over the widths at each energy.

    ρ(σ) = ρ + Σ_k c_k·σ^(p_k)

The powers p_k are those of the kernel's smearing error. See "The limits" in docs/internals.md.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from hlt.arrays import TINY, Flags, Floats, masked
from hlt.comparing.averaging import (
    POOR_FIT,
    Fit,
    Model,
    average_fits,
    build_covariance,
    fit_model,
    tabulate_models,
)
from hlt.comparing.kind import Kind
from hlt.comparing.members import Member
from hlt.comparing.truth import with_truth
from hlt.config.fields import Count, Energy, split_quantity, to_list
from hlt.config.outlines import Outline
from hlt.config.units import warn_if_mixed
from hlt.config.values import Powers
from hlt.details import Details, LimitFits
from hlt.errors import HltError, warn
from hlt.inverse.kernels import KERNELS, width_in_energy
from hlt.plots.chart import Panel
from hlt.plots.comparisons import limit_panel
from hlt.plots.limits import width_panel
from hlt.results.budget import Sources, entry_of
from hlt.results.propagation import combine_linearly
from hlt.results.record import Result
from hlt.widths import as_column, tabulate_widths

_COMMON = ("volume", "continuum", "momenta", "models")
"""These errors are estimated anew at each width, but are one error."""
_CLEAR_OF_A_THRESHOLD = 2.0
"""An energy is flagged within this many of the smallest widths from a threshold."""
_BEYOND_NOISE = 1.25
"""The first term of the series counts as varying only beyond this many of its errors."""
_NEARBY = 1.5
"""Energies within this many of the smallest widths count as near each other."""
_LONGEST = 0.11
"""The change from the smallest width to the limit may be this share of ρ, or it is unsettled."""


class ZeroWidth(Kind):
    terms: Annotated[Count, Field(le=3)] | None = None
    """How many powers of σ to fit. By default the orders are averaged."""
    powers: Powers | None = None
    """The powers of σ to fit, in place of the kernel's own series."""
    thresholds: Annotated[list[Energy], BeforeValidator(to_list)] | None = None
    """Energies where ρ is not smooth. The limit is flagged near them."""

    COUNT = 1, 1
    HAS_MODELS = True

    def _choose_series(self, member: Outline) -> tuple[list[float], Sequence[int]]:
        """Return the known powers of σ, and how many of them each fit has."""
        known, count = list(self.powers or member.series), member.width_count
        if not known:
            raise HltError(f"The kernel {member.kernel} has no known series in σ. Give `powers`.")
        terms = max(self.terms or (len(known) if self.powers else min(2, count - 2, len(known))), 1)
        if count < terms + 2 or terms > len(known):
            raise HltError(
                f"A fit with {terms} powers of σ needs that many `powers`, and {terms + 2} widths "
                f"in `sigma`, so that its quality can be judged. There are {count}."
            )
        return known, [terms] if self.terms or self.powers else range(1, len(known) + 1)

    def _thresholds(self, member: Outline) -> list[float]:
        """Return `thresholds` in the units of the member. A plain number is in those already."""
        if any(split_quantity(energy)[1] == "m0" for energy in self.thresholds or []):
            raise HltError("Give `thresholds` as numbers, or in MeV or GeV.")
        return [member.units(energy, "thresholds") for energy in self.thresholds or []]

    def expected(self, members: Sequence[Outline]) -> Outline:
        self._choose_series(members[0])
        self._thresholds(members[0])
        if (widths := members[0].widths) is not None and widths.ndim > 1:
            ratios = widths / widths[-1]
            if not np.allclose(ratios, ratios[:, :1], 1e-6, 0):
                raise HltError(
                    "For σ → 0, the widths must have the same ratios at all energies, as in "
                    "`sigma: [0.2 E, 0.3 E, 0.4 E]`."
                )
        return replace(members[0], width_count=1, widths=np.zeros(1))

    def results(self, members: list[Member]) -> list[Result]:
        (member,), first = members, members[0].spectra[0]
        reach = width_in_energy(first.kernel, first.energy, first.sigma)
        limit = _take_limit(member, *self._choose_series(member.outline), reach)
        gaps = np.sort(np.abs(first.energy - first.energy[:, None]), axis=1)[:, 1:2]
        is_peak = first.kernel in KERNELS and KERNELS[first.kernel].is_peak
        if is_peak and self.thresholds is None and not (gaps.size and (gaps[:, 0] <= reach).all()):
            warn(
                "sparse-energies",
                "The energies are further apart than the smallest width, so a threshold near them "
                "may go unnoticed. Add energies, or give `thresholds`, which may be an empty list.",
            )
        if first.volume is not None and math.isfinite(first.volume):
            warn(
                "finite-volume",
                f"σ → 0 is taken at L = {first.volume:g}. Take the infinite-volume limit first.",
            )
        warn_if_mixed("thresholds", self.thresholds or [])
        thresholds = np.array([*self._thresholds(member.outline), *filter(None, first.onsets)])
        is_near = np.abs(first.energy - thresholds[:, None]) < _CLEAR_OF_A_THRESHOLD * reach
        limit = limit.flagged(
            near_threshold=is_near.any(axis=0), unsettled=_is_unsettled(limit, first, reach)
        )
        return [with_truth(limit, members, self)]

    def panels(
        self, members: list[Member], results: list[Result], titles: list[str]
    ) -> list[Panel]:
        """Return the limit against the energy, if it has several, and a few fits against σ."""
        (limit,) = results
        fits = width_panel(limit, self.rows_to_show(limit, 4))
        return [limit_panel(limit), fits] if len(limit.energy) > 1 else [fits]


def _take_limit(
    member: Member, powers: list[float], orders: Sequence[int], reach: Floats
) -> Result:
    """Return the average over fits of each order, with and without the largest widths.

    They weight the widths by their covariance, but with the errors of reconstruction on its
    diagonal: with their correlations, the weights would lean on differences between widths that a
    short series cannot follow. The limit's error does use those correlations.
    """
    spectra, series = member.spectra, np.array([0.0, *powers])
    first, widest = spectra[0], spectra[-1]
    widths = tabulate_widths(spectrum.sigma for spectrum in spectra)
    design = (_list_ratios(spectra)[:, None] / _list_ratios(spectra)[-1]) ** series
    units = as_column(widths[-1]) ** series
    values = np.stack([spectrum.rho for spectrum in spectra], axis=-1)
    matrix = build_covariance(spectra, apart=["reconstruction"], omit=_COMMON)

    def fit_widths(order: int, count: int) -> Fit:
        """Fit the first `order` powers to the `count` smallest widths."""
        model = Model(design * (np.arange(len(series)) <= order), np.arange(len(widths)) < count)
        return fit_model(model, values, matrix)

    choices = [(k, n) for k in orders for n in range(k + 2, len(widths) + 1)]
    fits = [fit_widths(*choice) for choice in choices]
    mean = average_fits(fits)
    # What one more power would change, or one fewer at the end of the series.
    beside = [fit_widths(k + 1 if k < len(powers) else k - 1, n) for k, n in choices]
    changes = [
        two.parameters[:, 0] - one.parameters[:, 0] for one, two in zip(fits, beside, strict=True)
    ]
    # A change may pass through 0 at one energy, though the bias there does not.
    truncation = _largest_nearby(
        np.abs((mean.chances * changes).sum(axis=0)), first, reach * _NEARBY
    )

    alike = 0.0 if first.method.across_widths == "same" else None
    limit = combine_linearly(mean.weights, spectra, alike)
    roughness = _roughness(spectra, powers[0], reach * _NEARBY)
    error = np.linalg.norm([mean.spread, np.maximum(truncation, roughness)], axis=0)
    sources = (
        limit.errors.systematic
        | _largest_common_errors(spectra)
        | {f"width {member.key}": error[None]}
    )
    limit = limit.with_sources(sources)
    if "unresolved" not in widest.flags:
        # The limit is as well matched as the easiest of its widths.
        del limit.flags["unresolved"]
    # The widths of one recipe share their slices, so their coefficients combine as ρ does.
    coefficients = [spectrum.method.coefficients for spectrum in spectra]
    details = LimitFits(
        powers=series,
        places=widths,
        series=mean.parameters / units,
        points=np.array([[spectrum.rho, spectrum.total] for spectrum in spectra]),
        model_orders=np.array([[order] for order, _ in choices]),
        model_cut=np.array([widths[count - 1] for _, count in choices]),
        **tabulate_models(fits, mean, units),
    )
    ground = first.ground._replace(share=None, onsets=limit.ground.onsets)
    return (
        replace(limit, sigma=0.0, sigma_rule="", ground=ground)
        .flagged(poor_width_fit=mean.p_value < POOR_FIT)
        .with_method(
            **{key: getattr(widest.method, key) for key in ("delta", "mismatch", "times")},
            coefficients=np.einsum("we...,ew->e...", coefficients, mean.weights),
            p_value=mean.p_value,
            details=Details(fits=details),
        )
    )


def _list_ratios(spectra: list[Result]) -> Floats:
    """Return each width over the smallest, which is the same at all energies."""
    return np.array([spectrum.width_at(0) / spectra[0].width_at(0) for spectrum in spectra])


def _largest_common_errors(spectra: list[Result]) -> Sources:
    """Return the `_COMMON` sources, at each energy from the width where they are largest."""
    by_width, common = [spectrum.errors.systematic for spectrum in spectra], {}
    for name in (name for name in by_width[0] if entry_of(name) in _COMMON):
        rows = np.array([sources[name] for sources in by_width])
        common[name] = np.take_along_axis(rows, np.abs(rows).argmax(axis=0)[None], axis=0)[0]
    return common


def _largest_nearby(values: Floats, spectrum: Result, reach: Floats) -> Floats:
    """Return at each energy the largest of the values within `reach` of it."""
    is_near = np.abs(spectrum.energy - spectrum.energy[:, None]) <= reach[:, None]
    return masked(np.where(is_near, np.nan_to_num(values), 0).max(axis=1), values)


def _roughness(spectra: list[Result], power: float, reach: Floats) -> Floats:
    """Return twice the range of the series' first term among near energies, beyond its noise.

    That term hardly varies where ρ is smooth. At a threshold it swings through 0, so the fits find
    nothing to extrapolate there, though the limit is far from every width.
    """
    first = spectra[0]
    k = 1 + int(np.argmin(np.abs((ratios := _list_ratios(spectra))[1:] - 2)))
    wider, weights = spectra[k], np.array([1, -1]) / (ratios[k] ** power - 1)
    term = weights @ [first.rho, wider.rho]
    variance = build_covariance([first, wider], omit=_COMMON) @ weights @ weights
    margin = _BEYOND_NOISE * np.sqrt(np.abs(variance))
    is_near = np.abs(first.energy - first.energy[:, None]) <= reach[:, None]
    highest, minus_lowest = (
        np.where(is_near & np.isfinite(edge), edge, -np.inf).max(axis=1)
        for edge in (term - margin, -term - margin)
    )
    return 2 * np.maximum(highest + minus_lowest, 0)


def _is_unsettled(limit: Result, narrowest: Result, reach: Floats) -> Flags:
    """Flag where ρ still changes fast with σ, and so has structure that no width resolves."""
    change, errors = np.abs(limit.rho - narrowest.rho), limit.budget
    # Where the noise explains the change, the error covers it.
    change *= change > np.hypot(errors["statistics"], errors.get("reconstruction", 0))
    share = change / (np.maximum(np.abs(narrowest.rho), np.abs(limit.rho)) + TINY)
    return _largest_nearby(share, limit, reach) > _LONGEST
