"""Verify that Σ h_t b(t, E) lies above a kernel on all of [E₀, ∞), and lift it until it does.

Everything is divided by the first basis function, which is positive, so that the tail is O(1).
On each panel the difference is a Chebyshev series that has converged. Its maximum is bounded by
samples, plus what its curvature can add between them, plus its last terms. Beyond the last
panel, the first basis function dominates, and the others are bounded term by term.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.inverse import quadrature
from hlt.inverse.balls import doubles, precision, product
from hlt.inverse.quadrature import Targets
from hlt.inverse.space import Space

_NODES = 32
_SAMPLES = 1024
_ANGLES = (np.arange(_NODES) + 0.5) * math.pi / _NODES
_TO_SERIES = np.cos(np.outer(_ANGLES, np.arange(_NODES))) * 2 / _NODES / ([2] + [1] * (_NODES - 1))
_FROM_SERIES = np.cos(np.outer(np.arange(_NODES), np.linspace(0, math.pi, _SAMPLES + 1)))


@dataclass(frozen=True)
class Majorants:
    space: Space
    targets: Targets

    @cached_property
    def _edges(self) -> Floats:
        basis, measure = self.space.basis, self.space.measure
        edges = quadrature.basis_edges(basis, measure)
        # Far enough for the kernel to have died, and near enough for e^(−tE) not to underflow.
        top = max(edges[-1], self.targets.centres.max() + 12 * self.targets.sigma, measure.e0 + 20)
        top = min(top, measure.e_max, max(600 / basis.times[0], edges[-1]))
        edges = np.union1d(edges, np.linspace(edges[-1], top, 8))
        return quadrature.kernel_edges(edges, self.targets, basis, measure)

    @cached_property
    def _nodes(self) -> Floats:
        edges = self._edges
        return (edges[:-1, None] + np.diff(edges)[:, None] * (1 - np.cos(_ANGLES)) / 2).ravel()

    @cached_property
    def first(self) -> Floats:
        """The first basis function at the nodes."""
        return self.space.basis.values(self._nodes)[0]

    @cached_property
    def functions(self) -> Floats:
        """The modes over the first basis function: a row for each node."""
        return self.space.functions(self._nodes) @ self.space.modes.vectors / self.first[:, None]

    @cached_property
    def target(self) -> Floats:
        """The kernel over the first basis function: a row for each centre."""
        return self.targets.weighted(self._nodes, 0) / self.first

    @cached_property
    def starting_points(self) -> Integers:
        """Nodes that are about evenly spread within each panel."""
        within = np.array([0, 7, 11, 14, 17, 20, 24])
        return (np.arange(0, len(self._nodes), _NODES)[:, None] + within).ravel()

    def weakest_points(self, components: Floats, sign: int) -> list[Integers]:
        """For each centre, the nodes at which the inequality fails."""
        return list(map(np.flatnonzero, sign * self.target > components @ self.functions.T))

    @cached_property
    def _first_components(self) -> Floats:
        """The first basis function along the modes: (XQ)⁻¹ = QᵀXᵀ(A + τS)."""
        frame = self.space.frame
        with precision(frame.bits):
            return doubles(product(frame.gram[:1], frame.transform))[0] @ self.space.modes.vectors

    def lifted(self, components: Floats, sign: int) -> Floats:
        """Add the least multiple of the first basis function that the verification accepts."""
        for margin in 1e-9 * 10.0 ** np.arange(10):
            excess = self.excess(components, sign)
            if (excess <= 0).all():
                return components
            size = np.abs(self.target).max(axis=1, initial=0) + excess
            lift = np.where(excess > 0, 1.001 * excess + margin * np.minimum(size, 1e3 * excess), 0)
            components = components + lift[:, None] * self._first_components
        return np.where(self.excess(components, sign)[:, None] <= 0, components, np.nan)

    def excess(self, components: Floats, sign: int) -> Floats:
        """A bound on the largest (sign·Δ − Σ h·b)/b_first over [E₀, ∞), for each centre."""
        difference = sign * self.target - components @ self.functions.T
        rounding = 1e-13 * (np.abs(components) @ np.abs(self.functions.T) + np.abs(self.target))
        shape = len(components), -1, _NODES
        series = difference.reshape(shape) @ _TO_SERIES
        curvature = np.abs(series) @ np.arange(_NODES) ** 2
        slack = curvature * (math.pi / _SAMPLES) ** 2 / 8 + 4 * np.abs(series[..., -4:]).sum(
            axis=-1
        )
        slack += rounding.reshape(shape).max(axis=-1)
        peaks = np.array([(panels @ _FROM_SERIES).max(axis=1) for panels in series])
        return np.maximum((peaks + slack).max(axis=1), self._excess_in_tail(components, sign))

    def _excess_in_tail(self, components: Floats, sign: int) -> Floats:
        edge, basis = self._edges[-1], self.space.basis
        if edge >= self.space.measure.e_max:
            return np.full(len(components), -np.inf)
        modes = self.space.mode_coefficients
        coefficients = components @ modes.T
        rounding = 1e-12 * np.abs(components) @ np.abs(modes.T)
        # b(t, E)/b_first falls with E for every later slice, so its value at the edge bounds it.
        ratios = basis.values(np.array([edge]))[:, 0]
        ratios /= ratios[0]
        lowest = coefficients[:, 0] - np.abs(coefficients[:, 1:]) @ ratios[1:] - rounding @ ratios
        far = np.linspace(edge, max(edge, 650 / basis.times[0]), 200)
        kernel = sign * self.targets.weighted(far, 0) / basis.values(far)[0]
        return kernel.max(axis=1, initial=0) - lowest
