"""Bounds on the smeared density that assume ρ ≥ 0 and nothing else (after arXiv:2605.20509).

The smeared density is ρ̂ = ∫ dE Δ(E) ρ(E), and the correlator is C(t) = ∫ dE ρ(E) b(t, E).

If Σ h_t b(t, E) ≥ Δ(E) on all of [E₀, ∞), then ρ̂ ≤ h·C, and likewise from below. The true C lies
in an ellipsoid χ² ≤ k² around the data C̄, so ρ̂ ≤ h·C̄ + k·√(hᵀ Cov h). Minimising that over h is
a cone program. Its solution holds on a grid only, and is then lifted until it holds everywhere.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hlt.arrays import TINY, Floats, Integers
from hlt.bounds.cones import find_ellipsoid_radius, minimise
from hlt.bounds.majorants import Majorants
from hlt.bounds.matrix import find_matrix_bounds
from hlt.config.settings import BoundsSettings
from hlt.errors import Refusal, collect_warnings, warn
from hlt.fitting.gevp import explain_unusable_matrix
from hlt.fitting.positive import PoorFit, find_least_chi2, try_later_starts
from hlt.recipes.job import Job
from hlt.recipes.positivity import highest_energy, require_fast_decay
from hlt.recipes.workspace import Workspace
from hlt.widths import Sigma, identify_width


@dataclass(frozen=True)
class Bounds:
    """These bounds on the smeared density of one width hold at all energies at once.

    `lower` and `upper` have an entry for each energy, or are None if no bounds were found.
    """

    sigma: Sigma
    confidence: float
    lower: Floats | None
    upper: Floats | None


def find_bounds(jobs: list[Job], settings: BoundsSettings) -> list[Bounds]:
    """Return the bounds for each width, which hold at all energies at once.

    Where there are none, a warning says why.
    """
    bounds, confidence = [], settings.bounds or 0.95
    for job in {identify_width(job.targets.quantity.sigma): job for job in jobs}.values():
        sigma = job.targets.quantity.sigma
        with collect_warnings(pass_on=False) as notices:
            try:
                bounds.append(Bounds(sigma, confidence, *_bound_with_known(job, confidence)))
            except Refusal as refusal:
                bounds.append(Bounds(sigma, confidence, None, None))
                warn("no-bounds", f"There are no bounds. {refusal}")
        for notice in notices:
            notice.issue(sigma=sigma)
    return bounds


def _bound_with_known(job: Job, confidence: float) -> tuple[Floats, Floats]:
    """Return the bounds on the remainder, plus those on any known states. Each takes half the risk.

    The states' energies and weights lie in an ellipsoid, so their part holds at all energies too.
    """
    if not (known := job.measured.known):
        return _find_narrowest(job, confidence)
    from scipy.special import chdtri

    lower, upper = _find_narrowest(job, (1 + confidence) / 2)
    part, slopes = known.integrate(job.smear)
    radius = np.sqrt(chdtri(2 * len(known.energies), (1 - confidence) / 2))
    margin = radius * known.estimate_error(job.measured.element, slopes)
    return lower + part - margin, upper + part + margin


def _find_narrowest(job: Job, confidence: float) -> tuple[Floats, Floats]:
    """Return the lower and upper bounds: the tighter of those from the element and its matrix.

    The element has more slices than its matrix can afford, so either may give the better bound.
    Each then takes half of the risk.
    """
    if job.correlator.is_off_diagonal:
        try:
            return find_matrix_bounds(job, confidence)
        except Refusal as refusal:
            raise Refusal(
                f"{explain_unusable_matrix(refusal)} The element alone need not be positive."
            ) from None
    from_matrix = None
    if job.correlator.operators:
        try:
            from_matrix, confidence = (
                find_matrix_bounds(job, (1 + confidence) / 2),
                (1 + confidence) / 2,
            )
        except Refusal as refusal:
            warn(
                "element-alone",
                f"{explain_unusable_matrix(refusal)} The bounds are from the element alone.",
            )
    program = ConeProgram.for_job(job, confidence)
    lower, upper = -program.bound(-1), program.bound(+1)
    if from_matrix is not None:
        lower, upper = np.fmax(lower, from_matrix[0]), np.fmin(upper, from_matrix[1])
    if (lower > upper).any():
        raise Refusal("No positive spectrum fits both the matrix and its element.")
    return lower, upper


def _thin_slices(job: Job) -> Job:
    """Return the job with at most a third as many slices as measurements.

    The slices stay closer together at early times. The ellipsoid of an estimated covariance grows
    without limit as the number of slices nears that of measurements.
    """
    times, measurements = job.basis.times, job.data.n_effective
    if measurements is None or 3 * len(times) <= measurements:
        return job
    if measurements < 9:
        raise Refusal("They need at least 9 measurements.")
    count = measurements // 3
    places = np.arange(count) + np.round((len(times) - count) * np.linspace(0, 1, count) ** 2)
    return replace(job, basis=replace(job.basis, times=tuple(times[int(k)] for k in places)))


@dataclass(frozen=True)
class ConeProgram:
    """This program minimises h·C̄ + k·√(hᵀ Cov h), subject to Σ h_t b(t, E) ≥ ±Δ(E).

    `radius` is k. The coefficients h are held as components along the modes, the combinations of
    the basis that are orthonormal and have independent noise.
    """

    job: Job
    radius: float

    @classmethod
    def for_job(cls, job: Job, confidence: float) -> "ConeProgram":
        """Set up the program from the first slice at which the ellipsoid holds a positive spectrum.

        Raise `Refusal` if there is no such slice among the first few.
        """
        job.require_noise()
        job = replace(job, of="mean", form="full", measure=replace(job.measure, alpha=0.0))
        if (data := job.data.with_autocorrelation_errors) is not job.data:
            job = replace(job, workspace=Workspace(job.correlator.of(data)))
        top = highest_energy(job.targets, job.basis, job.measure)

        def build_if_positive(times: tuple[int, ...]) -> ConeProgram:
            thinned = _thin_slices(job.starting_at(job.starting_at(times[0]).basis.first_positive))
            require_fast_decay(thinned.targets, thinned.basis, thinned.measure)
            radius = find_ellipsoid_radius(
                len(thinned.basis.times), job.data.n_effective, confidence
            )
            noise = thinned.space().noise
            if (
                noise is None
                or not find_least_chi2(
                    thinned.basis, noise.whitening.T / job.norm, thinned.mean, job.measure.e0, top
                )
                < radius**2
            ):
                raise PoorFit
            return cls(thinned, radius)

        program, rejected = try_later_starts(
            job.basis.times, build_if_positive, job.basis.latest_start
        )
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
        """Return the data along each mode, and k times their errors, in units of C(0)."""
        return self.job.mean_along_modes(), self.radius * np.sqrt(self.job.space().modes.variances)

    def _compute_cost(self, components: Floats) -> Floats:
        """Return the bound h·C̄ + k·√(hᵀ Cov h) for each row h of components along the modes."""
        mean, errors = self._data
        return self.job.norm * (components @ mean + np.linalg.norm(components * errors, axis=-1))

    def bound(self, sign: int) -> Floats:
        """Return an upper bound on sign·ρ̂, the smeared density or its negative, at each energy."""
        return self._compute_cost(self.verified(sign))

    def verified(self, sign: int) -> Floats:
        """Return h along the modes, a row for each energy, with Σ h·b ≥ sign·Δ everywhere.

        The program is solved twice: the second time also on the nodes where the first h failed.
        """
        majorants, rows = self.majorants, range(len(self.job.energies))
        # The plain multiple of the first basis function is the fall-back if the solver fails.
        best = majorants.lift(np.zeros((len(rows), len(self._data[0]))), sign)
        chosen = [majorants.starting_points for _ in rows]
        for _ in range(2):
            components = np.array([self._solve(sign, row, chosen[row]) for row in rows])
            lifted = majorants.lift(components, sign)
            best = np.where(
                (self._compute_cost(lifted) < self._compute_cost(best))[:, None], lifted, best
            )
            worst = majorants.find_failing_nodes(components, sign)
            chosen = [np.union1d(old, new) for old, new in zip(chosen, worst, strict=True)]
        return best

    def _solve(self, sign: int, row: int, points: Integers) -> Floats:
        """Return the cheapest h for the kernel in `row`, with Σ h·b ≥ sign·Δ at these nodes."""
        import clarabel

        mean, errors = self._data
        components = np.zeros(len(mean))
        # A mode that is this noisy costs more than it can gain.
        kept = errors < 1e3 * max(errors.min(), 1.0)
        scale = 1 / np.hypot(1, errors[kept] / np.median(errors[kept]) ** 0.5)
        functions = self.majorants.functions[np.ix_(points, kept)] * scale
        target = sign * self.majorants.target[row, points]
        unit = np.abs(self.majorants.target[row] * self.majorants.first).max() + TINY
        lengths = np.linalg.norm(functions, axis=1)
        solution, _ = minimise(
            mean[kept] * scale,
            np.diag(errors[kept] * scale),
            functions / lengths[:, None],
            target / lengths / unit,
            [clarabel.NonnegativeConeT(len(points))],
        )
        components[kept] = solution * scale * unit
        return components
