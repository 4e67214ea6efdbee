"""Place the panels of a figure, from one measurement of their text.

Matplotlib's layout engines measure everything several times, and choose the ticks again at each
use. Here ticks and labels are fixed once, so that a further format costs only its drawing.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

from hlt.plots.ticks import freeze_axis

_GAP = 4.0
"""This is the room around each panel, in points."""
_USUAL_MARGINS = np.array([50.0, 50.0])


def arrange(figure: Figure, axes: Sequence[Axes], columns: int, top: Any, bottom: Any) -> None:
    """Place the axes in rows, between an artist at the `top` and one at the `bottom`.

    Either artist may be None.
    """
    rows, page = -(-len(axes) // columns), figure.get_size_inches() * 72
    head, foot = (_measure(artist)[1] + 1.5 * _GAP if artist else 0.0 for artist in (top, bottom))
    cell = (page - [0, head + foot]) / [columns, rows]
    margins = np.zeros((rows * columns, 4))
    for k, ax in enumerate(axes):
        # The number of ticks follows the panel's size, so it starts near its final one.
        width, height = np.maximum(cell - _USUAL_MARGINS, cell / 3) / page
        ax.set_position((0, 0, width, height))
        margins[k] = _freeze_text(ax)
    margins = margins.reshape(rows, columns, 4) + _GAP
    (left, right), (below, above) = margins[..., :2].max(axis=0).T, margins[..., 2:].max(axis=1).T
    size = np.maximum(cell - [(left + right).mean(), (below + above).mean()], cell / 10)
    xs = np.cumsum(left + size[0] + right) - size[0] - right
    ys = page[1] - head - np.cumsum(above + size[1] + below) + below
    for k, ax in enumerate(axes):
        ax.set_position((xs[k % columns] / page[0], ys[k // columns] / page[1], *size / page))


def _measure(artist: Any) -> tuple[float, float]:
    """Return the width and the height of an artist, in points."""
    box = artist.get_window_extent(artist.figure.canvas.get_renderer())
    return box.width * 72 / artist.figure.dpi, box.height * 72 / artist.figure.dpi


def _measure_longest(labels: list[Text]) -> tuple[float, float]:
    """Return the width and the height of the label that has the most characters, in points."""
    return _measure(max(labels, key=lambda label: len(label.get_text()))) if labels else (0.0, 0.0)


def _freeze_text(ax: Axes) -> tuple[float, float, float, float]:
    """Freeze the places of a panel's ticks, labels and title.

    Return the margins that they need to the left, to the right, below and above, in points.
    """
    x_ticks, y_ticks = freeze_axis(ax.xaxis), freeze_axis(ax.yaxis)
    (x_width, x_height), (y_width, y_height) = (
        _measure_longest(ticks.labels) for ticks in (x_ticks, y_ticks)
    )
    count = len(x_ticks.places)
    if count > 3 and count * (x_width + _GAP) > ax.bbox.width * 72 / ax.figure.dpi:
        # Long labels would run into each other.
        for label in x_ticks.labels[1::2]:
            label.remove()
    below = x_ticks.distance + x_height + rcParams["axes.labelpad"]
    left = y_ticks.distance + y_width + rcParams["axes.labelpad"]
    # A power of ten stands above the frame, where a long title would run into it.
    power = 1.2 * y_height * bool(y_ticks.power.get_text())
    above = rcParams["axes.titlepad"] + power

    def moved(x: float, y: float) -> Any:
        return ax.transAxes + ScaledTranslation(x / 72, y / 72, ax.figure.dpi_scale_trans)

    ax.xaxis.set_label_coords(0.5, 0, moved(0, -below))
    ax.yaxis.set_label_coords(0, 0.5, moved(-left, 0))
    x_ticks.power.set(position=(1, 0), transform=moved(0, -below))
    y_ticks.power.set(position=(0, 1), transform=moved(0, 3))
    title = ax.set_title(ax.get_title(rcParams["axes.titlelocation"]), y=1, pad=above)
    last = ax.transLimits.transform(ax.transScale.transform([[max(x_ticks.places, default=1), 1]]))
    return (
        left + _measure(ax.yaxis.label)[0],
        x_width / 2 * (last[0, 0] > 0.94),
        below + _measure(ax.xaxis.label)[1],
        above + _measure(title)[1] if title.get_text() else power + y_height / 2,
    )
