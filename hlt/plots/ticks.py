"""Replace an axis by the few plain artists that it would draw.

A matplotlib axis has five artists for each tick, and chooses and measures them again for each
format. That is most of the cost of a small panel. Here one tick lends its style to all.
"""

from copy import copy
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axis import Axis
from matplotlib.text import Text

from hlt.arrays import Floats


class Ticks(NamedTuple):
    """These are the major ticks of an axis, once they are fixed."""

    places: Floats
    labels: list[Text]
    distance: float
    """The labels stand this far from the frame, in points."""
    power: Text
    """This is the power of ten that all labels share. It is empty if there is none."""


def freeze_axis(axis: Axis) -> Ticks:
    """Hide the axis, and give its axes the marks, grid lines and texts that it has now."""
    ax, formatter = axis.axes, axis.get_major_formatter()
    major = np.asarray(axis.get_majorticklocs())
    texts, is_shown = formatter.format_ticks(list(major)), _is_in_view(axis, major)
    model: Any = axis.get_major_ticks(1)[0]
    _add_marks(axis, model, major[is_shown])
    minor = np.asarray(axis.get_minorticklocs())
    if len(minor := minor[_is_in_view(axis, minor)]):
        _add_marks(axis, axis.get_minor_ticks(1)[0], minor)
    labels = [
        _add_label(axis, label, place, text)
        for label in (model.label2, model.label1)
        for place, text in zip(major[is_shown], np.array(texts)[is_shown].tolist(), strict=True)
        if label.get_visible()
    ]
    axis.offsetText.set_text(formatter.get_offset())
    for text in (axis.label, axis.offsetText):
        text.set_clip_on(False)
        ax.add_artist(text)
    axis.set_visible(False)
    distance = model.get_pad() + model.get_tick_padding()
    return Ticks(major[is_shown], labels, distance, axis.offsetText)


def _is_in_view(axis: Axis, places: Floats) -> Any:
    low, high = sorted(axis.get_view_interval())
    slack = 1e-10 * (high - low if axis.get_scale() == "linear" else np.abs(places))
    return (places >= low - slack) & (places <= high + slack)


def _add_marks(axis: Axis, tick: Any, places: Floats) -> None:
    """Draw the marks and the grid line of one tick at all of these places."""
    order = 1 if axis is axis.axes.xaxis else -1
    lines = [
        (tick.tick1line, places, np.zeros(len(places))),
        (tick.tick2line, places, np.ones(len(places))),
        (tick.gridline, np.repeat(places, 3), np.tile([0, 1, np.nan], len(places))),
    ]
    for line, *along_and_across in lines:
        if line.get_visible():
            line.set_data(*along_and_across[::order])
            line.set_zorder(axis.get_zorder())
            line.set_clip_on(False)
            axis.axes.add_artist(line)


def _add_label(axis: Axis, model: Text, place: float, text: str) -> Text:
    """Add a tick's label in the style of `model`, on the side where that stands."""
    label = copy(model)
    label.set_text(text)
    (label.set_x if axis is axis.axes.xaxis else label.set_y)(place)
    label.set_clip_on(False)
    axis.axes.add_artist(label)
    return label
