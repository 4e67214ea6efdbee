"""Steps 3 to 5: choose λ, reconstruct with the bootstrap, and combine the errors."""

import math
from dataclasses import fields

import numpy as np

from hlt.analysis.crosschecks import ground_share
from hlt.analysis.ground_state import GroundState
from hlt.analysis.jobs import in_lattice_units, make_jobs, recipe_named
from hlt.analysis.spectrum import Choice, Reconstruction, Spectrum, error_fields
from hlt.arrays import Flags, Floats
from hlt.config.settings import ProblemSettings, ReconstructSettings, TradeoffSettings
from hlt.errors import HltError, Refusal, collect_warnings, warn
from hlt.recipes.bounds import Bounds
from hlt.recipes.job import Fit, Job, Tradeoff
from hlt.statistics.correlator import Correlator
from hlt.statistics.resampling import propagate, sample_deviations

Jobs = list[tuple[str, Job]]


def jobs_for(correlator: Correlator, ground: GroundState, settings: ProblemSettings) -> Jobs:
    return make_jobs(correlator, ground.e0, ground.units(settings.lattice_spacing), settings)


def choose_tradeoffs(jobs: Jobs, ground: GroundState, settings: TradeoffSettings) -> list[Choice]:
    """λ for each job. A recipe that refuses costs the others nothing, unless all do."""
    settings = in_lattice_units(settings, ground.units(settings.lattice_spacing))
    choices, refusals = [], []
    for name, job in jobs:
        with collect_warnings(pass_on=False) as warnings:
            try:
                tradeoff = recipe_named(name).choose(job, settings)
                values, details = tradeoff.values, tradeoff.details
            except Refusal as refusal:
                values, details = None, {}
                refusals.append(f"The recipe `{name}` gives no result. {refusal}")
        messages = refusals[-1:] if values is None else [f"`{name}`: {text}" for text in warnings]
        choices.append(Choice(name, job.targets.sigma, values, details, messages))
    if len(refusals) == len(jobs):
        raise HltError(refusals[0])
    for choice in choices:
        for message in choice.warnings:
            warn(message)
    return choices


def reconstruct_all(
    jobs: Jobs,
    choices: list[Choice],
    settings: ReconstructSettings,
    ground: GroundState | None = None,
) -> list[Reconstruction]:
    """ρ is linear in C, so g is found once and applied to every sample. All jobs share these."""
    bootstrap = settings.bootstrap
    deviations = sample_deviations(jobs[0][1].correlator, bootstrap.samples, bootstrap.seed or 0)
    results = []
    for (name, job), choice in zip(jobs, choices, strict=True):
        if choice.tradeoff is None:
            continue
        with collect_warnings(pass_on=False) as warnings:
            fit = recipe_named(name).reconstruct(job, Tradeoff(choice.tradeoff, choice.details))
            job = job.starting_at(fit.first_slice)
            _check_promise(job, fit, np.isfinite(choice.tradeoff))
        messages = list(dict.fromkeys([*choice.warnings, *(f"`{name}`: {w}" for w in warnings)]))
        for message in messages[len(choice.warnings) :]:
            warn(message)
        results.append(_record(job, choice, fit, ground, deviations, messages))
    return results


def _check_promise(job: Job, fit: Fit, solved: Flags) -> None:
    """The solver's own error is certified. What is left comes from the digits of its input."""
    error, rho = fit.numerical_error[solved], fit.rho[solved]
    if not job.correlator.is_exact:
        if not (error <= 1e-6 * job.stat(fit.coefficients)[solved]).all():
            warn(
                "Rounding is more than 1e-6 of the statistical error at some energies, because "
                "that error is so small. See the column `numerical_error`."
            )
        return
    # A kernel known in doubles limits the accuracy a little; too few digits destroy it.
    scale = max(np.abs(rho).max(), 1e-3 * np.abs(job.mean[0]))
    if not error.max() <= 1e-6 * scale:
        raise HltError(
            f"The coefficients reach {np.abs(fit.coefficients).max():.0e}, which leaves ρ "
            f"uncertain by {error.max():.0e}. Give the exact data with more digits, use fewer "
            "`times`, and check that no state lies below `e0`."
        )
    if not (error <= 1e-12 * np.abs(rho)).all():
        warn(f"ρ is known to {error.max():.0e} only. See the column `numerical_error`.")


def _record(
    job: Job,
    choice: Choice,
    fit: Fit,
    ground: GroundState | None,
    deviations: Floats,
    warnings: list[str],
) -> Reconstruction:
    assert choice.tradeoff is not None
    blank = np.where(np.isnan(choice.tradeoff), np.nan, 1.0)
    has_target = recipe_named(choice.recipe).CONVENTIONS.has_target
    noise = propagate(job.correlator, deviations, job.basis.times, fit.coefficients)
    times, coefficients = np.array(job.basis.times), fit.coefficients
    if (reference := job.basis.reference) is not None:
        # As they apply to the correlator that still has its constant.
        times = np.append(times, reference)
        coefficients = np.column_stack([coefficients, -coefficients.sum(axis=1)])
    return Reconstruction(
        recipe=choice.recipe,
        kernel=job.targets.kernel.name if has_target else "own",
        weight=job.basis.weight,
        sigma=job.targets.sigma if has_target else math.nan,
        e0=job.measure.e0 if has_target else 0.0,
        times=times,
        energy=job.energies,
        rho=fit.rho * blank,
        lambda_=choice.tradeoff / (1 + choice.tradeoff),
        delta=fit.delta * blank,
        A=fit.a * blank,
        B=fit.b * blank,
        mismatch=fit.mismatch * blank,
        numerical_error=fit.numerical_error * blank,
        coefficients=coefficients * blank[:, None],
        samples=(fit.rho + noise) * blank,
        shifts=fit.shifts * blank,
        true=_true_density(job, fit, has_target),
        ground_share=ground_share(job, ground) if has_target and ground else None,
        details=choice.details | fit.details,
        warnings=warnings,
    )


def _true_density(job: Job, fit: Fit, has_target: bool) -> Floats | None:
    if job.correlator.states is None:
        return None
    energies, weights = job.correlator.states
    weights = weights * energies**job.basis.weight
    if has_target:
        return job.targets(energies) @ weights
    if job.correlator.is_exact:
        return fit.rho
    return fit.coefficients @ (job.basis.values(energies) @ weights)


def combine_errors(
    reconstruction: Reconstruction,
    correlator: Correlator,
    ground: GroundState,
    lattice_spacing: str | None,
    bounds: list[Bounds],
) -> Spectrum:
    """`syst` counts 0.68 towards the total for `paper`, and otherwise in full."""
    weight = recipe_named(reconstruction.recipe).CONVENTIONS.syst_weight
    own = next((item for item in bounds if item.sigma == reconstruction.sigma), None)
    shared = [*correlator.warnings, *ground.warnings, *(own.warnings if own else [])]
    inherited = {item.name: getattr(reconstruction, item.name) for item in fields(Reconstruction)}
    inherited["warnings"] = shared + reconstruction.warnings
    return Spectrum(
        **inherited,
        **error_fields(reconstruction.rho, reconstruction.samples, reconstruction.shifts, weight),
        lower=own.lower if own else None,
        upper=own.upper if own else None,
        confidence=own.confidence if own else None,
        mass=ground.mass,
        mass_error=ground.error,
        lattice_spacing=lattice_spacing,
        label=correlator.label,
        volume=correlator.volume,
    )
