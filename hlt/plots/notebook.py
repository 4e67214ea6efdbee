"""How a result draws itself in a notebook."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hlt.errors import HltError
from hlt.plots.chart import Chart, limits
from hlt.plots.drawing import draw, hatch, styled
from hlt.plots.saving import as_png
from hlt.plots.spectra import (
    FEWEST_FOR_A_BAND,
    bound_curves,
    density_limits,
    energy_axis,
    spectrum_panel,
)
from hlt.results.record import Result


def plot_spectrum(spectrum: Result, ax: Axes | None, label: str | None, style: Any) -> Axes:
    """All in one colour, the next of the axes' cycle unless `style` names one."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    panel, (xlabel, x) = spectrum_panel(spectrum), energy_axis(spectrum)
    if {ax.get_xlabel(), xlabel} == {r"$aE_*$", r"$E_*$ [MeV]"}:
        raise HltError(
            "These axes have other units. Give both results a `lattice_spacing`, or none."
        )
    earlier = [ax.get_ylim()] if ax.has_data() else []
    order, is_sparse = np.argsort(x), len(x) < FEWEST_FOR_A_BAND
    x, rho = x[order], spectrum.rho[order]
    stated = {"ls", "linestyle", "marker"} & set(style)
    points = ("o",) if is_sparse and not stated else ()
    (line,) = ax.plot(x, rho, *points, label=panel.title if label is None else label, **style)
    colour, strength = line.get_color(), line.get_alpha() or 1
    for error, width, alpha in ((spectrum.total, 1, 0.2), (spectrum.stat, 2.5, 0.3)):
        if is_sparse:
            ax.errorbar(
                x, rho, error[order], fmt="none", ecolor=colour, elinewidth=width, alpha=strength
            )
        else:
            ends = rho - error[order], rho + error[order]
            ax.fill_between(x, *ends, color=colour, alpha=alpha * strength, linewidth=0)
    for edge in (bounds := bound_curves(spectrum, energy_axis(spectrum)[1]))[1:]:
        ax.plot(edge.x, edge.y, ":", color=colour, label=bounds[0].label)
    if spectrum.true is not None:
        ax.plot(x, spectrum.true[order], "x" if is_sparse else "--", color="k", label="exact")
    for hatching in panel.marked:
        hatch(ax, *hatching)
    ax.set(xlabel=ax.get_xlabel() or xlabel, ylabel=ax.get_ylabel() or panel.ylabel)
    ax.set(ylim=limits(*earlier, density_limits([spectrum]) or [], margin=0))
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    if entries:
        ax.legend(entries.values(), entries)
    return ax


def spectrum_png(spectrum: Result) -> bytes:
    with styled():
        return as_png(draw(Chart([spectrum_panel(spectrum)], title=spectrum.label)))
