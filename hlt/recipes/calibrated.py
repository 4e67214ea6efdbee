"""The mean of the posterior over positive spectra, or over those of both signs.

That mean responds to the data with g = Cov_posterior(ρ̂, C)·Cov⁻¹, exactly. So g gives the
statistical error, and the rest of the posterior's spread is the systematic one. The priors are
stated in docs/method.md, under "The recipe `calibrated`".
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hlt.arrays import TINY, Flags, Floats, largest_size, shortened
from hlt.config.settings import TradeoffSettings
from hlt.details import Details, PosteriorFit
from hlt.errors import Refusal, listing, warn
from hlt.fitting.block import Block
from hlt.fitting.gevp import Pencil, explain_unusable_matrix
from hlt.fitting.positive import (
    PositiveFit,
    find_best_negative_state,
    fit_positive,
    require_positive,
    try_later_starts,
)
from hlt.fitting.slices import Slices
from hlt.montecarlo.data import Data
from hlt.posterior.draws import Posterior, count_effective_draws
from hlt.posterior.signed import sample_signed
from hlt.recipes.contract import Estimate, Recipe
from hlt.recipes.job import Job, Setup
from hlt.recipes.positivity import outlasts_basis, require_fast_decay
from hlt.recipes.smearing import choose_probes, smearing_curves
from hlt.recipes.workspace import require_fluctuations

UNRESOLVED = 0.1
"""The prior decides ρ where `syst` is above this share of its size nearby."""
_FEWEST_DRAWS = 16
"""Below this many effective draws, the sampler's error is above a quarter of the posterior's."""
_NEGATIVE = 8.0
"""Chance lets a negative state lower χ² by this much in about 1% of sharp positive spectra."""
_ROWS = 400
"""The draws are summed in groups, which leaves this many rows of systematic shifts."""
_SHOWN_DRAWS = 6
_MOST_OPERATORS = 4
_FEWEST_MEASUREMENTS = 20


def prepare(setup: Setup, settings: TradeoffSettings | None = None) -> Posterior:
    """Return the posterior of the steadied data, with the error of the size that those lack."""
    posterior = _sample(setup)
    size = setup.workspace.slices(tuple(posterior.times.tolist())).size
    return replace(posterior, size_error=math.hypot(size.error, size.doubt))


def _sample(setup: Setup) -> Posterior:
    """Draw spectra from the posterior: of the whole matrix if possible, or else of the element.

    Positive spectra are drawn from the first slice at which one fits.
    """
    setup.require_noise()
    require_fluctuations(setup.correlator, setup.basis.times)
    floor = max(setup.floor, setup.basis.lowest_energy)
    top = min(max(floor + setup.basis.reach, 9 * (setup.ground.mass or 0)), setup.measure.e_max)
    correlator = setup.correlator
    if (
        correlator.operators
        and setup.is_positive
        and (posterior := _try_whole_matrix(setup, min(floor, top / 2), top))
    ):
        return posterior
    if correlator.is_off_diagonal or not setup.is_positive:
        whole, highest = setup.slices.steadied, min(top, setup.basis.highest_energy)
        lowest = min(floor, highest / 2)
        return sample_signed(whole, lowest, setup.measure.e0, highest, setup.is_difference)

    def fit_from(times: tuple[int, ...]) -> tuple[Slices, PositiveFit]:
        fit = fit_positive(slices := setup.workspace.slices(times).steadied, setup.floor, top)
        return require_positive(slices, fit), fit

    usable, rejected = try_later_starts(setup.basis.times, fit_from, setup.basis.latest_start)
    if usable is None:
        raise Refusal(
            f"No positive spectrum above E = {setup.floor:.4g} fits the data: {rejected[0]}, and "
            f"{rejected[-1]}. If ρ may have both signs, set `positive: false`; otherwise check "
            "`e0`, `times`, `time_extent`, the sign (`factor`), and whether C has a negative "
            "constant (`remove_constant`)."
        )
    slices, fit = usable
    if rejected:
        warn(
            "late-start",
            f"No positive spectrum fits the first slices ({rejected[0]}), as is usual for lattice "
            f"artefacts. This recipe starts from t = {slices.times[0]}: "
            "start `times` there for all. If ρ may have both signs instead, set `positive: false`.",
        )
    else:
        _check_the_sign(slices, fit)
    from hlt.posterior.sampling import sample_posterior

    highest = correlator.basis(*slices.times).highest_energy
    return sample_posterior(slices, min(floor, top / 2), min(top, highest))


def _check_the_sign(slices: Slices, fit: PositiveFit) -> None:
    """Warn if a state of negative weight would lower χ² by more than chance does."""
    gain, energy = find_best_negative_state(slices, fit)
    if gain > _NEGATIVE:
        warn(
            "lean-negative",
            f"The data lean towards negative weight near E = {energy:.2g}, which lowers χ² by "
            f"{gain:.0f}. {slices.basis.sign_advice}",
        )


def estimate(job: Job, posterior: Posterior) -> Estimate:
    """Return the mean of ∫ρ·Δ over the draws, with its errors.

    `stat` is the error of g·C. With the spread `total` of the draws, syst = √(total² − stat²), but
    at least a tenth of `total`, times the posterior's allowance.
    """
    job = job.starting_at(int(posterior.times[0]))
    require_fast_decay(job.targets, job.basis, job.measure)
    by_chain = posterior.integrals_over_branches(
        kernel := _kernel_on_grid(job, posterior, job.energies)
    )
    feedback = _find_feedback(job)
    by_chain = (
        by_chain - _integrate_slices(job, posterior, feedback) if feedback.any() else by_chain
    )
    from_data = feedback @ job.mean
    draws = by_chain.reshape(-1, len(job.energies)) + from_data
    # The error of the size comes from the measurements below, with all its correlations.
    by_chain = by_chain / posterior.factors
    steady = by_chain.reshape(draws.shape)
    rho, unit = steady.mean(axis=0), largest_size(steady)
    # In units of the largest draw, so that no square of a small value is taken.
    deviations = (steady - rho) / unit
    fits = posterior.fits.reshape(len(draws), -1)
    fits = fits - fits.mean(axis=0)

    response = posterior.response(deviations)
    # ρ scales with C. That fixes the response along the data, where the draws know it worst.
    data = posterior.whitening @ _fitted_values(job, posterior)
    response += np.outer(rho / unit - response @ data, data) / (data @ data + TINY)
    coefficients = response @ posterior.whitening
    if posterior.entries is not None:
        by_entry = coefficients.reshape(len(rho), len(posterior.times), -1)
        coefficients = np.tensordot(by_entry, posterior.entries, 1)
    stat = job.stat(coefficients)

    effective = count_effective_draws(by_chain)
    total = posterior.error(deviations, response) * np.sqrt(1 + 1 / effective)
    shifts = _compress_rows(deviations - fits @ response.T)
    rest = total**2 - stat**2
    if posterior.size_error:
        rest += _variance_of_size(job, coefficients)
    syst = posterior.allowance * np.sqrt(np.maximum(rest, 0.01 * total**2))
    shifts *= syst / (np.linalg.norm(shifts, axis=0) + TINY)

    rho = rho + from_data
    size = np.maximum(np.abs(rho), _size_nearby(job, posterior))
    unresolved = syst * unit > UNRESOLVED * size
    is_beyond = _flag_beyond_the_prior(job, posterior)
    if (unsettled := (effective < _FEWEST_DRAWS) & ~unresolved & ~is_beyond).any():
        warn(
            "unconverged",
            f"The sampler's chains still disagree at E⋆ = {listing(job.energies[unsettled], 4)}, "
            "so the error there is itself uncertain. Use a wider `sigma`, or check with `bounds`.",
        )
    has_both_signs = (kernel < 0).any(axis=1) | posterior.has_both_signs
    lowest = np.where(has_both_signs | feedback.any(), -np.inf, 0)
    coefficients = (coefficients.T * unit).T + (feedback if coefficients.ndim == 2 else 0)
    summary = Estimate(
        times=np.array(job.basis.times),
        across_widths="same",
        rho=np.where(is_beyond, np.nan, rho),
        coefficients=coefficients,
        shifts=shortened(shifts * unit, 28),
        B=(stat * unit / job.norm) ** 2,
        numerical_error=deviations.std(axis=0) * unit / np.sqrt(effective),
        unresolved=unresolved,
        intervals=np.maximum(np.percentile(draws, [15.87, 84.13, 2.5, 97.5], axis=0), lowest),
        **_measure_match(job, coefficients),
    ).with_relative_error(job.slices.size.doubt)
    return (
        replace(summary, details=_collect_curves(job, posterior, summary, draws, size))
        if job.diagnostics
        else summary
    )


def _find_feedback(job: Job) -> Floats:
    """Return the u for which u·(R − R_fit) corrects the known states' part of each result.

    The data may know those states better than they were stated. If their errors move that part by
    the rows f, and the remainder R by −S, regression gives u = fᵀ·S·Cov⁻¹. Without known states it
    is 0.
    """
    if not (known := job.measured.known):
        return np.zeros((len(job.energies), len(job.basis.times)))
    functions = replace(job.basis, weight=0.0).values
    part, rest = (known.shifts @ known.integrate(f)[1].T for f in (job.smear, functions))
    whitening = job.slices.whitening
    return part.T @ (rest @ whitening.T) @ whitening


def _integrate_slices(job: Job, posterior: Posterior, factors: Floats) -> Floats:
    """Return Σ_t factor·C(t) of each draw, as chains × draws × the rows of `factors`."""
    functions = replace(job.basis, weight=0.0).columns(posterior.grid.energies)
    return posterior.integrals_over_branches(factors @ functions)


def _variance_of_size(job: Job, coefficients: Floats) -> Floats:
    """Return the variance of g·C that the steadied data lack, allowing for autocorrelation."""
    if coefficients.ndim > 2:
        series: Data = job.correlator.applied(job.basis.times, coefficients)
    else:
        series = job.data.map(lambda rows: rows[:, job.columns] @ coefficients.T)
    series = series.with_autocorrelation_errors
    return series.error**2 - job.slices.size.remove_from(series).error ** 2


def _fitted_values(job: Job, posterior: Posterior) -> Floats:
    """Return the mean data that the posterior was fitted to: of the element, or of the matrix."""
    if posterior.entries is None:
        return job.mean
    mean = job.correlator.matrix.mean(axis=0)[job.columns]
    return np.tensordot(mean, posterior.entries, ([1, 2],) * 2).ravel()


def _kernel_on_grid(job: Job, posterior: Posterior, centres: Floats) -> Floats:
    """Return E^weight·Δ on the posterior's grid for each branch, with a row for each centre."""
    targets, weight = job.at(centres).targets, job.basis.weight
    return job.basis.on_branches(
        lambda energies: targets.weighted(energies, 0) * energies**weight, posterior.grid.energies
    )


def _size_nearby(job: Job, posterior: Posterior) -> Floats:
    """Return the larger of |ρ| at E⋆ ± σ, so that a valley is judged by the peaks beside it."""
    sides = job.targets.confine(job.energies + job.targets.sigma * np.array([[-1], [1]]))
    kernels = np.vstack([_kernel_on_grid(job, posterior, centres) for centres in sides])
    return np.abs(posterior.mean_over_branches(kernels)).reshape(2, -1).max(axis=0)


def _compress_rows(rows: Floats) -> Floats:
    """Return fewer rows with about the same covariance, as sums with random signs.

    Every width gets the same sums of draws.
    """
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(rows), 1))
    return (signs * rows).reshape(-1, _ROWS, rows.shape[1]).sum(axis=0)


def _flag_beyond_the_prior(job: Job, posterior: Posterior) -> Flags:
    """Flag the energies whose kernel reaches above the prior's last state, or refuse if all do."""
    top = float(posterior.grid.energies[-3])
    is_beyond = outlasts_basis(job.targets, job.basis, job.measure, top)
    message = f"The prior ends at aE = {top:.3g}, and the kernel reaches further"
    if is_beyond.all():
        raise Refusal(f"{message}. Lower `energies` or `sigma`, or set `e_max`.")
    if is_beyond.any():
        warn(
            "beyond-prior",
            f"{message} from E⋆ = {job.energies[is_beyond].min():.4g} on. Lower `energies`.",
        )
    return is_beyond


def _measure_match(job: Job, coefficients: Floats) -> dict[str, Any]:
    """Return A, √(A/A₀) and δ, which say how near Σ g·b comes to the kernel.

    It need not come near where the prior has no states.
    """
    if coefficients.ndim > 2:
        return {}
    nodes, weights, target = job.tabulate_kernels()
    growth = np.resize(np.exp(job.measure.alpha * nodes / 2), len(weights))
    built = coefficients @ job.basis.columns(nodes) * growth
    places, heights = choose_probes(job.targets)
    a = (built - target) ** 2 @ weights
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "A": a,
            "mismatch": np.sqrt(a / (target**2 @ weights)),
            "delta": 1 - (coefficients * job.basis.values(places).T).sum(axis=1) / heights,
        }


def _collect_curves(
    job: Job, posterior: Posterior, summary: Estimate, draws: Floats, size: Floats
) -> Details:
    """Return what the figures show of the posterior: its pulls on the data, and a few draws."""
    slices = job.slices
    fitted = _integrate_slices(job, posterior, np.eye(len(slices.times))).reshape(len(draws), -1)
    residual = slices.mean - fitted.mean(axis=0)
    whitened = slices.whitening @ residual / slices.inflation
    # The draws are smeared with the kernel itself.
    curves = smearing_curves(job, summary.rho, lambda grid, rows: job.targets(grid)[rows])
    fit = PosteriorFit(
        fit_times=np.array(job.basis.times, float),
        fit_pulls=np.stack(
            [residual / slices.errors, fitted.std(axis=0) / slices.errors, whitened]
        ),
        posterior_draws=draws[:: len(draws) // _SHOWN_DRAWS + 1],
        posterior_size=size,
    )
    return replace(curves, posterior=fit)


def _try_whole_matrix(setup: Setup, floor: float, top: float) -> Posterior | None:
    """Return the posterior of the whole matrix, or warn and return None if there is none."""
    try:
        return _sample_from_first_sound_slice(setup, floor, top)
    except Refusal as refusal:
        warn(
            "element-alone",
            f"{explain_unusable_matrix(refusal)} This result is from the element alone.",
        )
        return None


def _sample_from_first_sound_slice(setup: Setup, floor: float, top: float) -> Posterior:
    """Sample the matrix from the first slice at which a positive spectrum fits its diagonal."""
    from hlt.posterior.matrices import sample_matrices

    if (setup.data.with_autocorrelation_errors.n_effective or 0) < _FEWEST_MEASUREMENTS:
        raise Refusal(f"Its covariance needs {_FEWEST_MEASUREMENTS} independent measurements.")
    pencil = Pencil.of(setup.correlator, setup.basis.times)

    def sample_from(times: tuple[int, ...]) -> Posterior:
        steady = replace(pencil, correlator=setup.workspace.slices(times).steadied.correlator)
        block = Block.around_the_element(steady.starting_at(times[0]), _MOST_OPERATORS)
        # A test of the diagonal costs far less than a run of the sampler.
        for diagonal in (Slices(steady.projected(vector), times) for vector in block.vectors.T):
            require_positive(
                diagonal, fit_positive(diagonal, setup.floor, top), len(block.vectors.T)
            )
        return sample_matrices(block, floor, min(top, 600 / times[0]))

    posterior, rejected = try_later_starts(pencil.times, sample_from)
    if posterior is None:
        raise Refusal(
            f"No positive spectrum above E = {setup.floor:.4g} fits it: {rejected[0]}, and "
            f"{rejected[-1]}. Check `e0`, `times`, and the signs of its entries."
        )
    if setup.data.kind == "bootstrap":
        warn(
            "bootstrap-matrix",
            "Bootstrap samples do not show how uncertain the covariance of a matrix is, so the "
            "error may be too small. Give the measurements, or jackknife samples.",
        )
    if rejected:
        warn(
            "late-start",
            f"No positive spectrum fits the matrix on its first slices ({rejected[0]}). This "
            f"recipe starts from t = {posterior.times[0]}.",
        )
    return posterior


RECIPE = Recipe(prepare=prepare, estimate=estimate)
