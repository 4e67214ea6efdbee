"""Figures of the result: the spectral density and the smearing functions."""

from dataclasses import replace
from itertools import cycle

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.details import SmearingCurves
from hlt.inverse.kernels import has_unitless_width
from hlt.plots.chart import (
    DENSITY,
    ENERGY,
    Chart,
    Curve,
    Hatching,
    Panel,
    arrange_in_grid,
    escape_dollars,
    find_range,
    sorted_curve,
)
from hlt.quantity import list_widths
from hlt.results.record import LIMIT_FLAGS, Result
from hlt.widths import Sigma, describe_width, find_share, has_width, identify_width

POOR = "poor match to the kernel"
PRIOR = "the prior decides"
FEWEST_FOR_A_BAND = 12
_OTHER_QUANTITIES = {
    "inclusive-rate": r"$\Gamma/(G_F^2|V|^2)$ [lattice units]",
    "inclusive-lepton-energy": r"$\langle E_l\rangle$ [lattice units]",
}


def label_width(sigma: Sigma, energies: Floats, mev: float | None = None) -> str:
    """Return the width for a title: as a share of E⋆, in MeV by this factor, or as it is."""
    if share := find_share(sigma, energies):
        return rf"$\sigma$ = {share:.3g} $E_*$"
    if mev:
        return rf"$\sigma$ = {describe_width(sigma * mev, energies, 4)} MeV"
    return rf"$a\sigma$ = {describe_width(sigma, energies)}"


def describe_result(spectrum: Result, recipe: bool = True) -> str:
    """Return the recipe, the kernel and the width, for a panel's title."""
    if spectrum.kernel == "own":
        return spectrum.recipe
    width = label_width(spectrum.sigma, spectrum.energy, spectrum.mev)
    if has_unitless_width(spectrum.kernel):
        width = rf"$\sigma$ = {spectrum.describe_width()}"
    kernel = escape_dollars(spectrum.kernel) + (
        rf" of $E^{{{spectrum.weight:g}}}\rho$" if spectrum.weight else ""
    )
    return ", ".join(
        [spectrum.recipe] * recipe
        + [kernel, width if has_width(spectrum.sigma) else r"$\sigma\to0$"]
    )


def energy_axis(spectrum: Result) -> tuple[str, Floats]:
    """Return the label and the values of the energy axis, in MeV if the spacing is known."""
    scale = spectrum.mev
    return (r"$E_*$ [MeV]", spectrum.energy * scale) if scale else (ENERGY, spectrum.energy)


def result_curves(
    spectrum: Result, x: Floats, label: str = "", colour: str = "C0", marker: str = "o"
) -> list[Curve]:
    """Return the curves of ρ with its total error, as points or, if there are many, as a band.

    Without a `label` the result is alone in its panel, and its statistical error is shown too.
    """
    rho, stat, total = spectrum.rho, spectrum.stat, spectrum.total
    if len(x) < FEWEST_FOR_A_BAND:
        curves = [sorted_curve(label or "total error", x, rho, total, "points", colour, marker)]
        inner = sorted_curve("statistical error", x, rho, stat, "points", "C4", "_")
    else:
        curves = [
            sorted_curve(label or "total error", x, rho, total, "band", colour),
            sorted_curve("", x, rho, None, "line", colour),
        ]
        inner = sorted_curve("statistical error", x, rho, stat, "dark band", "C4")
    return curves if label or not len(spectrum.errors.samples) else [curves[0], inner, *curves[1:]]


def truth_curves(spectrum: Result, x: Floats) -> list[Curve]:
    """Return the curve of a model's exact smeared density, or nothing for real data."""
    if spectrum.true is None:
        return []
    kind = "points" if len(x) < FEWEST_FOR_A_BAND else "dashed"
    return [sorted_curve("exact", x, spectrum.true, None, kind, "k", "x")]


def bound_curves(spectrum: Result, x: Floats) -> list[Curve]:
    """Return the band and the two edges of the bounds for ρ ≥ 0, if the result has them."""
    if (bounds := spectrum.bounds) is None or bounds.lower is None or bounds.upper is None:
        return []
    label = rf"{bounds.confidence:.0%} bounds for $\rho\geq0$"
    lower, upper = bounds.lower, bounds.upper
    return [
        sorted_curve(label, x, (lower + upper) / 2, (upper - lower) / 2, "band", "0.6"),
        *(sorted_curve("", x, edge, None, "dotted", "0.3") for edge in (lower, upper)),
    ]


def density_limits(spectra: list[Result]) -> tuple[float, float] | None:
    """Return a range of ρ that holds 0, the results, and their errors above E₀.

    Below E₀ the paper's error can be enormous, so there it may leave the frame.
    """
    parts: list[Floats] = [np.zeros(1)]
    for spectrum in spectra:
        above = spectrum.energy >= spectrum.e0
        above = above if above.any() else ~above
        parts += [
            spectrum.rho,
            *((spectrum.rho + sign * spectrum.total)[above] for sign in (1, -1)),
        ]
        parts += [] if spectrum.true is None else [spectrum.true]
    return find_range(*parts)


def density_label(spectrum: Result) -> str:
    """Return the label of the axis of ρ, with its units."""
    label = DENSITY if has_width(spectrum.sigma) else r"$\rho(E_*)$ [lattice units]"
    label = _OTHER_QUANTITIES.get(spectrum.kernel, label)
    return label.replace("lattice", "physical") if spectrum.units == "MeV" else label


def list_hatchings(spectrum: Result) -> list[Hatching]:
    """Return the hatchings of a result: where the data do not decide it, and each flag of a
    limit."""
    x, is_prior = energy_axis(spectrum)[1], spectrum.recipe == "calibrated"
    patterns = dict(zip(LIMIT_FLAGS, cycle(["||", "--", "xx", "++", "oo", ".."]), strict=False))
    poor = Hatching(
        PRIOR if is_prior else POOR, x, spectrum.poor_match, ("\\" if is_prior else "/") * 3
    )
    return [
        poor,
        *(
            Hatching(LIMIT_FLAGS[name], x, flags, patterns[name])
            for name, flags in spectrum.limit_flags.items()
        ),
    ]


def _keep_widths(spectra: list[Result], widths: list[Sigma]) -> list[Result]:
    """Return the results that have one of these widths, and those that have none at all."""
    keys = set(map(identify_width, widths))
    return [s for s in spectra if identify_width(s.sigma) in keys or s.kernel == "own"]


def pick_widths(spectra: list[Result], most: int = 3) -> list[Result]:
    """Return the results at a few widths, evenly spread from the first to the last.

    A result without a width is always kept.
    """
    widths = list_widths(spectra)
    shown = [widths[round(k)] for k in np.linspace(0, len(widths) - 1, most if widths else 0)]
    return _keep_widths(spectra, shown)


def spectrum_panel(spectrum: Result) -> Panel:
    """Return the panel of one density, with its errors, bounds, exact values and hatchings."""
    xlabel, x = energy_axis(spectrum)
    curves = bound_curves(spectrum, x) + result_curves(spectrum, x) + truth_curves(spectrum, x)
    return Panel(
        xlabel,
        density_label(spectrum),
        curves,
        describe_result(spectrum),
        ylim=density_limits([spectrum]),
        marked=list_hatchings(spectrum),
    )


def _count_columns(spectra: list[Result]) -> int:
    """Return three if the widths then fill whole rows of panels, and otherwise two."""
    return 3 if len(list_widths(spectra)) % 3 == 0 else 2


def spectrum_chart(spectra: list[Result]) -> Chart:
    """Return a chart with a panel for each density."""
    return arrange_in_grid(list(map(spectrum_panel, spectra)), _count_columns(spectra))


def overlay_panel(labelled: dict[str, Result], title: str) -> Panel:
    """Return a panel with these densities on top of each other, each under its label."""
    spectra = list(labelled.values())
    xlabel, x = energy_axis(spectra[0])
    curves = bound_curves(spectra[0], x)
    for k, (label, spectrum) in enumerate(labelled.items()):
        energies = energy_axis(spectrum)[1]
        curves += result_curves(spectrum, energies, label, f"C{k % 7}", "osD^v<>"[k % 7])
    return Panel(xlabel, density_label(spectra[0]), curves, title, ylim=density_limits(spectra))


def ratio_panel(labelled: dict[str, Result], title: str) -> Panel:
    """Return a panel with each density and its error, divided by the central value of the first.

    Nothing is drawn where the first is within two errors of 0.
    """
    first, curves, sizes = next(iter(labelled.values())), [], []
    xlabel, x = energy_axis(first)
    order = np.argsort(x)
    arrange_in_grid = x[order] * (1 + 1e-9 * np.linspace(-1, 1, len(x)))
    for k, (label, spectrum) in enumerate(labelled.items()):
        places = energy_axis(spectrum)[1]
        unit, error = (
            np.interp(places, arrange_in_grid, y[order], np.nan, np.nan)
            for y in (first.rho, first.total)
        )
        unit = np.where(np.abs(unit) > 2 * error, unit, np.nan)
        ratio = replace(spectrum, rho=spectrum.rho / unit)
        vars(ratio).update(total=spectrum.total / np.abs(unit), stat=spectrum.stat / np.abs(unit))
        curves += result_curves(ratio, places, label, f"C{k % 7}", "osD^v<>"[k % 7])
        sizes += [ratio.rho + sign * np.minimum(ratio.total, 0.5) for sign in (-1, 1)]
    ylabel = f"ratio to {next(iter(labelled)).strip()}"
    return Panel(xlabel, ylabel, curves, title, ylim=find_range(*sizes))


def recipes_chart(spectra: list[Result]) -> Chart | None:
    """Return a row for each width: the recipes on top of each other, and beside them their
    errors."""
    if len({spectrum.recipe for spectrum in spectra}) < 2:
        return None
    panels = []
    for sigma in list_widths(spectra):
        group = {spectrum.recipe: spectrum for spectrum in _keep_widths(spectra, [sigma])}
        group = dict(sorted(group.items(), key=lambda named: named[1].kernel == "own"))
        first = next(iter(group.values()))
        panel, x = overlay_panel(group, describe_result(first, recipe=False)), energy_axis(first)[1]
        errors = [
            sorted_curve(name, x, spectrum.total, None, "line", f"C{k}")
            for k, (name, spectrum) in enumerate(group.items())
            if (spectrum.total > 0).any()
        ]
        panels += [
            replace(panel, curves=panel.curves + truth_curves(first, x)),
            Panel(
                panel.xlabel,
                "total error [lattice units]",
                errors,
                yscale="log" if errors else "linear",
            ),
        ]
    return Chart(panels, 2, size=(4.3, 3.2))


def _thin_grid(rows: Floats) -> Integers:
    """Return enough points of an even grid that straight lines stay within a pixel of each curve.

    Each row is a curve. An interval is halved for as long as its line misses one of them.
    """
    kept, tolerance = np.array([0, rows.shape[1] - 1]), 1e-3 * np.abs(rows).max()
    while True:
        lines = [np.interp(np.arange(len(row)), kept, row[kept]) for row in rows]
        misses = np.maximum.reduceat(np.abs(rows - lines).max(axis=0), kept[:-1]) > tolerance
        if not misses.any():
            return kept
        kept = np.union1d(kept, (kept[:-1] + kept[1:])[misses] // 2)


def smearing_panel(spectrum: Result, functions: SmearingCurves) -> Panel:
    """Return the panel of the built functions of a few energies, over their targets."""
    x, curves = functions.grid, []
    for k, energy in enumerate(functions.energy):
        pair = [rows[k] for rows in (functions.built, functions.target) if rows is not None]
        kept = _thin_grid(np.array(pair))
        label = rf"built, $aE_*$ = {energy:.3g}"
        curves.append(Curve(label, x[kept], pair[0][kept], colour=f"C{k}"))
        curves += [Curve("target", x[kept], y[kept], kind="dashed", colour="k") for y in pair[1:]]
        if functions.partners is not None:
            curves.append(Curve("", x, functions.partners[k], kind="dotted", colour=f"C{k}"))
    if functions.partners is not None:
        curves.append(Curve("on the other parity", x[:1], [0], kind="dotted", colour="k"))
    return Panel("$aE$", r"$\bar\Delta(E_*,E)$ [lattice units]", curves, describe_result(spectrum))


def smearing_chart(spectra: list[Result]) -> Chart | None:
    """Return a panel of smearing functions for each result that keeps them, if any does."""
    panels = [smearing_panel(s, s.details.smearing) for s in spectra if s.details.smearing]
    return arrange_in_grid(panels, _count_columns(spectra)) if panels else None
