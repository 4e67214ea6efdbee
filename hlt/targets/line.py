"""The targets of a density on the whole line, in the units of 1/β."""

from dataclasses import replace

import numpy as np

from hlt.arrays import Floats
from hlt.config.settings import ProblemSettings
from hlt.config.units import Units
from hlt.config.values import EnergyGrid
from hlt.correlator.line import Line
from hlt.errors import HltError
from hlt.inverse.kernels import KERNELS, Kernel
from hlt.widths import Sigma


def adapt_kernel(kernel: Kernel, weight: float) -> Kernel:
    """Return ω^weight·Δ(ω) for ω of either sign. A Gaussian gets unit area on the whole line."""
    plain = KERNELS["gaussian-full"] if kernel is KERNELS["gaussian"] else kernel

    def shape(energies: Floats, centres: Floats, sigma: Sigma) -> Floats:
        # A function such as ω/(e^(βω) − 1) has a limit at 0, but no value.
        energies = np.where(energies == 0, 1e-100, energies)
        return plain.shape(energies, centres, sigma) * energies**weight

    return replace(plain, shape=shape, area=None, square_tail=None)


def choose_grid(line: Line, e_max: float, settings: ProblemSettings) -> tuple[Floats, list[Sigma]]:
    """Return the energies and the widths. By default they span a third of the range of ω."""
    units, defaults = Units(None, None), ProblemSettings()
    if settings.energies == defaults.energies:
        grid = EnergyGrid(start=-e_max / 3, stop=e_max / 3, points=81)
        settings = settings.model_copy(update={"energies": grid})
    energies = settings.energies_in(units)
    if (farthest := np.abs(energies).max()) > e_max:
        raise HltError(
            f"`energies` reach |ω| = {farthest:.4g}, but the spectrum is taken to end at `e_max` = "
            f"{e_max:.4g}. Narrow them, or raise `e_max`, up to {line.points.highest_energy:.4g}."
        )
    if settings.sigma == defaults.sigma:
        return energies, [line.default_width]
    return energies, settings.widths_in(units)
