"""An entry of `integrals` on one lattice: the slices to sum, and the kernel of the rest."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.config.fields import HBAR_C_MEV_FM
from hlt.config.integrals import IntegralEntry
from hlt.errors import HltError
from hlt.integrals.muon import Window
from hlt.inverse.kernels import Kernel, user_kernel
from hlt.inverse.quadrature import Targets
from hlt.recipes.job import Setup
from hlt.recipes.preparing import function_in

_MOST_CUTS = 24


@dataclass(frozen=True)
class Integrand:
    name: str
    kernel: Callable[[Integers, Floats], Floats]
    """A row for each cut."""
    cuts: Integers
    window: Window | None = None

    def targets(self, cuts: Integers, probe: float) -> Targets:
        """The recipes take a centre for each row. These lie a hair apart, at the `probe` of δ."""
        centres = probe * (1 + 1e-9 * np.arange(len(cuts)))

        def shape(energies: Floats, chosen: Floats, _: float) -> Floats:
            rows = np.abs(chosen - centres).argmin(axis=1)
            return self.kernel(cuts[rows], energies[0])

        return Targets(Kernel(self.name, shape), centres, probe / 2)


def integrand_of(entry: IntegralEntry, setup: Setup, spacing: float) -> Integrand:
    """`spacing` is in fm."""
    if entry.function is None:
        return _window(entry.label, setup, spacing)
    function: Any = entry.function
    function = function_in(entry.file, function, "integrals") if entry.file else function
    unit = 1.0 if entry.units == "lattice" else HBAR_C_MEV_FM / spacing
    unit /= 1000 if entry.units == "GeV" else 1
    own = user_kernel(lambda energy, *_: function(energy * unit), entry.label, arguments="E")

    def kernel(cuts: Integers, energies: Floats) -> Floats:
        return unit ** (entry.dimension or 0) * own(energies, np.zeros(len(cuts)), 1.0)

    return Integrand(entry.label, kernel, np.zeros(1, int))


def _window(name: str, setup: Setup, spacing: float) -> Integrand:
    c, times = setup.correlator, setup.basis.times
    if c.boundary not in ("open", "periodic") or c.reference is not None:
        raise HltError(f"`{name}` needs an open or periodic correlator, without `remove_constant`.")
    if c.times[0] > 1 or not c.is_defined[(c.times > 0) & (c.times <= times[-1])].all():
        raise HltError(f"`{name}` sums every slice from t = 1 on, but some are missing.")
    if setup.measure.e0 < 0.005:
        raise HltError(
            f"The kernel of `{name}` grows without limit towards E = 0. Set `e0` just below the "
            "lowest state, which is that of two pions in a light vector channel."
        )
    # `calibrated` may start three slices later, and the kernel must fall faster than its first.
    if (first := times[0] + 5) > times[-1]:
        raise HltError(f"`{name}` needs `times` to span six slices or more.")
    cuts = np.unique(np.round(np.linspace(first, times[-1], _MOST_CUTS)).astype(int))
    window = Window(
        name, spacing, c, 0.95 * max(setup.floor, min(0.03 / times[-1], setup.measure.e0))
    )
    return Integrand(name, window.tail, cuts, window)
