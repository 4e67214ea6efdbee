"""The built function Σ g·b beside its kernel: where to compare them, and curves for the figure."""

from collections.abc import Callable

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.details import Details, SmearingCurves
from hlt.recipes.job import Job, LabelledTargets
from hlt.widths import as_column, take_widths

Built = Callable[[Floats, Integers], Floats]


def smearing_curves(job: Job, rho: Floats, built: Built, partners: Built | None = None) -> Details:
    """Return the built functions of a few energies beside their kernels, if the job wants curves.

    `built` takes a grid of energies and some rows, and `partners` does so for the other parity.
    """
    if not job.diagnostics:
        return Details()
    shown, grid = job.shown(rho), plot_grid(job)
    curves = SmearingCurves(
        energy=job.energies[shown],
        grid=grid,
        built=built(grid, shown),
        target=job.keep_rows(shown).targets(grid),
        partners=partners(grid, shown) if partners else None,
    )
    return Details(smearing=curves)


def plot_grid(job: Job) -> Floats:
    """Return the energies at which a figure shows the built functions."""
    low, high = job.targets.span(4)
    top = max(high, 2 * job.energies.min(), job.measure.e0 * 2)
    bottom = max(job.lowest, min(low, 0))
    return np.linspace(bottom, min(top, job.measure.e_max), 241)


def choose_probes(targets: LabelledTargets) -> tuple[Floats, Floats]:
    """Return where δ is taken, and the kernel there. That is E⋆, unless it vanishes at E⋆."""
    offsets = as_column(targets.sigma) * np.array([0, 1, -1, 2, -2, 4, -4])
    places = targets.confine(
        targets.kernel.probe(targets.centres, targets.sigma)[:, None] + offsets
    )
    heights = np.diagonal(targets(places[:, 0])).copy()
    chosen = places[:, 0].copy()
    if targets.kernel.area is None:
        for row, candidates in enumerate(places):
            sigma = take_widths(targets.sigma, [row])
            values = targets.kernel(candidates, targets.centres[[row]], sigma)[0]
            sizes = np.where(np.isfinite(values), np.abs(values), 0)
            if sizes[0] <= 1e-6 * sizes.max():
                chosen[row], heights[row] = candidates[np.argmax(sizes)], values[np.argmax(sizes)]
    return chosen, heights
