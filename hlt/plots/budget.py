"""The figure of an error budget."""

import numpy as np

from hlt.plots.chart import Chart, Curve, Kind, Panel, grid
from hlt.plots.spectra import (
    FEWEST_FOR_A_BAND,
    density_label,
    describe,
    energy_axis,
    hatchings,
    some_widths,
)
from hlt.results.budget import ENTRIES
from hlt.results.record import Result


def budget_chart(spectra: list[Result]) -> Chart | None:
    """None where the figure of the density already shows all that there is."""
    return (
        grid(list(map(_panel, some_widths(spectra)))) if spectra[0].errors.weight is None else None
    )


def _panel(spectrum: Result) -> Panel:
    xlabel, x = energy_axis(spectrum)
    order, curves = np.argsort(x), []
    kind: Kind = "line" if len(x) >= FEWEST_FOR_A_BAND else "points"
    for entry, errors in spectrum.budget.items():
        k, shown = ENTRIES.index(entry), np.where(errors > 0, errors, np.nan)[order]
        if (errors > 0).any():
            # There are seven colours.
            own: Kind = "dotted" if kind == "line" and k > 6 else kind
            curves.append(Curve(entry, x[order], shown, None, own, f"C{k}", "osD^v<>pPX"[k]))
    curves.append(
        Curve(
            "total",
            x[order],
            spectrum.total[order],
            None,
            "dashed" if kind == "line" else kind,
            "k",
            "_",
        )
    )
    sizes = spectrum.total[spectrum.total > 0]
    if not len(sizes):
        return Panel(xlabel, "error", curves, describe(spectrum))
    ylabel, ylim = f"error of {density_label(spectrum)}", (sizes.min() / 300, 2 * sizes.max())
    return Panel(
        xlabel,
        ylabel,
        curves,
        describe(spectrum),
        yscale="log",
        ylim=ylim,
        marked=hatchings(spectrum),
    )
