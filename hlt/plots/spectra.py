"""Figures of the smeared spectral density."""

from dataclasses import replace
from itertools import cycle

import numpy as np

from hlt.arrays import Floats
from hlt.inverse.kernels import KERNELS, has_unitless_width, width_in_energy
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
from hlt.widths import Sigma, describe_width, has_width, identify_width, read_share

POOR = "poor match to the kernel"
PRIOR = "the prior decides"
WIDTH = r"the width, $\pm\sigma$"
FEWEST_FOR_A_BAND = 12
_OTHER_QUANTITIES = {
    "inclusive-rate": r"$\Gamma/(G_F^2|V|^2)$ [lattice units]",
    "inclusive-lepton-energy": r"$\langle E_l\rangle$ [lattice units]",
}


def label_width(sigma: Sigma, rule: str, mev: float | None = None) -> str:
    """Return the width for a title: as a share of E⋆, in MeV by this factor, or as it is."""
    if share := read_share(rule):
        return rf"$\sigma$ = {share:g} $E_*$"
    if mev:
        return rf"$\sigma$ = {describe_width(sigma * mev, digits=4)} MeV"
    return rf"$a\sigma$ = {describe_width(sigma)}"


def describe_result(spectrum: Result, recipe: bool = True) -> str:
    """Return the recipe, the kernel and the width, for a panel's title."""
    if spectrum.kernel == "own":
        return spectrum.recipe
    width = label_width(spectrum.sigma, spectrum.sigma_rule, spectrum.mev)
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


def find_drawn_intervals(spectrum: Result) -> Floats | None:
    """Return the posterior's intervals, if a figure shows them in place of ρ ± `total`.

    It does for a band of a positive density, whose draws are lopsided wherever it is small.
    """
    is_band = len(spectrum.rho) >= FEWEST_FOR_A_BAND
    return spectrum.method.intervals if is_band and not (spectrum.rho < 0).any() else None


def result_curves(
    spectrum: Result, x: Floats, label: str = "", colour: str = "C0", marker: str = "o"
) -> list[Curve]:
    """Return the curves of ρ with its total error, as points or, if there are many, as a band.

    Without a `label` the result is alone in its panel, and its statistical error is shown too. The
    bands of a positive density then come from the posterior's intervals, where it has those. Beside
    other results it keeps its total error, which ends at 0.
    """
    rho, stat, total = spectrum.rho, spectrum.stat, spectrum.total
    if (intervals := find_drawn_intervals(spectrum)) is not None:
        line = sorted_curve("", x, rho, None, "line", colour)
        if label:
            ends = np.array([np.maximum(rho - total, np.minimum(intervals[2], 0)), rho + total])
            return [sorted_curve(label, x, rho, total, "band", colour, ends=ends), line]
        return [
            sorted_curve("total error", x, rho, total, "listed"),
            sorted_curve("statistical error", x, rho, stat, "listed"),
            sorted_curve("95% interval", x, rho, None, "band", "C5", ends=intervals[2:]),
            sorted_curve("68% interval", x, rho, None, "dark band", colour, ends=intervals[:2]),
            line,
        ]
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
        ends = spectrum.rho + np.outer([-1, 1], spectrum.total)
        if (intervals := find_drawn_intervals(spectrum)) is not None:
            ends = np.vstack([intervals, ends[1]])
        parts += [spectrum.rho, ends[:, above]]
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
    """Return the panel of one density, with its errors, widths, bounds, exact values and flags."""
    xlabel, x = energy_axis(spectrum)
    curves = bound_curves(spectrum, x) + result_curves(spectrum, x) + truth_curves(spectrum, x)
    ylim = density_limits([spectrum])
    if ylim and len(x) > 1 and spectrum.kernel in KERNELS and has_width(spectrum.sigma):
        widths = width_in_energy(spectrum.kernel, spectrum.energy, spectrum.sigma)
        rows = slice(None) if np.ptp(widths) else [int(x.argmin()), int(x.argmax())]
        widths = widths[rows] * (spectrum.mev or 1)
        curves.append(sorted_curve(WIDTH, x[rows], widths, None, "widths", "0.3"))
        ylim = ylim[0] - 0.05 * (ylim[1] - ylim[0]), ylim[1]
    return Panel(
        xlabel,
        density_label(spectrum),
        curves,
        describe_result(spectrum),
        ylim=ylim,
        marked=list_hatchings(spectrum),
    )


def count_columns(spectra: list[Result]) -> int:
    """Return three if the widths then fill whole rows of panels, and otherwise two."""
    return 3 if len(list_widths(spectra)) % 3 == 0 else 2


def spectrum_chart(spectra: list[Result]) -> Chart:
    """Return a chart with a panel for each density."""
    return arrange_in_grid(list(map(spectrum_panel, spectra)), count_columns(spectra))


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
        ratio = replace(spectrum, rho=spectrum.rho / unit).with_method(intervals=None)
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
