"""Gauss–Legendre panels that resolve both the basis and a kernel."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache

import numpy as np

from hlt import limits
from hlt.arrays import TINY, Floats
from hlt.errors import HltError
from hlt.inverse.basis import Basis
from hlt.inverse.kernels import Kernel
from hlt.inverse.measure import Measure
from hlt.widths import Sigma, identify_width

ORDER = 24
"""Each panel has this many nodes."""
_RESOLVED = 1e-14
"""A panel is split while its estimated error is above this share of the kernel's norm."""


@cache
def _legendre(order: int) -> tuple[Floats, Floats]:
    """Return the nodes and weights of the Gauss–Legendre rule on [−1, 1]."""
    return np.polynomial.legendre.leggauss(order)


def gauss_rule(edges: Floats, order: int = ORDER) -> tuple[Floats, Floats]:
    """Return Gauss–Legendre nodes and weights for the panels between consecutive edges."""
    nodes, weights = _legendre(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def discretise_continuum(
    threshold: float,
    top: float,
    density: Callable[[Floats], Floats],
    panels: int = 40,
    order: int = 12,
) -> tuple[Floats, Floats]:
    """Return a continuum from `threshold` to `top` as energies and their weights density(E)·dE.

    They are a quadrature rule in u = √(E − threshold), which makes a threshold's rise smooth.
    """
    u, du = gauss_rule(np.linspace(0, math.sqrt(top - threshold), panels + 1), order)
    energies = threshold + u**2
    return energies, density(energies) * 2 * u * du


def halve_panels(edges: Floats) -> Floats:
    """Return the edges with each panel split at its middle."""
    return np.union1d(edges, (edges[1:] + edges[:-1]) / 2)


@dataclass(frozen=True)
class Targets:
    """The targets are one kernel Δ at several centres E⋆, with one width σ or one for each."""

    kernel: Kernel
    centres: Floats
    sigma: Sigma

    @property
    def key(self) -> Hashable:
        """Return what tells these targets from any others."""
        return self.kernel, identify_width(self.sigma), self.centres.tobytes()

    def span(self, widths: float) -> tuple[float, float]:
        """Return the lowest and the highest energy within this many widths of a centre."""
        reach = widths * self.sigma
        return float((self.centres - reach).min()), float((self.centres + reach).max())

    def place_edges(self, reach: float, step: float, most: int) -> Floats:
        """Return the edges of panels over `reach` widths around each centre, `step` widths apart.

        Widths within a factor of 2 share one even grid, of at most `most` panels.
        """
        widths = np.broadcast_to(self.sigma, self.centres.shape)
        octaves, grids = np.log2(widths / widths.min()).astype(int), []
        for rows in octaves == np.unique(octaves)[:, None]:
            low, high = Targets(self.kernel, self.centres[rows], widths[rows]).span(reach)
            panels = math.ceil((high - low) / (step * widths[rows].min()))
            grids.append(np.linspace(low, high, min(panels, most) + 1))
        return np.unique(np.concatenate(grids))

    def __call__(self, energies: Floats) -> Floats:
        """Return Δ(E), with a row for each centre and a column for each energy."""
        return self.kernel(energies, self.centres, self.sigma)

    def weighted(self, energies: Floats, alpha: float) -> Floats:
        """Return e^(αE/2)·Δ(E), with a row for each centre.

        Raise `HltError` if the kernel is not finite. A NaN far above its centre counts as 0.
        """
        values = self(energies)
        far = energies > (self.centres + 700 * self.sigma)[:, None]
        values = np.where(np.isnan(values) & far, 0.0, values)
        if not np.isfinite(values).all():
            where = energies[np.nonzero(~np.isfinite(values))[1][0]]
            raise HltError(f"The kernel {self.kernel.name} is not finite at E = {where:.6g}.")
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(values == 0, 0.0, values * np.exp(alpha * energies / 2))

    def on_branches(self, basis: Basis, energies: Floats, alpha: float = 0.0) -> Floats:
        """Return `weighted` at these energies on each branch of the basis in turn."""
        return basis.on_branches(lambda signed: self.weighted(signed, alpha), energies)


def refine_kernel_edges(edges: Floats, targets: Targets, basis: Basis, measure: Measure) -> Floats:
    """Split panels until the kernel is a polynomial on each, as far as the basis can see.

    The last two terms of the kernel's Legendre series on a panel measure what is unresolved. The
    panels serve both signs of E, if the basis has both.
    """
    edges = np.unique(np.outer(basis.directions, edges))
    seeds = targets.place_edges(4.0, 4.0, limits.QUADRATURE_NODES)
    edges = np.union1d(edges, seeds[(seeds > edges[0]) & (seeds < edges[-1])])
    unit_nodes, unit_weights = _legendre(ORDER)
    to_last_terms = np.polynomial.legendre.legvander(unit_nodes, ORDER - 1)[:, -2:]
    to_last_terms *= unit_weights[:, None] * math.sqrt(ORDER)
    # Far out, only ∫Δ² needs the kernel resolved, unless that has a closed form.
    decay = basis.times[0] if _has_exact_norm(targets, measure) else 0
    while (len(edges) - 1) * ORDER <= limits.QUADRATURE_NODES:
        nodes, weights = gauss_rule(edges)
        values = targets.weighted(nodes, measure.alpha)
        refuse_divergence(not np.abs(values).max() < 1e100, targets)
        norms = np.sqrt(values**2 @ weights)[:, None] + np.finfo(float).tiny
        by_panel = values.reshape(len(values), -1, ORDER)
        rough = np.abs(by_panel @ to_last_terms).max(axis=-1) * np.sqrt(np.diff(edges)) / norms
        size = np.abs(by_panel).max(axis=-1) * np.sqrt(np.diff(edges)) / norms + TINY
        # The rule is exact to twice the degree that it can interpolate, which squares the error
        # of a smooth kernel. A kink or a jump converges slowly, and is split until it is harmless.
        smooth = rough < 1e-7 * size
        seen = np.minimum(1, 1e3 * np.exp(-decay * (edges[:-1] - measure.e0)))
        error = np.where(smooth, rough**2 / size, rough * np.minimum(1, 30 * np.diff(edges)) ** 0.5)
        split = (error * seen).max(axis=0) > _RESOLVED
        finer = np.union1d(edges, (edges[1:] + edges[:-1])[split] / 2)
        if len(finer) == len(edges):
            return np.unique(np.abs(edges))
        edges = finer
    raise make_roughness_error(targets)


def _has_exact_norm(targets: Targets, measure: Measure) -> bool:
    """Return whether A₀ = ∫ dE e^(αE) Δ² has a closed form, through the kernel's `square_tail`."""
    return targets.kernel.square_tail is not None and measure.alpha == 0


def integrate_missed_square(
    edge: float, targets: Targets, measure: Measure, within: Floats
) -> Floats:
    """Return the part of A₀ = ∫ dE e^(αE) Δ² that the panels miss, for each centre.

    `within` is the sum over the panels, which end at `edge` where the basis has died. Raise
    `HltError` if the integral diverges.
    """
    if targets.kernel.square_tail and _has_exact_norm(targets, measure):
        ends = [end - targets.centres for end in (measure.e0, min(measure.e_max, 1e15))]
        near, far = (targets.kernel.square_tail(x, targets.sigma) for x in ends)
        return np.where(np.abs(near - far - within) > 1e-13 * within, near - far - within, 0.0)
    if edge >= measure.e_max:
        return np.zeros(len(within))
    nodes, weights = gauss_rule(np.geomspace(edge, min(measure.e_max, 1e12 * edge), 21), 12)
    with np.errstate(over="ignore"):
        squares = targets.weighted(nodes, measure.alpha) ** 2 * weights
    total = squares.sum(axis=1)
    unsettled = squares[:, -12:].sum(axis=1) > 1e-8 * (within + total)
    diverges = math.isinf(measure.e_max) and bool(unsettled.any())
    refuse_divergence(diverges or not np.isfinite(total).all(), targets)
    return total


def refuse_divergence(diverges: bool, targets: Targets) -> None:
    """Raise `HltError` if the kernel's norm diverges, with advice on how to make it finite."""
    if diverges:
        raise HltError(
            f"∫ e^(αE) Δ² diverges for the kernel {targets.kernel.name}. Set a finite `e_max` or "
            "a lower `alpha`."
        )


def make_roughness_error(targets: Targets) -> HltError:
    """Return the error to raise for a kernel that the allowed number of nodes cannot resolve."""
    return HltError(
        f"The kernel {targets.kernel.name} is not resolved by {limits.QUADRATURE_NODES} "
        "quadrature nodes. Smooth its jumps, widen `sigma`, or use fewer `energies`."
    )
