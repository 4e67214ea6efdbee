"""A figure as data: panels of curves, with no drawing in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from hlt.arrays import Flags, Floats

ENERGY = r"$aE_*$"
DENSITY = r"$\hat\rho_\sigma(E_*)$ [lattice units]"
TIME = r"$t/a$"
MODE = "mode"
Kind = Literal[
    "line", "dashed", "dotted", "faint", "points", "star", "band", "dark band", "steps", "widths",
    "listed",
]  # fmt: skip
"""`widths` are bars of ±y along x, at the panel's foot. A `listed` curve is in the CSV alone."""


class Hatching(NamedTuple):
    """A hatching marks the stretches of the x axis at which a flag is set."""

    label: str
    x: Floats
    flags: Flags
    """These say which of the x to hatch."""
    pattern: str = "///"


@dataclass(frozen=True)
class Curve:
    """A curve is one set of points. Only one with a label is in the legend and in the CSV."""

    label: str
    x: Any
    y: Any
    error: Any = None
    kind: Kind = "line"
    colour: str = "C0"
    marker: str = "o"
    notes: Sequence[str] = ()
    """These words stand beside the points, one each."""
    ends: Any = None
    """These two rows are the lower and upper ends of a lopsided error, in place of y ± `error`."""


@dataclass(frozen=True)
class Panel:
    """A panel is one pair of axes, with its curves and its hatchings."""

    xlabel: str
    ylabel: str
    curves: list[Curve]
    title: str = ""
    xscale: str = "linear"
    yscale: str = "linear"
    xlim: tuple[float, float] | None = None
    ylim: tuple[float, float] | None = None
    marked: Sequence[Hatching] = ()
    energy: float | None = None
    """This is the E⋆ that the panel is about, if it is about only one."""


@dataclass(frozen=True)
class Chart:
    """A chart is one figure. Its panels share a legend, which stands below, and hides nothing."""

    panels: list[Panel]
    columns: int = 1
    title: str = ""
    size: tuple[float, float] = (6.2, 3.6)
    """This is the width and the height of one panel, in inches."""


def sorted_curve(
    label: str, x: Floats, y: Floats, error: Floats | None, *style: Any, ends: Floats | None = None
) -> Curve:
    """Return a curve whose points are in the order of x. `style` is its kind, colour and marker."""
    order = np.argsort(x)
    error, ends = (None if rows is None else rows[..., order] for rows in (error, ends))
    return replace(Curve(label, x[order], y[order], error, *style), ends=ends)


def arrange_in_grid(panels: list[Panel], columns: int = 2) -> Chart:
    """Return a chart of one large panel, or of several small ones side by side."""
    return (
        Chart(panels)
        if len(panels) == 1
        else Chart(panels, min(columns, len(panels)), size=(4.1, 2.8))
    )


def escape_dollars(text: str) -> str:
    """Return a user's words in a form that matplotlib does not read as mathematics."""
    return text.replace("$", r"\$")


def find_range(*values: Any, margin: float = 0.08) -> tuple[float, float] | None:
    """Return a range that holds the finite values with a margin, or None if they do not vary."""
    flat = np.concatenate([np.ravel(part) for part in values])
    flat = flat[np.isfinite(flat)]
    if not len(flat) or np.ptp(flat) == 0:
        return None
    return float(flat.min() - margin * np.ptp(flat)), float(flat.max() + margin * np.ptp(flat))
