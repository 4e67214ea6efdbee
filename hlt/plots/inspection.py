"""The figure of `hlt inspect`: the rows as they were read, so that a misreading shows at once."""

from dataclasses import replace

import numpy as np

from hlt.arrays import TINY, Floats, Integers
from hlt.fitting.ground_state import GroundState
from hlt.plots.chart import TIME, Chart, Curve, Panel
from hlt.plots.data import effective_mass_panel
from hlt.reading.raw import Raw

_ROWS_SHOWN = 12
_LONGEST_HISTORY = 3000


def inspection_chart(raw: Raw, ground: GroundState | None) -> Chart:
    """Return C(t) before any shift or fold, its effective mass, and the Monte Carlo history.

    `ground` is the fit of the mass, or None if no reading of the rows was good.
    """
    t = (raw.first_time or 0) + np.arange(raw.values.shape[1])
    rows = np.where(np.isin(t, list(raw.undefined or ())), np.nan, raw.values)
    mean = rows.mean(axis=0)
    is_square = getattr(raw.covariance, "shape", ()) == mean.shape * 2
    errors = np.sqrt(np.abs(np.diag(raw.covariance))) if is_square else 0 * mean  # type: ignore[arg-type]
    masses = effective_mass_panel(ground) if ground else _draw_log_ratio(t, mean)
    # E₀ belongs to a config, and there is none yet.
    masses = replace(masses, curves=[curve for curve in masses.curves if curve.label != "$E_0$"])
    panels = [_draw_rows(t, rows, mean, errors), masses, _draw_history(t, rows)]
    panels = [panel for panel in panels if any(np.isfinite(c.y).any() for c in panel.curves)]
    return Chart(panels, len(panels), size=(4.1, 3.2))


def _draw_rows(t: Integers, rows: Floats, mean: Floats, errors: Floats) -> Panel:
    """Return the size of the mean, with any errors that the file gives, and of a few rows."""
    sizes = np.where(rows != 0, np.abs(rows), np.nan)[:: len(rows) // _ROWS_SHOWN | 1]
    curves = [
        Curve("single rows" * (k == 0), t, size, kind="faint", colour="0.5")
        for k, size in enumerate(sizes[: _ROWS_SHOWN * (len(rows) > 1)])
    ]
    lowest = np.abs(mean[np.abs(mean) > 0]).min(initial=np.nanmax(np.abs(mean))) or 1.0
    for label, shown, heights, colour, marker in (
        ("mean", mean > 0, mean, "C0", "o"),
        ("−mean, where it is negative", mean < 0, -mean, "C3", "s"),
        ("exactly 0", mean == 0, np.full(len(t), lowest / 3), "k", "v"),
    ):
        if shown.any():
            curves.append(
                Curve(label, t[shown], heights[shown], errors[shown], "points", colour, marker)
            )
    title = f"as read: {len(rows)} × {len(t)} slices"
    return Panel(TIME, "$|C(t)|$", curves, title, yscale="log")


def _draw_log_ratio(t: Integers, mean: Floats) -> Panel:
    """Return ln|C(t)/C(t + 1)|, which is the effective mass that assumes no boundary."""
    masses = -np.diff(np.log(np.where(mean != 0, np.abs(mean), np.nan)))
    curve = Curve("", t[:-1] + 0.5, masses, kind="points")
    return Panel(TIME, r"$\ln|C(t)/C(t+1)|$", [curve], "effective mass, with no reading assumed")


def _draw_history(t: Integers, rows: Floats) -> Panel:
    """Return a large and a smaller slice against the row's number, in units of their scatter."""
    (varying,) = np.nonzero(np.ptp(rows, axis=0)[: len(t) // 2 + 1] > 0)
    by_size = varying[np.argsort(-np.abs(rows[:, varying].mean(axis=0)))]
    columns = by_size[1 :: len(by_size) // 2 + 1]
    # An odd step keeps an alternation of two kinds of row visible.
    shown, curves = np.arange(0, len(rows), len(rows) // _LONGEST_HISTORY | 1), []
    for column, colour in zip(columns, ("C2", "C4"), strict=False):
        series = rows[:, column] / np.abs(rows[:, column]).max()
        pulls = (series[shown] - series.mean()) / (series.std() + TINY)
        curves.append(
            Curve(f"history of $C({t[column]})$", shown + 1, pulls, None, "points", colour, ".")
        )
    return Panel("row of the file", "(value − mean)/scatter", curves, "Monte Carlo history")
