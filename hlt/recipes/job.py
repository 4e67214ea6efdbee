"""What a recipe is given."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hlt.arrays import Floats, Integers, largest_size
from hlt.correlator.record import Correlator
from hlt.errors import HltError, Refusal
from hlt.fitting.ground_state import GroundState
from hlt.fitting.slices import Slices
from hlt.inverse.balls import balls, doubles
from hlt.inverse.basis import Basis
from hlt.inverse.frame import RIDGE
from hlt.inverse.measure import Measure
from hlt.inverse.problem import Problem
from hlt.inverse.quadrature import Targets, gauss_rule, refine_kernel_edges
from hlt.inverse.space import Space
from hlt.montecarlo.data import Data
from hlt.quantity import Quantity
from hlt.recipes.workspace import SpaceKey, Workspace
from hlt.widths import take_widths

_SHOWN = 4


@dataclass(frozen=True)
class Setup:
    """A setup holds the data, and where their spectrum may lie, in lattice units, but no kernel."""

    workspace: Workspace = field(repr=False)
    basis: Basis
    measure: Measure
    ground: GroundState
    is_positive: bool = field(default=True, kw_only=True)
    """If this is set, the user takes ρ to be positive."""
    is_difference: bool = field(default=False, kw_only=True)
    """If this is set, ρ is what changes between two similar spectra."""

    @property
    def floor(self) -> float:
        """Return the energy below which no state lies: E₀ if the user states it, and else less."""
        return self.ground.e0 if self.ground.floor is None else self.ground.floor

    @property
    def lowest(self) -> float:
        """Return the energy at which the norm starts: E₀, or −`e_max` on the whole line."""
        return float(np.outer(self.basis.directions, [self.measure.e0, self.measure.e_max]).min())

    @property
    def correlator(self) -> Correlator:
        return self.workspace.correlator

    @property
    def measured(self) -> Correlator:
        """Return the correlator with its known states, which `correlator` lacks."""
        return self.correlator.whole or self.correlator

    @property
    def data(self) -> Data:
        return self.correlator.element

    @property
    def columns(self) -> Integers:
        """Return the positions of the basis's slices among those of the data."""
        return self.correlator.columns(self.basis.times)

    @property
    def slices(self) -> Slices:
        """Return the basis's slices, with their weights for a fit."""
        return self.workspace.slices(self.basis.times)

    def require_noise(self) -> None:
        if self.data.is_exact:
            raise Refusal("It needs data with noise. For exact data use `recipe: paper`.")


@dataclass(frozen=True)
class LabelledTargets(Targets):
    """These kernels are what is asked of ρ, with the quantity that the answers are.

    A density at one width has a kernel for each energy, and an integral has one.
    """

    quantity: Quantity
    summed: Floats | None = None
    """The slices from t = 0 add to ∫ρ·k as they are, with these factors. Each kernel has a row."""

    def confine(self, energies: Floats) -> Floats:
        """Return the energies, raised to where a spectrum can start: to 0, unless it has both
        signs."""
        return np.maximum(energies, min(self.quantity.e0, 0))


@dataclass(frozen=True)
class Job(Setup):
    """A job is one recipe's problem for one width, or for one integral."""

    recipe: str
    targets: LabelledTargets
    of: str
    form: str
    """The noise B has the `diagonal` or `full` covariance `of` the `measurements` or the `mean`."""
    area_constraint: bool
    norm: float
    """The square of this, which is |C(0)| by default, divides B."""
    diagnostics: bool = True
    """If this is set, the job also computes what only figures and warnings need."""

    @property
    def energies(self) -> Floats:
        return self.targets.centres

    def at(self, energies: Floats) -> "Job":
        """Return the same job with its kernels moved to these energies. Each keeps its width.

        One energy may stand for all.
        """
        centres = np.broadcast_arrays(energies, self.targets.sigma)[0].copy()
        return replace(self, targets=replace(self.targets, centres=centres))

    def keep_rows(self, rows: Integers) -> "Job":
        """Return the same job at only those of its energies that have these positions."""
        sigma = take_widths(self.targets.sigma, rows)
        targets = replace(self.targets, centres=self.energies[rows], sigma=sigma)
        return replace(self, targets=targets)

    def smear(self, energies: Floats) -> Floats:
        """Return E^weight·Δ(E), which a state of weight 1 adds, with a row for each target."""
        return self.targets(energies) * energies**self.basis.weight

    def starting_at(self, first: int) -> "Job":
        """Return the same job without the slices before `first`."""
        times = tuple(t for t in self.basis.times if t >= first)
        return replace(self, basis=replace(self.basis, times=times))

    def spread_rows(self, count: int) -> Integers:
        """Return the positions of at most `count` of the energies above E₀, evenly spread."""
        inside = np.flatnonzero(self.energies >= self.lowest)
        inside = inside if len(inside) else np.arange(len(self.energies))
        return inside[np.unique(np.round(np.linspace(0, len(inside) - 1, count)).astype(int))]

    def _key(self, ridge: float, spread_about: float | None = None) -> SpaceKey:
        return SpaceKey(
            self.basis, self.measure, self.of, self.form, self.norm, ridge, spread_about
        )

    def space(self, ridge: float = RIDGE, spread_about: float | None = None) -> Space:
        """Return the space of the basis functions, whose modes diagonalise both A and B."""
        return self.workspace.space(self._key(ridge, spread_about))

    def problem(self, ridge: float = RIDGE) -> Problem:
        """Return the problem of minimising W = (1 − λ)A + λB for the job's kernels."""
        areas = self._areas if self.area_constraint else None
        return self.workspace.problem(self._key(ridge), self.targets, areas)

    @cached_property
    def _areas(self) -> Floats:
        """Return ∫₀^∞ dE Δ for each energy, which the area constraint gives to the built
        function."""
        kernel, centres, sigma = self.targets.kernel, self.energies, self.targets.sigma
        if self.basis.weight >= 1:
            raise HltError("With this `weight` the area diverges: set `area_constraint: false`.")
        if kernel.area is not None:
            return kernel.area(centres, sigma)
        top = self.targets.span(12)[1]
        near = np.linspace(0, top, min(int(top / np.min(sigma)), 2000) + 2)
        edges = np.unique([*np.geomspace(1e-14, near[1], 24), *near, *np.geomspace(top, 1e12, 40)])
        nodes, weights = gauss_rule(edges)
        parts = self.targets.weighted(nodes, 0) * weights
        ends = np.abs(parts[:, :24]).sum(axis=1) + np.abs(parts[:, -24:]).sum(axis=1)
        if (ends > 1e-9 * np.abs(parts).sum(axis=1)).any():
            raise HltError(
                f"The area of the kernel {kernel.name} over [0, ∞) does not converge, "
                "so set `area_constraint: false`."
            )
        return parts.sum(axis=1)

    def tabulate_kernels(self) -> tuple[Floats, Floats, Floats]:
        """Return the nodes and weights of a Gauss rule for A, and e^(αE/2)·Δ at those nodes.

        A second branch has a second copy of the nodes.
        """
        edges = self.basis.place_edges(self.measure)
        edges = refine_kernel_edges(edges, self.targets, self.basis, self.measure)
        nodes, weights = gauss_rule(edges, 12)
        kernels = self.targets.on_branches(self.basis, nodes, self.measure.alpha)
        return nodes, np.resize(weights, kernels.shape[1]), kernels

    @cached_property
    def mean(self) -> Floats:
        return self.data.mean[self.columns]

    def mean_along_modes(self) -> Floats:
        """Return the data in the coordinates of the space's modes, in units of C(0)."""
        space = self.space()
        in_frame = doubles(space.frame.coordinates(balls(self.mean)[None, :]))[0]
        return in_frame @ space.modes.vectors / self.norm

    def stat(self, coefficients: Floats) -> Floats:
        """Return the exact standard error √(gᵀ·Cov·g) of g·C, with all correlations."""
        if coefficients.ndim == 4:
            return self.correlator.applied(self.basis.times, coefficients).error
        scaled = coefficients * self.data.error[self.columns]
        scaled /= (unit := largest_size(scaled, axis=-1))[..., None]
        correlation = self.data.correlation[np.ix_(self.columns, self.columns)]
        return unit * np.sqrt(np.abs(((scaled @ correlation) * scaled).sum(axis=-1)))

    def shown(self, values: Floats) -> Integers:
        """Return the positions of a few energies with a value, for figures with a curve for
        each."""
        solved = np.isfinite(values)
        inside = solved & (self.energies >= self.lowest)
        candidates = np.flatnonzero(inside if inside.any() else solved)
        spread = np.linspace(0, 1, _SHOWN + 1)[:-1] + 0.05
        if len(candidates) <= _SHOWN:
            return candidates
        return candidates[np.unique((spread * len(candidates)).astype(int))]
