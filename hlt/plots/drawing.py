"""Draw a chart with matplotlib."""

import math
import re
import textwrap
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from hlt.plots.canvas import PdfFigure
from hlt.plots.chart import Chart, Curve, Panel
from hlt.plots.fonts import complete_fonts
from hlt.plots.layout import arrange

_STYLES = Path(__file__).parent
_LINES = {"line": "-", "dashed": "--", "dotted": ":", "steps": "-"}


def use_style(style: str = "default", is_narrow: bool = False) -> Any:
    """Return a context in which matplotlib has this style's settings, and none of the user's.

    `style` is `default`, `paper` or the path of a style sheet. `is_narrow` adds the settings for a
    journal's column.
    """
    sheet = _STYLES / f"{style}.mplstyle" if style in ("default", "paper") else Path(style)
    sheets = [_STYLES / "default.mplstyle", sheet]
    if is_narrow:
        # A user's own sheet keeps the last word.
        sheets.insert(2 if sheet.parent == _STYLES else 1, _STYLES / "column.mplstyle")
    return matplotlib.style.context(sheets, after_reset=True)


def _draw_curve(ax: Axes, curve: Curve) -> None:
    """Draw a curve as a band, points, a star or a line, as its `kind` says."""
    x, y = np.atleast_1d(curve.x), np.atleast_1d(curve.y)
    common: dict[str, Any] = {"label": curve.label or None, "color": curve.colour}
    if curve.kind in ("band", "dark band"):
        alpha = 0.25 if curve.kind == "band" else 0.55
        ends = (y - curve.error, y + curve.error) if curve.ends is None else curve.ends
        ax.fill_between(x, *ends, alpha=alpha, linewidth=0, **common)
    elif curve.kind == "widths":
        _draw_widths(ax, x, y, common)
    elif curve.kind == "points":
        ax.errorbar(x, y, curve.error, fmt=curve.marker, elinewidth=1, **common)
        for note, *place in zip(curve.notes, x, y, strict=False):
            style: dict[str, Any] = {"fontsize": "x-small", "color": curve.colour, "ha": "right"}
            ax.annotate(note, (place[0], place[1]), (-3, 3), textcoords="offset points", **style)
    elif curve.kind == "faint":
        ax.plot(x, y, linewidth=0.6, alpha=0.6, **common)
    elif curve.kind == "star":
        size = 11 if curve.marker == "*" else 6
        ax.errorbar(
            x,
            y,
            curve.error,
            fmt=curve.marker,
            ms=size,
            mec="k",
            ecolor="k",
            mew=0.6,
            zorder=5,
            **common,
        )
    elif curve.kind != "listed":
        steps = "steps-mid" if curve.kind == "steps" else "default"
        ax.plot(x, y, _LINES[curve.kind], drawstyle=steps, **common)


def _draw_widths(ax: Axes, x: Any, widths: Any, style: dict[str, Any]) -> None:
    """Draw a bar from x − width to x + width at a few x, or at one if all are the same.

    Bars that would touch take turns in height.
    """
    centres = np.linspace(x[0], x[-1], 11 if np.ptp(widths) else 3)[1::2]
    low, high = centres + np.outer([-1, 1], np.interp(centres, x, widths))
    turns = next((n for n in range(1, 5) if (low[n:] > high[:-n]).all()), 5)
    heights = 0.025 + 0.018 * (np.arange(len(centres)) % turns)
    along = np.c_[low, centres, high, np.nan * low].ravel()
    bars = Line2D(along, heights.repeat(4), transform=ax.get_xaxis_transform(), **style)
    bars.set(marker="o", markersize=2.5, markevery=slice(1, None, 4), linewidth=0.9)
    # As a plain artist, it does not widen the axes.
    ax.add_artist(bars)


def hatch(ax: Axes, label: str, x: Any, flags: Any, pattern: str = "///") -> None:
    """Hatch each run of flagged points, out to half-way to its neighbours."""
    order = np.argsort(x)
    x, flags = x[order], flags[order]
    half = np.diff(x) / 2 if len(x) > 1 else np.array([0.02 * x[0]])
    edges = np.concatenate(
        [x[:1] - half[0] / 2, x[:-1] + half[: len(x) - 1], x[-1:] + half[-1] / 2]
    )
    changes = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    for start, stop in zip(changes[::2], changes[1::2], strict=True):
        ax.axvspan(
            edges[start],
            edges[stop],
            fc="#0000000a",
            ec="0.78",
            hatch=pattern,
            lw=0,
            label=label,
            zorder=0,
        )


def draw_panel(ax: Axes, panel: Panel) -> None:
    """Draw a panel's curves, hatchings and labels on these axes."""
    ax.set(xscale=panel.xscale, yscale=panel.yscale, xlabel=panel.xlabel, ylabel=panel.ylabel)
    ax.set_title(panel.title)
    ax.margins(x=0.02)
    for curve in panel.curves:
        _draw_curve(ax, curve)
    for hatching in panel.marked:
        hatch(ax, *hatching)
    ax.set(xlim=panel.xlim, ylim=panel.ylim)
    for axis, scale in ((ax.xaxis, panel.xscale), (ax.yaxis, panel.yscale)):
        if scale == "log":
            low, high = axis.get_view_interval()
            if high < 60 * low:
                # Too few powers of ten to read the scale from.
                axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 3 * low else "all"))
                axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())


def _count_printed(text: str) -> int:
    """Return about how many characters a text has once its mathematics is typeset."""
    return len(re.sub(r"\\[a-z]+|[$_{}]", "", text))


def draw(chart: Chart) -> Figure:
    """Return the figure of a chart: its panels, one legend for all of them, and its title."""
    rows = -(-len(chart.panels) // chart.columns)
    width, height = chart.size[0] * chart.columns, chart.size[1] * rows + 0.7
    figure = PdfFigure(width, height)
    entries: dict[str, Any] = {}
    for panel in chart.panels:
        ax = figure.add_axes((0, 0, 1, 1))
        draw_panel(ax, panel)
        complete_fonts([ax.xaxis.label, ax.yaxis.label, *ax.get_children()])
        handles, labels = ax.get_legend_handles_labels()
        for label, handle in zip(labels, handles, strict=True):
            entries.setdefault(label, handle)
    legend = title = None
    if len(entries) > 1:
        needed = sum(0.065 * _count_printed(label) + 0.62 for label in entries)
        for columns in range(math.ceil(len(entries) / math.ceil(1.12 * needed / width)), 0, -1):
            legend = figure.legend(entries.values(), entries, loc="lower center", ncols=columns)
            complete_fonts(legend.get_texts())
            if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
                break
            legend.remove()
    if chart.title:
        most = int(12.5 * width)
        fits = _count_printed(chart.title) <= most
        text = chart.title if fits else textwrap.fill(chart.title, int(0.85 * most))
        title = figure.suptitle(text, y=1 - 0.05 / height)
        complete_fonts([title])
    arrange(figure, figure.axes, chart.columns, title, legend)
    return figure
