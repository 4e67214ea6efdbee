"""Steps 3 to 5: prepare the recipes, reconstruct with the bootstrap, and combine."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from hlt.analysis.crosschecks import cross_check, ground_share
from hlt.analysis.jobs import Jobs, in_lattice_units
from hlt.arrays import Floats, shortened
from hlt.bounds.element import Bounds
from hlt.config.settings import ReconstructSettings, TradeoffSettings
from hlt.correlator.record import Correlator
from hlt.correlator.resampling import propagate, sample_deviations
from hlt.errors import HltError, Refusal, collect_warnings, warn
from hlt.fitting.ground_state import GroundState
from hlt.posterior.draws import Posterior
from hlt.recipe_names import RECIPES
from hlt.recipes import calibrated
from hlt.recipes.contract import Estimate, Tradeoff, recipe_named
from hlt.recipes.job import Job, Setup
from hlt.results.budget import digest, sample_modes
from hlt.results.record import Result, error_fields

Found = TypeVar("Found")
_NO_RESULT = "gives no result."


def _attempt(name: str, work: Callable[[], Found]) -> tuple[Found | None, list[str]]:
    """What a recipe's function gives, and its warnings. A refusal costs the others nothing."""
    with collect_warnings(pass_on=False) as warnings:
        try:
            found, messages = work(), [f"`{name}`: {text}" for text in warnings]
        except Refusal as refusal:
            found, messages = None, [f"The recipe `{name}` {_NO_RESULT} {refusal}"]
    for message in messages:
        warn(message)
    return found, messages


def choose_tradeoffs(jobs: Jobs, ground: GroundState, settings: TradeoffSettings) -> list[Tradeoff]:
    """λ for each job that needs one."""
    settings, tradeoffs = in_lattice_units(settings, ground.units(settings.lattice_spacing)), []
    for name, job in jobs:
        if RECIPES[name] == "tradeoff":
            found, warnings = _attempt(name, partial(recipe_named(name).prepare, job, settings))
            if found is not None:
                sigma = job.targets.sigma
                tradeoffs.append(replace(found, recipe=name, sigma=sigma, warnings=warnings))
    return tradeoffs


def draw_posteriors(setup: Setup) -> list[Posterior]:
    """The one set of draws that serves all widths, or none if no positive spectrum fits."""
    found, warnings = _attempt("calibrated", partial(calibrated.prepare, setup))
    return [] if found is None else [replace(found, recipe="calibrated", warnings=warnings)]


def reconstruct_all(
    jobs: Jobs,
    prepared: Sequence[Tradeoff | Posterior],
    ground: GroundState,
    earlier: Iterable[str] = (),
) -> list[Result]:
    """ρ, its coefficients and its systematic shifts. `with_samples` adds the statistical error.

    If no recipe gives a result, the first refusal is the error, here or among `earlier` warnings.
    """
    results, messages = [], list(earlier)
    for name, job in jobs:
        for own in (item for item in prepared if item.serves(name, job.targets.sigma)):
            found, warnings = _attempt(name, partial(recipe_named(name).estimate, job, own))
            messages += warnings
            if found is not None:
                result = _record(name, job.starting_at(found.times[0]), found, ground)
                curves = own.details if isinstance(own, Tradeoff) else {}
                if isinstance(own, Posterior):
                    result = replace(result, draws=digest(own.fits[:, 0]))
                warnings = list(dict.fromkeys(own.warnings + warnings))
                results.append(replace(result, details=curves | found.details, warnings=warnings))
    if not results:
        raise HltError(next((text for text in messages if _NO_RESULT in text), "No result."))
    return results


def prepare_all(
    jobs: Jobs, ground: GroundState, settings: TradeoffSettings
) -> list[Tradeoff | Posterior]:
    prepared: list[Tradeoff | Posterior] = [*choose_tradeoffs(jobs, ground, settings)]
    if any(RECIPES[name] == "posterior" for name, _ in jobs):
        prepared += draw_posteriors(jobs[0][1])
    return prepared


def resample(correlator: Correlator, settings: ReconstructSettings) -> Floats:
    return sample_deviations(correlator, settings.bootstrap.samples, settings.bootstrap.seed or 0)


def with_samples(
    results: list[Result], correlator: Correlator, deviations: Floats, settings: ReconstructSettings
) -> list[Result]:
    """g is found once and applied to every sample of the correlator. All results share those."""

    def scatter(result: Result) -> Floats:
        if not result.uses_matrix:
            return propagate(correlator, deviations, tuple(result.times), result.coefficients)
        # The same seed draws the same rows.
        series = correlator.applied(result.times, np.nan_to_num(result.coefficients))
        own = correlator.of_series(series)
        return resample(own, settings) + 0 * result.rho

    noises, completed = list(map(scatter, results)), []
    further = [np.nan_to_num(own) for own, r in zip(noises, results, strict=True) if r.uses_matrix]
    modes = sample_modes(deviations, *further) if len(deviations) else None
    for result, noise in zip(results, noises, strict=True):
        samples = result.rho + noise
        if len(noise):
            # Digits that are far below the certified accuracy would only fill the disk.
            is_noisy = np.abs(noise).max(axis=0) > 1e-3 * np.abs(result.rho)
            samples = np.where(is_noisy, shortened(samples, 36), samples)
        weight = recipe_named(result.recipe).syst_weight
        errors = error_fields(result.rho, samples, result.shifts, weight)
        if modes is not None:
            errors["modes"] = modes.T @ (noise - noise.mean(axis=0)) / math.sqrt(len(noise) - 1)
            errors["origin"] = digest(modes[:9])
        completed.append(replace(result, samples=samples, **errors))
    return completed


def _record(name: str, job: Job, found: Estimate, ground: GroundState) -> Result:
    recipe, blank, samples = recipe_named(name), 1 + 0 * found.rho, np.empty((0, len(found.rho)))
    shifts, times, coefficients = found.shifts * blank, np.array(found.times), found.coefficients
    if (reference := job.basis.reference) is not None:
        # As they apply to the correlator that still has its constant.
        times = np.append(times, reference)
        coefficients = np.hstack([coefficients, -coefficients.sum(axis=1, keepdims=True)])
    return Result(
        recipe=name,
        kernel=job.targets.kernel.name if recipe.has_target else "own",
        weight=job.basis.weight,
        sigma=job.targets.sigma if recipe.has_target else math.nan,
        e0=job.measure.e0 if recipe.has_target else 0.0,
        times=times,
        energy=job.energies,
        rho=found.rho,
        lambda_=found.lambda_,
        delta=found.delta * blank,
        A=found.a * blank,
        B=found.b * blank,
        mismatch=found.mismatch * blank,
        numerical_error=found.numerical_error * blank,
        coefficients=(coefficients.T * blank).T,
        samples=samples,
        shifts=shifts,
        **error_fields(found.rho, samples, shifts, recipe.syst_weight, is_final=False),
        true=_true_density(job, found, recipe.has_target),
        ground_share=ground_share(job, ground) if recipe.has_target else None,
        unresolved=found.unresolved,
        intervals=None if found.intervals is None else found.intervals * blank,
        series=np.array(job.targets.kernel.series, float),
        across_widths=recipe.across_widths,
    )


def _true_density(job: Job, found: Estimate, has_target: bool) -> Floats | None:
    if job.correlator.states is None:
        return None
    energies, weights = job.correlator.states
    weights = weights * energies**job.basis.weight
    if has_target:
        return job.targets(energies) @ weights
    if job.correlator.is_exact:
        return found.rho
    return found.coefficients @ (job.basis.values(energies) @ weights)


def combine(
    results: list[Result],
    correlator: Correlator,
    ground: GroundState,
    lattice_spacing: str | None,
    bounds: Sequence[Bounds] = (),
) -> list[Result]:
    """Add what the other steps know of the ensemble, and check the results against each other."""

    def completed(result: Result) -> Result:
        own = next((item for item in bounds if item.sigma == result.sigma), None)
        shared = [*correlator.warnings, *ground.warnings, *(own.warnings if own else [])]
        return replace(
            result,
            warnings=shared + result.warnings,
            lower=own.lower if own else None,
            upper=own.upper if own else None,
            confidence=own.confidence if own else None,
            mass=ground.mass,
            mass_error=ground.error,
            lattice_spacing=lattice_spacing,
            label=correlator.label,
            volume=correlator.volume,
        )

    return cross_check(list(map(completed, results)), correlator, ground)
