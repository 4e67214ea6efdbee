"""Smear a tabulated curve as a result is smeared."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hlt.arrays import Flags, Floats, Integers
from hlt.comparing.members import Member
from hlt.config.values import KernelFile
from hlt.errors import HltError
from hlt.inverse.kernels import KERNELS, Kernel, user_kernel, width_in_energy
from hlt.inverse.quadrature import gauss_rule
from hlt.results.record import Result
from hlt.targets.choosing import load_kernel
from hlt.widths import has_width

_BEYOND = 2e-3
"""This share of the kernel may lie beyond the table's end."""
_ORDER = 6
_POINTS_AT_ONCE = 500


def _find_kernel(member: Member, result: Result) -> Kernel:
    """Return the kernel that a result is smeared with, or refuse one that cannot be rebuilt."""
    if result.is_on_line:
        raise HltError("A table cannot be smeared for `boundary: fermion` or `boson`.")
    if result.kernel.startswith("amplitude-") and result.units == "MeV":
        raise HltError(
            f"The kernel `{result.kernel}` is a function of aE, so it smears a table only in "
            "lattice units."
        )
    if result.kernel in KERNELS:
        return KERNELS[result.kernel]
    stated, is_users = member.provenance.settings.get("kernel"), result.kernel.startswith("user")
    if result.units == "lattice" and member.kernel:
        return user_kernel(member.kernel, result.kernel)
    if (
        result.units == "lattice"
        and isinstance(stated, dict)
        and (is_users or result.kernel == stated["function"])
    ):
        return load_kernel(KernelFile.parse(stated))
    raise HltError(
        f"The kernel `{result.kernel}` cannot smear a table. That takes a built-in kernel, or one "
        "of your own with a result in lattice units."
    )


def as_curve(energy: Any, density: Any) -> tuple[Floats, Floats]:
    """Return energies and values as arrays, or refuse them if they do not make a curve."""
    try:
        energy, density = np.asarray(energy, float), np.asarray(density, float)
    except (TypeError, ValueError):
        raise HltError("The curve's energies and values must be numbers.") from None
    if energy.ndim != 1 or energy.shape != density.shape or len(energy) < 2:
        raise HltError("The curve needs two lists of the same length: energies, and values.")
    if not np.isfinite([energy, density]).all() or energy.min() < 0 or not np.ptp(energy):
        raise HltError("The curve needs finite values, at different energies of 0 or more.")
    if np.ptp(np.sign(np.diff(energy))) > 1:
        raise HltError(
            "The curve's energies rise and fall. Put its points in order, with the energies first."
        )
    return energy, density


def smear_curve(
    member: Member, result: Result, energy: Floats, values: Floats, errors: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return ∫ dE Δ(E⋆, E)·curve(E) at the result's energies E⋆, and its covariance.

    The curve is linear between its points, and jumps where an energy is repeated. It is 0 below the
    first point, and beyond the last if it ends at 0. The `errors` are independent. There is one for
    each point, or one for each pair of points that makes a bin.
    """
    smeared, covariance = np.zeros(count := len(result.energy)), np.zeros((count, count))
    for points, weights in _weigh_points(member, result, energy, values):
        smeared += weights @ values[points]
        if errors is not None:
            shared = len(energy) // len(errors)
            shifts = (
                weights.reshape(count, -1, shared).sum(axis=2) * errors[points[::shared] // shared]
            )
            covariance += shifts @ shifts.T
    return smeared, covariance


def _weigh_points(
    member: Member, result: Result, energy: Floats, values: Floats
) -> Iterator[tuple[Integers, Floats]]:
    """Yield the positions of a few of the curve's points at a time, and their weights at each E⋆.

    The weight of a point is ∫ dE Δ(E⋆, E)·h(E), where the hat h falls from 1 at that point to 0 at
    its neighbours. So no array has a size of all points × all E⋆.
    """
    order = np.arange(len(energy))[:: 1 if energy[0] < energy[-1] else -1]
    kernel, knots = _find_kernel(member, result), energy[order]
    if has_width(result.sigma):
        edges = _list_edges(kernel, result, knots)
        nodes, sizes = gauss_rule(np.union1d(knots, edges[edges < knots[-1]]), _ORDER)
        is_beyond = _reaches_beyond(kernel, result, edges, knots[-1])
    elif kernel.is_peak:
        nodes, is_beyond = result.energy, result.energy > knots[-1]
        sizes = 1.0 * ((nodes >= knots[0]) & ~is_beyond)
    else:
        raise HltError(f"At σ = 0, a table can stand beside a density, but not a `{kernel.name}`.")
    _require_reach(result, knots, is_beyond & (values[order[-1]] != 0))
    hats = _tabulate_hats(knots, nodes, sizes)
    for start in range(0, len(knots), _POINTS_AT_ONCE):
        block = hats[:, start : start + _POINTS_AT_ONCE]
        used = np.unique(block.indices)
        if has_width(result.sigma):
            heights = np.nan_to_num(kernel(nodes[used], result.energy, result.sigma))
        else:
            heights = 1.0 * (np.arange(len(nodes))[:, None] == used)
        yield order[start : start + _POINTS_AT_ONCE], heights @ block[used]


def _tabulate_hats(knots: Floats, nodes: Floats, sizes: Floats) -> Any:
    """Return each knot's hat at each node, times the node's size, as sparse nodes × knots."""
    from scipy.sparse import csc_array

    left = np.clip(np.searchsorted(knots, nodes) - 1, 0, len(knots) - 2)
    steps, rows = np.diff(knots)[left], np.arange(len(nodes))
    share = (nodes - knots[left]) / np.where(steps > 0, steps, np.inf)
    entries = np.r_[sizes * (1 - share), sizes * share]
    return csc_array((entries, (np.r_[rows, rows], np.r_[left, left + 1])), (len(rows), len(knots)))


def _list_edges(kernel: Kernel, result: Result, knots: Floats) -> Floats:
    """Return the edges of panels that resolve the kernels, from the table's start to far beyond."""
    widths = width_in_energy(kernel.name, result.energy, result.sigma)
    top = (result.energy + 12 * widths).max()
    near = np.linspace(0, top, min(int(2 * top / widths.min()), 4000) + 2)
    far = np.geomspace(top, 1e4 * max(top, knots[-1]), 150)
    edges = np.unique([knots[0], knots[-1], *near, *far])
    return edges[edges >= knots[0]]


def _reaches_beyond(kernel: Kernel, result: Result, edges: Floats, end: float) -> Flags:
    """Return for each E⋆ whether too much of its kernel lies above the table's `end`."""
    nodes, weights = gauss_rule(edges, _ORDER)
    sizes = np.abs(np.nan_to_num(kernel(nodes, result.energy, result.sigma))) * weights
    return sizes[:, nodes >= end].sum(axis=1) >= _BEYOND * sizes.sum(axis=1)


def _require_reach(result: Result, knots: Floats, is_beyond: Flags) -> None:
    """Refuse a table that does not cover the kernels. One in other units is the usual cause."""
    unit = "MeV" if result.units == "MeV" else "lattice units"
    if knots[0] > (result.energy + 6 * result.sigma).max():
        raise HltError(
            f"In {unit}, the table starts at {knots[0]:.4g}, above all E⋆. Check its units."
        )
    if knots[-1] < result.energy.min() / 10:
        raise HltError(
            f"In {unit}, the table ends at {knots[-1]:.4g}, far below all E⋆. Check its units."
        )
    if is_beyond.any():
        raise HltError(
            f"In {unit}, the table ends at {knots[-1]:.4g}, but the kernel at "
            f"E⋆ = {result.energy[is_beyond].min():.4g} reaches further. Check the table's units. "
            "If the curve is 0 from there on, add a line with the last energy and the value 0."
        )
