"""What a recipe is given, and what it gives back."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.errors import HltError, Refusal, collect_warnings, listing, warn
from hlt.inverse.balls import balls, doubles
from hlt.inverse.basis import Basis
from hlt.inverse.frame import RIDGE
from hlt.inverse.measure import Measure
from hlt.inverse.problem import Problem, Solution
from hlt.inverse.quadrature import Targets, gauss_rule
from hlt.inverse.space import Space
from hlt.statistics.correlator import Correlator
from hlt.statistics.covariance import noise_matrix, warn_if_noisy

# The promise is 1e-6 of the bootstrap's error, which is itself known to some percent only.
_TOLERANCE = 1e-7
_SHOWN = 4


class Conventions(NamedTuple):
    """A recipe's defaults, and the weight of `syst` in `total`."""

    of: str
    form: str
    area_constraint: bool
    syst_weight: float = 1.0
    has_target: bool = True


@dataclass(frozen=True)
class Job:
    """One recipe's problem at one width, in lattice units."""

    correlator: Correlator
    basis: Basis
    measure: Measure
    targets: Targets
    of: str
    form: str
    area_constraint: bool
    norm: float
    """|C(0)|."""
    diagnostics: bool = True
    """Whether to compute the curves that only figures need."""
    cache: dict[Any, Any] = field(default_factory=dict, repr=False)
    """Shared by the jobs of one correlator, which need the same decompositions."""
    mimics: "Job | None" = None
    """For mock data: the job on the real data, whose high-precision work they can reuse."""

    @property
    def energies(self) -> Floats:
        return self.targets.centres

    def at(self, energies: Floats) -> "Job":
        return replace(self, targets=replace(self.targets, centres=energies))

    def starting_at(self, first: int) -> "Job":
        times = tuple(t for t in self.basis.times if t >= first)
        return replace(self, basis=replace(self.basis, times=times))

    def spread_energies(self, count: int) -> Floats:
        """At most this many of the energies above E₀, evenly spread."""
        inside = self.energies[self.energies >= self.measure.e0]
        inside = inside if len(inside) else self.energies
        return inside[np.unique(np.round(np.linspace(0, len(inside) - 1, count)).astype(int))]

    def space(self, ridge: float = RIDGE, spread_about: float | None = None) -> Space:
        convention = self.basis.times, self.of, self.form
        if convention not in self.cache:
            with collect_warnings(pass_on=False) as warnings:
                self.cache[convention] = (
                    noise_matrix(self.correlator, *convention, self.norm),
                    warnings,
                )
        noise, warnings = self.cache[convention]
        for message in warnings:
            warn(message)
        key = convention, self.measure, ridge, spread_about
        if key not in self.cache:
            like = None
            if self.mimics is not None:
                real = replace(self, correlator=self.mimics.correlator, cache=self.mimics.cache)
                like = replace(real, mimics=None).space(ridge, spread_about)
            self.cache[key] = Space(self.basis, self.measure, noise, ridge, spread_about, like=like)
        return self.cache[key]

    def problem(self, ridge: float = RIDGE) -> Problem:
        space, targets = self.space(ridge), self.targets
        key = (
            id(space),
            targets.kernel,
            targets.sigma,
            targets.centres.tobytes(),
            self.area_constraint,
        )
        if key not in self.cache:
            self.cache[key] = Problem(
                space, targets, self._areas() if self.area_constraint else None
            )
        return self.cache[key]

    def _areas(self) -> Floats:
        kernel, centres, sigma = self.targets.kernel, self.energies, self.targets.sigma
        if self.basis.weight >= 1:
            raise HltError("With this `weight` the area diverges: set `area_constraint: false`.")
        if kernel.area is not None:
            return kernel.area(centres, sigma)
        top = float(centres.max() + 12 * sigma)
        near = np.linspace(0, top, min(int(top / sigma), 2000) + 2)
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

    @cached_property
    def mean(self) -> Floats:
        return self.correlator.mean[self.correlator.columns(self.basis.times)]

    def mean_along_modes(self) -> Floats:
        """The data in the coordinates of the space's modes, in units of C(0)."""
        space = self.space()
        in_frame = doubles(space.frame.coordinates(balls(self.mean)[None, :]))[0]
        return in_frame @ space.modes.vectors / self.norm

    def stat(self, coefficients: Floats) -> Floats:
        """The exact standard error of g·C, with all correlations."""
        columns = self.correlator.columns(self.basis.times)
        scaled = coefficients * self.correlator.error[columns]
        correlation = self.correlator.correlation[np.ix_(columns, columns)]
        return np.sqrt(np.abs(((scaled @ correlation) * scaled).sum(axis=-1)))

    def solve(self, problem: Problem, tradeoff: Floats) -> Solution:
        """Certified minima. Where the trade-off is NaN, the solution is a placeholder."""
        tradeoff = np.nan_to_num(tradeoff, nan=1.0)
        tolerance = None
        if not self.correlator.is_exact:
            components = problem.filter(tradeoff).components
            tolerance = _TOLERANCE * self.stat(components @ problem.space.mode_coefficients.T)
            if self.form == "full":
                warn_if_noisy(self.correlator, len(self.basis.times))
        return problem.solve(tradeoff, self.correlator.enclosure(self.basis.times), tolerance)

    def shown(self, tradeoff: Floats) -> Integers:
        """A few energies for the figures that have a panel or a curve for each."""
        solved = np.isfinite(tradeoff)
        inside = solved & (self.energies >= self.measure.e0)
        candidates = np.flatnonzero(inside if inside.any() else solved)
        spread = np.linspace(0, 1, _SHOWN + 1)[:-1] + 0.05
        if len(candidates) <= _SHOWN:
            return candidates
        return candidates[np.unique((spread * len(candidates)).astype(int))]

    def require_noise(self) -> None:
        if self.correlator.is_exact:
            raise Refusal("It needs data with noise. For exact data use `recipe: paper`.")


@dataclass(frozen=True)
class Tradeoff:
    """The result of choosing λ."""

    values: Floats
    """μ = λ/(1 − λ) for each energy; NaN where the recipe's condition has no root."""
    details: dict[str, Floats] = field(default_factory=dict)
    """Curves for the figures, and what the recipe needs again when it reconstructs."""


@dataclass(frozen=True)
class Fit:
    """The result of reconstructing, before any resampling."""

    first_slice: int
    rho: Floats
    coefficients: Floats
    a: Floats
    b: Floats
    mismatch: Floats
    delta: Floats
    numerical_error: Floats
    shifts: Floats
    """Systematic shifts of ρ, a row for each independent source. They add in quadrature."""
    details: dict[str, Floats] = field(default_factory=dict)


def report_missing_roots(tradeoff: Floats, energies: Floats, condition: str, advice: str) -> None:
    missing = np.isnan(tradeoff)
    message = f"{condition} has no root for λ in (0, 1) at E⋆ = {listing(energies[missing], 5)}"
    if missing.all():
        raise Refusal(f"{message}. {advice}")
    if missing.any():
        warn(f"{message}, so there is no result there. {advice}")


def measure_fit(job: Job, problem: Problem, tradeoff: Floats) -> tuple[Fit, Solution]:
    """Solve, and measure how well the target is met. The recipe adds the shifts."""
    solution = job.solve(problem, tradeoff)
    probes, heights = _probes(job.targets)
    details = {}
    if job.diagnostics:
        shown, grid = job.shown(tradeoff), plot_grid(job)
        details = {
            "smearing_energy": job.energies[shown],
            "smearing_grid": grid,
            "smearing_built": solution.built(grid, shown),
            "smearing_target": job.at(job.energies[shown]).targets(grid),
        }
    with np.errstate(divide="ignore", invalid="ignore"):
        fit = Fit(
            first_slice=job.basis.times[0],
            rho=solution.rho,
            coefficients=solution.coefficients,
            a=solution.a,
            b=solution.b,
            mismatch=np.sqrt(solution.a / problem.projection.norm),
            delta=1 - solution.built_at(probes) / heights,
            numerical_error=solution.error,
            shifts=np.empty((0, len(probes))),
            details=details,
        )
    return fit, solution


def plot_grid(job: Job) -> Floats:
    top = max(
        job.energies.max() + 4 * job.targets.sigma, 2 * job.energies.min(), job.measure.e0 * 2
    )
    return np.linspace(job.measure.e0, min(top, job.measure.e_max), 241)


def _probes(targets: Targets) -> tuple[Floats, Floats]:
    """Where δ is taken, and the target there: at E⋆, unless the kernel vanishes there."""
    offsets = targets.kernel.probe + np.array([0, 1, -1, 2, -2, 4, -4])
    places = np.maximum(targets.centres[:, None] + targets.sigma * offsets, 0)
    heights = np.diagonal(targets(places[:, 0])).copy()
    probes = places[:, 0].copy()
    if targets.kernel.area is None:
        for row, candidates in enumerate(places):
            values = targets.kernel(candidates, targets.centres[row : row + 1], targets.sigma)[0]
            sizes = np.where(np.isfinite(values), np.abs(values), 0)
            if sizes[0] <= 1e-6 * sizes.max():
                probes[row], heights[row] = candidates[np.argmax(sizes)], values[np.argmax(sizes)]
    return probes, heights
