"""Verify that Σ h_t b(t, E) lies above a kernel on all of [E₀, ∞), and lift it until it does.

On each panel the difference is a Chebyshev series that has converged. Its maximum is bounded by
samples, plus what its curvature can add between them, plus its last terms. Beyond the last
panel, the first basis function dominates, and the others are bounded term by term.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.bounds.panels import NODES, SAMPLES, TO_SERIES, Panels, bound_slack, tabulate_cosines
from hlt.inverse.balls import doubles, precision, product
from hlt.inverse.space import Space


@dataclass(frozen=True)
class Majorants(Panels):
    """Majorants are sums Σ h_t b(t, E) that lie above a kernel Δ at every energy.

    The coefficients h are given as `components` along the modes of `space`, with a row for each
    centre. `sign` is +1 for an upper bound, and −1 for a lower one.
    """

    space: Space

    @cached_property
    def functions(self) -> Floats:
        """Return each mode's function of E over the first basis function, a row for each node."""
        return self.space.functions(self.nodes) @ self.space.modes.vectors / self.first[:, None]

    @cached_property
    def starting_points(self) -> Integers:
        """Return the indices of a few nodes that are about evenly spread within each panel.

        The staggered partners' copy of the axis has no kernel to follow, and so needs fewer.
        """
        many, few = (
            self.select_nodes([0, 7, 11, 14, 17, 20, 24]),
            self.select_nodes([5, 13, 18, 26]),
        )
        with_kernel = len(self.basis.directions) * len(self.nodes)
        return np.r_[many[many < with_kernel], few[few >= with_kernel]]

    def find_failing_nodes(self, components: Floats, sign: int) -> list[Integers]:
        """Return for each centre the indices of the nodes at which Σ h·b ≥ sign·Δ fails."""
        return list(map(np.flatnonzero, sign * self.target > components @ self.functions.T))

    @cached_property
    def _first_components(self) -> Floats:
        """Return the components of the first basis function along the modes.

        The modes have the coefficients XQ, and are orthonormal under the frame's Gram matrix
        A + τS. So the components are the first column of (XQ)⁻¹ = QᵀXᵀ(A + τS).
        """
        frame = self.space.frame
        with precision(frame.bits):
            return doubles(product(frame.gram[:1], frame.transform))[0] @ self.space.modes.vectors

    def lift(self, components: Floats, sign: int) -> Floats:
        """Add the least multiple of the first basis function that makes Σ h·b ≥ sign·Δ certain.

        Return the new components, with NaN for a centre at which that could not be verified.
        """
        for margin in 1e-9 * 10.0 ** np.arange(10):
            excess = self.bound_excess(components, sign)
            if (excess <= 0).all():
                return components
            size = np.abs(self.target).max(axis=1, initial=0) + excess
            lift = np.where(excess > 0, 1.001 * excess + margin * np.minimum(size, 1e3 * excess), 0)
            components = components + lift[:, None] * self._first_components
        return np.where(self.bound_excess(components, sign)[:, None] <= 0, components, np.nan)

    def bound_excess(self, components: Floats, sign: int) -> Floats:
        """Return a bound on the largest (sign·Δ − Σ h·b)/b_first over [E₀, ∞), for each centre."""
        difference = sign * self.target - components @ self.functions.T
        rounding = 1e-13 * (np.abs(components) @ np.abs(self.functions.T) + np.abs(self.target))
        shape = len(components), -1, NODES
        series = difference.reshape(shape) @ TO_SERIES
        room = bound_slack(np.abs(series), SAMPLES) + rounding.reshape(shape).max(axis=-1)
        peaks = np.array([(panels @ tabulate_cosines(SAMPLES)).max(axis=1) for panels in series])
        return np.maximum((peaks + room).max(axis=1), self._bound_excess_in_tail(components, sign))

    def _bound_excess_in_tail(self, components: Floats, sign: int) -> Floats:
        """Return a bound on (sign·Δ − Σ h·b)/b_first beyond the last panel, for each centre.

        There Σ h·b/b_first is at least h_first − Σ |h_t|·b_t/b_first over the later slices, with
        the ratios taken at the panel's edge.
        """
        if not self.has_tail:
            return np.full(len(components), -np.inf)
        modes, ratios = self.space.mode_coefficients, self.tail_ratios
        coefficients = components @ modes.T
        rounding = 1e-12 * np.abs(components) @ np.abs(modes.T)
        lowest = coefficients[:, 0] - np.abs(coefficients[:, 1:]) @ ratios[1:] - rounding @ ratios
        return (sign * self.tail_target).max(axis=1, initial=0) - lowest
