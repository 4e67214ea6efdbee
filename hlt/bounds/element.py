"""Bounds on the smeared density that assume ρ ≥ 0 and nothing else (after arXiv:2605.20509).

If Σ h_t b(t, E) ≥ Δ(E) on all of [E₀, ∞), then ρ̂ ≤ h·C, and likewise from below. The true C
lies in a χ² ellipsoid around the data, so ρ̂ ≤ h·C̄ + k·√(hᵀ Cov h). Minimising that over h is a
cone program. Its solution holds on a grid only, and is then lifted until it holds everywhere.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.bounds.cones import ellipsoid_radius, minimise
from hlt.bounds.majorants import Majorants
from hlt.bounds.matrix import matrix_bounds
from hlt.config.settings import BoundsSettings
from hlt.errors import Refusal, collect_warnings, warn
from hlt.fitting.gevp import unusable
from hlt.fitting.positive import PoorFit, first_usable, least_chi2
from hlt.recipes.job import Job
from hlt.recipes.positivity import highest_energy, require_fast_decay
from hlt.recipes.workspace import Workspace


@dataclass(frozen=True)
class Bounds:
    sigma: float
    confidence: float
    lower: Floats | None
    upper: Floats | None


def find_bounds(jobs: list[Job], settings: BoundsSettings) -> list[Bounds]:
    """For each width, at all energies at once. Where there are none, a warning says why."""
    found, confidence = [], settings.bounds or 0.95
    for sigma, job in {job.targets.sigma: job for job in jobs}.items():
        with collect_warnings(pass_on=False) as notices:
            try:
                found.append(Bounds(sigma, confidence, *_narrowest(job, confidence)))
            except Refusal as refusal:
                found.append(Bounds(sigma, confidence, None, None))
                warn("no-bounds", f"There are no bounds. {refusal}")
        for notice in notices:
            notice.issue(sigma=sigma)
    return found


def _narrowest(job: Job, confidence: float) -> tuple[Floats, Floats]:
    """The element has more slices than its matrix can afford, so either may give the better bound.

    Each then takes half of the risk.
    """
    if job.correlator.is_off_diagonal:
        try:
            return matrix_bounds(job, confidence)
        except Refusal as refusal:
            raise Refusal(f"{unusable(refusal)} The element alone need not be positive.") from None
    whole = None
    if job.correlator.operators:
        try:
            whole, confidence = matrix_bounds(job, (1 + confidence) / 2), (1 + confidence) / 2
        except Refusal as refusal:
            warn("element-alone", f"{unusable(refusal)} The bounds are from the element alone.")
    program = ConeProgram.for_job(job, confidence)
    lower, upper = -program.bound(-1), program.bound(+1)
    if whole is not None:
        lower, upper = np.fmax(lower, whole[0]), np.fmin(upper, whole[1])
    if (lower > upper).any():
        raise Refusal("No positive spectrum fits both the matrix and its element.")
    return lower, upper


def _thinned(job: Job) -> Job:
    """At most a third as many slices as measurements, closer together at early times.

    The ellipsoid of an estimated covariance grows without limit as n nears N.
    """
    times, known = job.basis.times, job.data.n_effective
    if known is None or 3 * len(times) <= known:
        return job
    if known < 9:
        raise Refusal("They need at least 9 measurements.")
    count = known // 3
    places = np.arange(count) + np.round((len(times) - count) * np.linspace(0, 1, count) ** 2)
    return replace(job, basis=replace(job.basis, times=tuple(times[int(k)] for k in places)))


@dataclass(frozen=True)
class ConeProgram:
    job: Job
    radius: float

    @classmethod
    def for_job(cls, job: Job, confidence: float) -> "ConeProgram":
        """From the first slice at which the ellipsoid holds a positive spectrum."""
        job.require_noise()
        job = replace(job, of="mean", form="full", measure=replace(job.measure, alpha=0.0))
        if (data := job.data.with_autocorrelation_errors) is not job.data:
            job = replace(job, workspace=Workspace(job.correlator.of(data)))
        top = highest_energy(job.targets, job.measure)

        def fitting(times: tuple[int, ...]) -> ConeProgram:
            own = _thinned(job.starting_at(job.starting_at(times[0]).basis.first_positive))
            require_fast_decay(own.targets, own.basis, own.measure)
            radius = ellipsoid_radius(len(own.basis.times), job.data.n_effective, confidence)
            noise = own.space().noise
            if (
                noise is None
                or not least_chi2(
                    own.basis, noise.whitening.T / job.norm, own.mean, job.measure.e0, top
                )
                < radius**2
            ):
                raise PoorFit
            return cls(own, radius)

        program, rejected = first_usable(job.basis.times, fitting)
        if program is None:
            raise Refusal("No positive spectrum above E₀ fits the data at this confidence.")
        if rejected:
            first = program.job.basis.times[0]
            warn(
                "late-start", f"The bounds start from t = {first}: no ρ ≥ 0 fits the slices before."
            )
        return program

    @cached_property
    def majorants(self) -> Majorants:
        space = self.job.space()
        return Majorants(space.basis, space.measure, self.job.targets, space)

    @cached_property
    def _data(self) -> tuple[Floats, Floats]:
        """The data along each mode, and k times their errors, in units of C(0)."""
        return self.job.mean_along_modes(), self.radius * np.sqrt(self.job.space().modes.variances)

    def _cost(self, components: Floats) -> Floats:
        mean, errors = self._data
        return self.job.norm * (components @ mean + np.linalg.norm(components * errors, axis=-1))

    def bound(self, sign: int) -> Floats:
        """An upper bound on sign·ρ̂ at each energy."""
        return self._cost(self.verified(sign))

    def verified(self, sign: int) -> Floats:
        """h along the modes, a row for each energy, with Σ h·b ≥ sign·Δ everywhere."""
        majorants, rows = self.majorants, range(len(self.job.energies))
        # The plain multiple of the first basis function is the fall-back if the solver fails.
        best = majorants.lifted(np.zeros((len(rows), len(self._data[0]))), sign)
        chosen = [majorants.starting_points for _ in rows]
        for _ in range(2):
            components = np.array([self._solve(sign, row, chosen[row]) for row in rows])
            lifted = majorants.lifted(components, sign)
            best = np.where((self._cost(lifted) < self._cost(best))[:, None], lifted, best)
            worst = majorants.weakest_points(components, sign)
            chosen = [np.union1d(old, new) for old, new in zip(chosen, worst, strict=True)]
        return best

    def _solve(self, sign: int, row: int, points: Integers) -> Floats:
        import clarabel

        mean, errors = self._data
        components = np.zeros(len(mean))
        # A mode that is this noisy costs more than it can gain.
        kept = errors < 1e3 * max(errors.min(), 1.0)
        scale = 1 / np.hypot(1, errors[kept] / np.median(errors[kept]) ** 0.5)
        functions = self.majorants.functions[np.ix_(points, kept)] * scale
        target = sign * self.majorants.target[row, points]
        unit = np.abs(self.majorants.target[row] * self.majorants.first).max() + 1e-300
        lengths = np.linalg.norm(functions, axis=1)
        found, _ = minimise(
            mean[kept] * scale,
            np.diag(errors[kept] * scale),
            functions / lengths[:, None],
            target / lengths / unit,
            [clarabel.NonnegativeConeT(len(points))],
        )
        components[kept] = found * scale * unit
        return components
