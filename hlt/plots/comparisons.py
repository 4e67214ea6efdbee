"""Figures of comparisons across ensembles."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hlt.arrays import Integers
from hlt.comparing.matching import Member
from hlt.config.comparisons import Comparison
from hlt.config.fields import split_quantity
from hlt.inverse.kernels import has_unitless_width
from hlt.plots.budget import budget_chart
from hlt.plots.chart import Chart, Curve, Panel, as_text, grid
from hlt.plots.spectra import (
    density_label,
    describe,
    hatchings,
    overlay_panel,
    some_widths,
    spectrum_panel,
    truth_curves,
)
from hlt.results.record import Result


def comparison_charts(
    comparison: Comparison, members: list[Member], results: list[Result], titles: Sequence[str]
) -> dict[str, Chart | None]:
    """`titles` stand for the members."""
    if comparison.units == "lattice":
        # So that the axes are in the units of the table.
        def plain(spectra: list[Result]) -> list[Result]:
            return [s if s.units == "MeV" else replace(s, lattice_spacing=None) for s in spectra]

        members = [replace(member, spectra=plain(member.spectra)) for member in members]
        results = plain(results)
    charts = {
        "comparison": grid(_panels(comparison, members, results, titles)),
        "budget": budget_chart(results) if results else None,
    }
    history = [*members[0].provenance.settings.get("comparisons", []), comparison.recorded()]
    power = next((own["dimension"] for own in history if own["units"] == "physical"), None)
    if not isinstance(power, float):
        return charts
    unit = "dimensionless" if power == 0 else "MeV" if power == 1 else f"MeV$^{{{power:g}}}$"

    def named(panel: Panel) -> Panel:
        return replace(panel, ylabel=panel.ylabel.replace("physical units", unit))

    return {n: c and replace(c, panels=list(map(named, c.panels))) for n, c in charts.items()}


def _panels(
    comparison: Comparison, members: list[Member], results: list[Result], titles: Sequence[str]
) -> list[Panel]:
    if comparison.kind == "zero-width":
        return [_limit_panel(results[0]), _width_panel(members[0], results[0])]
    if comparison.kind == "difference":
        minus = as_text(" − ".join(titles))
        return [replace(p, title=f"{minus}\n{p.title}") for p in map(spectrum_panel, results)]
    if comparison.kind == "sum":
        return list(map(spectrum_panel, some_widths(results)))
    if comparison.kind == "continuum":
        rows = _some_energies(results[0], 3)
        fits = [_spacing_panel(comparison, members, results[0], row) for row in rows]
        return [
            *fits,
            *map(_limit_panel, some_widths(results, 4 - len(fits) if len(results) < 3 else 3)),
        ]
    # A legend drops a label that starts with an underscore, and shows equal ones once.
    labels = [
        " " + as_text(title if titles.count(title) == 1 else f"{title} ({member.name})")
        for title, member in zip(titles, members, strict=True)
    ]
    panels, widths = [], [spectrum.sigma for spectrum in members[0].spectra]
    for first in some_widths(members[0].spectra) if results else members[0].spectra:
        spectra = [member.spectra[widths.index(first.sigma)] for member in members]
        panel = overlay_panel(dict(zip(labels, spectra, strict=True)), describe(first))
        marked = [h._replace(label=f"{h.label}, in any") for s in spectra for h in hatchings(s)]
        panels.append(replace(panel, marked=marked))
        panels += [_limit_panel(results[widths.index(first.sigma)])] if results else []
    return panels


def _limit_panel(result: Result) -> Panel:
    panel = spectrum_panel(result)
    limits = r", $L\to\infty$" * (result.volume == np.inf) + r", $a\to0$" * (
        "long_extrapolation" in result.flags
    )
    return replace(panel, title=describe(result, recipe=not limits) + limits)


def _some_energies(result: Result, count: int) -> Integers:
    """Those without a flag, if there are enough."""
    sound = np.flatnonzero(np.isfinite(result.rho) & ~result.poor_match & ~result.poor_fit)
    rows = sound if len(sound) >= count else np.arange(len(result.rho))
    return rows[np.unique(np.round(np.linspace(0, len(rows) - 1, count)).astype(int))]


def _spacing_panel(comparison: Comparison, members: list[Member], limit: Result, row: int) -> Panel:
    """ρ against the leading power of a at the smallest width, with the averaged fits."""
    by_name, powers = (
        {member.name: member.spectra[0] for member in members},
        limit.details["powers"],
    )
    curves = [Curve("limit", 0.0, limit.rho[row], limit.total[row], "points", "k", "s")]
    for k, (group, names) in enumerate(comparison.groups.items()):
        spacings = np.array([split_quantity(by_name[name].lattice_spacing)[0] for name in names])
        rho, total = np.array([(by_name[n].rho[row], by_name[n].total[row]) for n in names]).T
        grid = np.linspace(0, 1.02 * spacings.max(), 60)
        fitted = limit.rho[row] + grid[:, None] ** powers @ limit.details["slopes"][row, k]
        label, colour = " " + as_text(group or "lattice"), f"C{k + 1}"
        curves += [
            Curve(label, spacings ** powers[0], rho, total, "points", colour, "oD^v"[k]),
            Curve(f"{label}, averaged fit", grid ** powers[0], fitted, colour=colour),
        ]
    if limit.true is not None:
        curves += truth_curves(replace(limit, true=limit.true[[row]]), np.zeros(1), "exact limit")
    power = f"^{{{powers[0]:g}}}" * bool(powers[0] != 1)
    title = rf"$E_*$ = {limit.energy[row]:.4g} MeV, {describe(limit, recipe=False)}"
    return Panel(rf"$a{power}$ [fm${{}}{power}$]", density_label(limit), curves, title)


def _width_panel(member: Member, result: Result) -> Panel:
    """ρ against σ at a few energies, with the averaged fit and its limit."""
    widths = np.array([spectrum.sigma for spectrum in member.spectra])
    sigma, curves = np.linspace(0, 1.03 * widths.max(), 60), []
    for k, row in enumerate(_some_energies(result, 4)):
        rho, total = np.array([(s.rho[row], s.total[row]) for s in (result, *member.spectra)]).T
        fitted = sigma[:, None] ** result.details["powers"] @ result.details["series"][row]
        colour, label = f"C{k}", rf"$E_*$ = {result.energy[row]:.4g}"
        curves += [
            Curve(label, np.r_[0, widths], rho, total, "points", colour, "osD^"[k]),
            Curve("", sigma, fitted, colour=colour),
        ]
        if result.true is not None:
            exact = replace(result, true=result.true[[row]])
            curves += truth_curves(exact, np.zeros(1), "exact limit")
    xlabel = r"$\sigma$ [MeV]" if result.units == "MeV" else r"$a\sigma$"
    xlabel = r"$\sigma$" if has_unitless_width(result.kernel) else xlabel
    return Panel(xlabel, density_label(member.spectra[0]), curves, "the fits")
