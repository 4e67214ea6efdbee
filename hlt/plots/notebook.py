"""Draw a result on a user's axes, or as the picture that a notebook shows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hlt.errors import HltError, suggest
from hlt.figure_names import list_figures
from hlt.plots.chart import DENSITY, Chart, find_range
from hlt.plots.drawing import draw, draw_panel, hatch, use_style
from hlt.plots.gallery import result_chart
from hlt.plots.integrals import integrals_chart
from hlt.plots.limits import spacing_panel, width_panel
from hlt.plots.line import relabel_panel
from hlt.plots.physical_point import draw_point_fits
from hlt.plots.saving import as_pdf, as_png
from hlt.plots.spectra import (
    FEWEST_FOR_A_BAND,
    bound_curves,
    density_limits,
    describe_result,
    energy_axis,
    find_drawn_intervals,
    ratio_panel,
    spectrum_panel,
)
from hlt.reading.blinding import BLIND, find_blinding
from hlt.results.record import Result


def _ensure_axes(ax: Axes | None) -> Axes:
    """Return these axes, or new ones of pyplot if there are none."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def _add_legend(ax: Axes) -> Axes:
    """Give the axes a legend that has each label once, and return them."""
    handles, labels = ax.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        ax.legend(entries.values(), entries)
    return ax


def draw_figure(
    result: Result,
    name: str,
    ax: Axes | None,
    energy: float | None,
    other: Result | None,
    groups: Sequence[str],
) -> Axes:
    """Draw the panel of the named figure that is nearest to `energy`, for `Spectrum.draw`.

    `other` is the reference of a ratio, and `groups` names the regularisations of a continuum
    limit.
    """
    at = np.median(result.energy) if energy is None else energy
    row, fits = int(np.abs(result.energy - at).argmin()), result.details.fits
    if name not in (names := ["fit", "ratio", "integrals", *list_figures("combine")]):
        raise HltError(f"There is no figure {name!r}. {suggest(name, names)}")
    if name == "fit" and result.details.point_fits:
        panels = draw_point_fits(result, row, groups)
    elif name == "fit" and fits:
        panels = [
            spacing_panel(result, row, (), groups)
            if fits.groups is not None
            else width_panel(result, [row])
        ]
    elif name == "ratio" and other is not None:
        if energy_axis(other)[0] != energy_axis(result)[0] or other.units != result.units:
            raise HltError("The two results have other units.")
        panels = [ratio_panel({"the reference": other, describe_result(result): result}, "")]
    elif name == "integrals" and result.is_integral:
        panels = integrals_chart([result]).panels
    else:
        chart = result_chart(name, [result]) if name in list_figures("combine") else None
        if chart is None:
            raise HltError(f"The figure `{name}` does not apply to this result.")
        panels = chart.panels[1:] if name == "calibration" else chart.panels
    panel = min(panels, key=lambda panel: 0 if panel.energy is None else abs(panel.energy - at))
    draw_panel(ax := _ensure_axes(ax), replace(panel, ylabel=_mark_if_blind(panel.ylabel, result)))
    return _add_legend(ax)


def _mark_if_blind(label: str, result: Result) -> str:
    """Return the label of an axis, which says once that a result on it is blind."""
    return f"{label}, {BLIND}" if find_blinding(result.label) and BLIND not in label else label


def plot_spectrum(spectrum: Result, ax: Axes | None, label: str | None, style: Any) -> Axes:
    """Draw ρ with its errors in one colour: the next of the axes' cycle, unless `style` has one."""
    ax = _ensure_axes(ax)
    panel, (xlabel, x) = spectrum_panel(spectrum), energy_axis(spectrum)
    if spectrum.is_on_line:
        xlabel = (panel := relabel_panel(panel)).xlabel
    if {ax.get_xlabel(), xlabel} == {r"$aE_*$", r"$E_*$ [MeV]"}:
        raise HltError(
            "These axes have other units. Give both results a `lattice_spacing`, or none."
        )
    if {ax.get_ylabel(), panel.ylabel} == {DENSITY, DENSITY.replace("lattice", "physical")}:
        raise HltError("These axes have other units of ρ. An `overlay` puts both in the same.")
    earlier = [ax.get_ylim()] if ax.has_data() else []
    order, is_sparse = np.argsort(x), len(x) < FEWEST_FOR_A_BAND
    x, rho = x[order], spectrum.rho[order]
    stated = {"ls", "linestyle", "marker"} & set(style)
    points = ("o",) if is_sparse and not stated else ()
    (line,) = ax.plot(x, rho, *points, label=panel.title if label is None else label, **style)
    colour, strength = line.get_color(), line.get_alpha() or 1
    intervals = find_drawn_intervals(spectrum)
    layers = (spectrum.total, 1, 0.2, slice(2, 4)), (spectrum.stat, 2.5, 0.3, slice(2))
    for error, width, alpha, interval in layers:
        if is_sparse:
            ax.errorbar(
                x, rho, error[order], fmt="none", ecolor=colour, elinewidth=width, alpha=strength
            )
        else:
            ends = rho + np.outer([-1, 1], error[order])
            ends = ends if intervals is None else intervals[interval, order]
            ax.fill_between(x, *ends, color=colour, alpha=alpha * strength, linewidth=0)
    for edge in (bounds := bound_curves(spectrum, energy_axis(spectrum)[1]))[1:]:
        ax.plot(edge.x, edge.y, ":", color=colour, label=bounds[0].label)
    if spectrum.true is not None:
        ax.plot(x, spectrum.true[order], "x" if is_sparse else "--", color="k", label="exact")
    for hatching in panel.marked:
        hatch(ax, *hatching)
    ax.set(xlabel=ax.get_xlabel() or xlabel, ylabel=ax.get_ylabel() or panel.ylabel)
    ax.set_ylabel(_mark_if_blind(ax.get_ylabel(), spectrum))
    ax.set(ylim=find_range(*earlier, density_limits([spectrum]) or [], margin=0))
    return _add_legend(ax)


def spectrum_png(spectrum: Result) -> bytes:
    """Return the figure of a density as the bytes of a PNG."""
    with use_style():
        return as_png(as_pdf(draw(Chart([spectrum_panel(spectrum)], title=spectrum.label))))
