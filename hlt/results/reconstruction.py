"""Each recipe's ρ with its coefficients and shifts, and the samples of the correlator."""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hlt.arrays import Floats, digest, masked
from hlt.config.settings import ReconstructSettings
from hlt.errors import HltError, Notice, collect_warnings
from hlt.posterior.draws import Posterior
from hlt.recipes.contract import Estimate, Method, Tradeoff, recipe_named
from hlt.recipes.job import Job
from hlt.recipes.preparing import attempt
from hlt.results.budget import Errors
from hlt.results.crosschecks import ground_share
from hlt.results.record import Ground, Result

_OF_A_FIT = ("A", "B", "mismatch", "delta", "numerical_error", "intervals")


class Reconstruction(NamedTuple):
    results: list[Result]
    """Still without their samples."""
    deviations: Floats
    """Samples of the correlator, less its mean. All results share them."""


def reconstruct(
    jobs: list[Job],
    tradeoffs: list[Tradeoff],
    posteriors: list[Posterior],
    earlier: Sequence[Notice],
    settings: ReconstructSettings,
) -> Reconstruction:
    results, correlator = estimate_all(jobs, [*tradeoffs, *posteriors], earlier), jobs[0].correlator
    count, seed = settings.bootstrap.samples, settings.bootstrap.seed
    origin = digest(correlator.identity, count, seed or 0)
    results = [replace(own, errors=replace(own.errors, origin=origin)) for own in results]
    return Reconstruction(results, correlator.element.resample(count, seed))


def estimate_all(
    jobs: list[Job], prepared: Sequence[Tradeoff | Posterior], earlier: Sequence[Notice] = ()
) -> list[Result]:
    """If no recipe gives a result, the first refusal is the error, here or in an `earlier` step."""
    with collect_warnings() as notices:
        results = [
            _record(job.starting_at(found.times[0]), found, own)
            for job, name, sigma in ((job, job.recipe, job.targets.sigma) for job in jobs)
            for own in prepared
            if own.serves(name, sigma)
            for found in attempt(partial(recipe_named(name).estimate, job, own), name, sigma)
        ]
    if not results:
        raise HltError(next((n for n in (*earlier, *notices) if n.code == "refusal"), "No result."))
    return results


def _source(job: Job, prepared: Tradeoff | Posterior) -> str:
    """Names the error of reconstruction by all that decides it. Widths share their posterior."""
    if isinstance(prepared, Posterior):
        return digest(job.correlator.identity, prepared.times, prepared.grid)
    problem = job.basis, job.measure, job.of, job.form, job.area_constraint, job.norm
    kernel = job.targets(np.geomspace(0.01, 3, 7))
    return digest(job.correlator.identity, job.recipe, problem, kernel, prepared.values)


def _record(job: Job, found: Estimate, prepared: Tradeoff | Posterior) -> Result:
    recipe, rho = recipe_named(job.recipe), found.rho
    method = {item.name: getattr(found, item.name) for item in fields(Method)}
    method |= {key: masked(method[key], rho) for key in _OF_A_FIT if method[key] is not None}
    coefficients = masked(found.coefficients.T, rho).T
    if (reference := job.basis.reference) is not None:
        # As they apply to the correlator that still has its constant.
        method["times"] = np.append(found.times, reference)
        coefficients = np.hstack([coefficients, -coefficients.sum(axis=1, keepdims=True)])
    curves = prepared.details if isinstance(prepared, Tradeoff) else {}
    method.update(coefficients=coefficients, details=curves | found.details)
    shifts = {f"reconstruction {_source(job, prepared)}": masked(found.shifts, rho)}
    return Result(
        kernel=job.targets.kernel.name if recipe.has_target else "own",
        weight=job.basis.weight,
        sigma=job.targets.sigma if recipe.has_target else math.nan,
        energy=job.energies,
        e0=job.measure.e0 if recipe.has_target else 0.0,
        series=np.array(job.targets.kernel.series, float),
        recipe=job.recipe,
        rho=rho,
        errors=Errors(np.empty((0, len(rho))), shifts, recipe.syst_weight),
        method=Method(**method),
        flags={} if found.unresolved is None else {"unresolved": found.unresolved},
        ground=Ground(share=ground_share(job) if recipe.has_target else None),
        true=_true_density(job, found, recipe.has_target),
    )


def _true_density(job: Job, found: Estimate, has_target: bool) -> Floats | None:
    if job.correlator.states is None:
        return None
    energies, weights = job.correlator.states
    weights = weights * energies**job.basis.weight
    if has_target:
        return job.targets(energies) @ weights
    if job.data.is_exact:
        return found.rho
    return found.coefficients @ (job.basis.values(energies) @ weights)
