"""The figures of the errors: their budget, and the shifts of the variations."""

import numpy as np

from hlt.arrays import TINY
from hlt.plots.chart import Chart, Curve, Kind, Panel, arrange_in_grid, escape_dollars, sorted_curve
from hlt.plots.spectra import (
    FEWEST_FOR_A_BAND,
    density_label,
    describe_result,
    energy_axis,
    list_hatchings,
    pick_widths,
)
from hlt.publishing.latex import choose_recipe_to_quote
from hlt.results.budget import ENTRIES, size_of
from hlt.results.record import Result

_MOST_POINTS = 16


def budget_chart(spectra: list[Result]) -> Chart | None:
    """Return the error budget at a few widths.

    Return None for a result with only its recipe's two errors, which the figure of the density
    shows already.
    """
    return (
        arrange_in_grid(list(map(_budget_panel, pick_widths(spectra))))
        if spectra[0].errors.weight is None
        else None
    )


def _budget_panel(spectrum: Result) -> Panel:
    """Return the panel of each entry of a result's budget, and of their total, against E⋆."""
    xlabel, x = energy_axis(spectrum)
    kind: Kind = "line" if len(x) >= FEWEST_FOR_A_BAND else "points"
    curves, entries = [], [*ENTRIES, *spectrum.budget]
    for entry, errors in spectrum.budget.items():
        k, shown = entries.index(entry), np.where(errors > 0, errors, np.nan)
        if (errors > 0).any():
            # There are seven colours.
            style: Kind = "dotted" if kind == "line" and k > 6 else kind
            curves.append(
                sorted_curve(entry, x, shown, None, style, f"C{k}", "osD^v<>pPX*hdH"[k % 14])
            )
    style = "dashed" if kind == "line" else kind
    curves.append(sorted_curve("total", x, spectrum.total, None, style, "k", "_"))
    sizes = spectrum.total[spectrum.total > 0]
    if not len(sizes):
        return Panel(xlabel, "error", curves, describe_result(spectrum))
    ylabel, ylim = f"error of {density_label(spectrum)}", (sizes.min() / 300, 2 * sizes.max())
    return Panel(
        xlabel,
        ylabel,
        curves,
        describe_result(spectrum),
        yscale="log",
        ylim=ylim,
        marked=list_hatchings(spectrum),
    )


def variations_chart(spectra: list[Result]) -> Chart | None:
    """Return the shifts of the variations, for the recipe to quote, if there are any."""
    if not (varied := [result for result in spectra if result.details.variations]):
        return None
    recipe = choose_recipe_to_quote([result.recipe for result in varied])
    return arrange_in_grid(
        [variations_panel(result) for result in pick_widths(varied) if result.recipe == recipe]
    )


def variations_panel(result: Result) -> Panel:
    """Return the panel of each variation's shift, in units of the error without the variations.

    The points of different variations are moved apart a little, so that their bars do not overlap.
    """
    xlabel, x = energy_axis(result)
    rows = np.argsort(x)[:: len(x) // _MOST_POINTS + 1]
    from_variations = size_of(result.errors.systematic, "variations")
    unit = np.sqrt(np.maximum(result.total**2 - from_variations**2, 0))[rows] + TINY
    step = (np.ptp(x) or x[0]) / len(rows) / (len(result.details.variations) + 2)
    curves = [Curve("error of the result", np.sort(x), 0 * x, 1.0, "band", "0.6")]
    for k, (name, shift_and_noise) in enumerate(result.details.variations.items()):
        places = x[rows] + step * (k - (len(result.details.variations) - 1) / 2)
        shift, error = shift_and_noise[:, rows] / unit
        marker = "osD^v<>"[k % 7]
        curves.append(
            Curve(" " + escape_dollars(name), places, shift, error, "points", f"C{k % 6}", marker)
        )
    return Panel(
        xlabel,
        "shift/error of the result",
        curves,
        describe_result(result),
        marked=list_hatchings(result),
    )
