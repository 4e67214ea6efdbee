"""The figure of the smearing functions."""

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.details import SmearingCurves
from hlt.plots.chart import Chart, Curve, Panel, arrange_in_grid
from hlt.plots.spectra import count_columns, describe_result
from hlt.results.record import Result


def _thin_grid(rows: Floats) -> Integers:
    """Return enough points of an even grid that straight lines stay within a pixel of each curve.

    Each row is a curve. An interval is halved for as long as its line misses one of them.
    """
    kept, tolerance = np.array([0, rows.shape[1] - 1]), 1e-3 * np.abs(rows).max()
    while True:
        lines = [np.interp(np.arange(len(row)), kept, row[kept]) for row in rows]
        misses = np.maximum.reduceat(np.abs(rows - lines).max(axis=0), kept[:-1]) > tolerance
        if not misses.any():
            return kept
        kept = np.union1d(kept, (kept[:-1] + kept[1:])[misses] // 2)


def smearing_panel(spectrum: Result, functions: SmearingCurves) -> Panel:
    """Return the panel of the built functions of a few energies, over their targets."""
    x, curves = functions.grid, []
    for k, energy in enumerate(functions.energy):
        pair = [rows[k] for rows in (functions.built, functions.target) if rows is not None]
        kept = _thin_grid(np.array(pair))
        label = rf"built, $aE_*$ = {energy:.3g}"
        curves.append(Curve(label, x[kept], pair[0][kept], colour=f"C{k}"))
        curves += [Curve("target", x[kept], y[kept], kind="dashed", colour="k") for y in pair[1:]]
        if functions.partners is not None:
            curves.append(Curve("", x, functions.partners[k], kind="dotted", colour=f"C{k}"))
    if functions.partners is not None:
        curves.append(Curve("on the other parity", x[:1], [0], kind="dotted", colour="k"))
    return Panel("$aE$", r"$\bar\Delta(E_*,E)$ [lattice units]", curves, describe_result(spectrum))


def kernel_panel(spectrum: Result, functions: SmearingCurves) -> Panel:
    """Return the panel of the kernels of a few energies, for a recipe that applies them exactly."""
    curves = []
    for k, (energy, kernel) in enumerate(zip(functions.energy, functions.built, strict=True)):
        kept = _thin_grid(kernel[None])
        label = rf"kernel, $aE_*$ = {energy:.3g}"
        curves.append(Curve(label, functions.grid[kept], kernel[kept], colour=f"C{k}"))
    title = describe_result(spectrum, recipe=False)
    return Panel("$aE$", r"$\Delta(E_*,E)$ [lattice units]", curves, title)


def smearing_chart(spectra: list[Result]) -> Chart | None:
    """Return a panel for each result that built its smearing functions from the slices.

    A posterior builds none, so it gets panels only where it is alone. Those show its kernels.
    """
    kept = [(result, curves) for result in spectra if (curves := result.details.smearing)]
    built = [smearing_panel(*pair) for pair in kept if not pair[0].details.posterior]
    panels = built or [kernel_panel(*pair) for pair in kept]
    return arrange_in_grid(panels, count_columns(spectra)) if panels else None
