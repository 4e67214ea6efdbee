"""What ρ ≥ 0 cannot do: it sets no limit where the kernel outlasts every basis function."""

import math

import numpy as np

from hlt.arrays import Flags
from hlt.errors import Refusal
from hlt.inverse.basis import Basis
from hlt.inverse.measure import Measure
from hlt.inverse.quadrature import Targets


def highest_energy(targets: Targets, basis: Basis, measure: Measure) -> float:
    """Return the energy up to which states must be allowed for, given E₀ and the kernels."""
    beyond = targets.span(6)[1]
    return float(min(max(measure.e0 + basis.reach, beyond), measure.e_max))


def outlasts_basis(targets: Targets, basis: Basis, measure: Measure, top: float) -> Flags:
    """Flag the centres at which states above `top` could add to ρ, unseen by the first slice.

    They cannot where the kernel falls faster than that slice's function, or just as fast.
    """
    if top >= measure.e_max * (1 - 1e-9):
        return np.zeros(len(targets.centres), bool)
    far = np.minimum(top * np.geomspace(1.01, 20, 30), measure.e_max)
    energies = np.r_[np.linspace(measure.e0, top, 400)[1:], far]
    with np.errstate(over="ignore", invalid="ignore"):
        ratio = targets.weighted(energies, 2 * basis.first_positive)
        change = np.abs(ratio[:, energies > top] - ratio[:, [-len(far) - 1]]).max(axis=1)
        beyond = np.minimum(np.abs(ratio[:, energies > top]).max(axis=1), change)
    return ~(beyond <= 1e-3 * np.abs(ratio).max(axis=1))


def require_fast_decay(targets: Targets, basis: Basis, measure: Measure) -> None:
    """Refuse a kernel that falls more slowly than the first slice's function, without `e_max`."""
    top = highest_energy(targets, basis, measure)
    if math.isinf(measure.e_max) and outlasts_basis(targets, basis, measure, top).any():
        raise Refusal(
            f"The kernel {targets.kernel.name} falls more slowly than "
            f"exp(−{basis.first_positive}·E), so the data set no limit on what high energies add. "
            "Set `e_max`."
        )
