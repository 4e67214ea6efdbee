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
_ANGLES = (np.arange(NODES) + 0.5) * math.pi / NODES
TO_SERIES = np.cos(np.outer(_ANGLES, np.arange(NODES))) * 2 / NODES / ([2] + [1] * (NODES - 1))


@cache
def from_series(samples: int) -> Floats:
    return np.cos(np.outer(np.arange(NODES), np.linspace(0, math.pi, samples + 1)))


def slack(sizes: Floats, samples: int) -> Floats:
    """From the sizes of its terms: what a series can add between samples, and after its end."""
    curvature = sizes @ np.arange(NODES) ** 2
    return curvature * (math.pi / samples) ** 2 / 8 + 4 * sizes[..., -4:].sum(axis=-1)


@dataclass(frozen=True)
class Panels:
    basis: Basis
    measure: Measure
    targets: Targets

    @cached_property
    def _edges(self) -> Floats:
        basis, measure = self.basis, self.measure
        edges = quadrature.basis_edges(basis, measure)
        # Far enough for the kernel to have died, and near enough for e^(−tE) not to underflow.
        top = max(edges[-1], self.targets.centres.max() + 12 * self.targets.sigma, measure.e0 + 20)
        top = min(top, measure.e_max, max(600 / basis.times[0], edges[-1]))
        edges = np.union1d(edges, np.linspace(edges[-1], top, 8))
        return quadrature.kernel_edges(edges, self.targets, basis, measure)

    @cached_property
    def nodes(self) -> Floats:
        edges = self._edges
        return (edges[:-1, None] + np.diff(edges)[:, None] * (1 - np.cos(_ANGLES)) / 2).ravel()

    @cached_property
    def first(self) -> Floats:
        """The first basis function at the nodes, on each copy of the axis."""
        return self.basis.columns(self.nodes)[0]

    @cached_property
    def target(self) -> Floats:
        """The kernel over the first basis function: a row for each centre."""
        return self.basis.padded(self.targets.weighted(self.nodes, 0)) / self.first

    def spread(self, within: list[int]) -> Integers:
        """These nodes of each panel."""
        return (np.arange(0, len(self.first), NODES)[:, None] + within).ravel()

    @property
    def has_tail(self) -> bool:
        return bool(self._edges[-1] < self.measure.e_max)

    @cached_property
    def tail_ratios(self) -> Floats:
        """b(t, E)/b_first falls with E for each later slice, so its value at the edge bounds it."""
        ratios = self.basis.values(self._edges[-1:])[:, 0]
        return ratios / ratios[0]

    @cached_property
    def tail_target(self) -> Floats:
        edge = self._edges[-1]
        far = np.linspace(edge, max(edge, 650 / self.basis.times[0]), 200)
        return self.targets.weighted(far, 0) / self.basis.values(far)[0]
