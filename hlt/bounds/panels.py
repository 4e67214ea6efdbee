"""Panels of energy on which a kernel and the basis are Chebyshev series that have converged.

Everything is divided by the first basis function, which is positive, so that the tail is O(1).
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.inverse import quadrature
from hlt.inverse.basis import Basis
from hlt.inverse.measure import Measure
from hlt.inverse.quadrature import Targets

NODES = 32
"""Each panel has this many Chebyshev nodes, and its series as many terms."""
SAMPLES = 1024
"""A panel's series is sampled at this many intervals, to bound it."""
_ANGLES = (np.arange(NODES) + 0.5) * math.pi / NODES
TO_SERIES = np.cos(np.outer(_ANGLES, np.arange(NODES))) * 2 / NODES / ([2] + [1] * (NODES - 1))
"""This matrix takes the values at a panel's nodes to the terms c_k of Σ c_k·cos(kθ)."""


@cache
def tabulate_cosines(samples: int) -> Floats:
    """Return the matrix that evaluates Σ c_k·cos(kθ) at `samples` + 1 even angles from 0 to π."""
    return np.cos(np.outer(np.arange(NODES), np.linspace(0, math.pi, samples + 1)))


def bound_slack(sizes: Floats, samples: int) -> Floats:
    """Return how far a series Σ c_k·cos(kθ) can exceed its largest sample, from the sizes |c_k|.

    Its curvature is at most Σ k²·|c_k|, which adds up to spacing²/8 of that between samples. The
    terms after its end are taken as four times the last four.
    """
    curvature = sizes @ np.arange(NODES) ** 2
    return curvature * (math.pi / samples) ** 2 / 8 + 4 * sizes[..., -4:].sum(axis=-1)


@dataclass(frozen=True)
class Panels:
    """The panels divide the energy axis, and hold the kernel and the basis at their nodes."""

    basis: Basis
    measure: Measure
    targets: Targets

    @cached_property
    def _edges(self) -> Floats:
        """Return the edges of panels that resolve the basis and the kernel, from E₀ up."""
        basis, measure = self.basis, self.measure
        edges = basis.place_edges(measure)
        # Far enough for the kernel to have died, and near enough for e^(−tE) not to underflow.
        top = max(edges[-1], self.targets.span(12)[1], measure.e0 + 20)
        top = min(top, measure.e_max, max(basis.highest_energy, edges[-1]))
        edges = np.union1d(edges, np.linspace(edges[-1], top, 8))
        return quadrature.refine_kernel_edges(edges, self.targets, basis, measure)

    @cached_property
    def nodes(self) -> Floats:
        """Return the energies of the Chebyshev nodes, panel after panel."""
        edges = self._edges
        return (edges[:-1, None] + np.diff(edges)[:, None] * (1 - np.cos(_ANGLES)) / 2).ravel()

    @cached_property
    def first(self) -> Floats:
        """Return the first basis function at the nodes, on each branch in turn."""
        return self.basis.columns(self.nodes)[0]

    @cached_property
    def target(self) -> Floats:
        """Return the kernel over the first basis function at the nodes, a row for each centre."""
        return self.targets.on_branches(self.basis, self.nodes) / self.first

    def select_nodes(self, within: list[int]) -> Integers:
        """Return the indices of the nodes that have these positions within each panel."""
        return (np.arange(0, len(self.first), NODES)[:, None] + within).ravel()

    @property
    def has_tail(self) -> bool:
        """Return whether the range of energy goes on beyond the last panel."""
        return bool(self._edges[-1] < self.measure.e_max)

    @cached_property
    def tail_ratios(self) -> Floats:
        """Return a bound on b(t, E)/b_first beyond the last panel, for each slice.

        The ratio falls with E for each later slice, so its value at the edge bounds it.
        """
        ratios = self.basis.values(self._edges[-1:])[:, 0]
        return ratios / ratios[0]

    @cached_property
    def tail_target(self) -> Floats:
        """Return the kernel over the first basis function, at energies beyond the last panel."""
        edge = self._edges[-1]
        far = np.linspace(edge, max(edge, 650 / self.basis.times[0]), 200)
        return self.targets.weighted(far, 0) / self.basis.values(far)[0]
