"""Each recipe's answer to each target, as a result that does not have its samples yet."""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial

import numpy as np

from hlt.arrays import Floats, digest, masked
from hlt.config.settings import ProblemSettings
from hlt.errors import HltError, Notice, collect_warnings
from hlt.posterior.draws import Posterior
from hlt.recipes.contract import Estimate, Method, Tradeoff, load_recipe
from hlt.recipes.job import Job
from hlt.recipes.preparing import attempt
from hlt.results.budget import Errors
from hlt.results.crosschecks import ground_share
from hlt.results.known_states import add_known_states
from hlt.results.record import Ground, Result

_PER_ENERGY = ("A", "B", "mismatch", "delta", "numerical_error", "intervals")
"""The fields of a `Method` that become NaN where there is no result."""


def estimate_all(
    jobs: list[Job],
    tradeoffs: list[Tradeoff],
    posteriors: list[Posterior],
    earlier: Sequence[Notice],
    _settings: ProblemSettings,
) -> list[Result]:
    """Return the result of every job whose recipe applies.

    If none does, the first refusal is raised as the error, be it from here or an `earlier` step.
    """
    preparations: list[Tradeoff | Posterior] = [*tradeoffs, *posteriors]
    with collect_warnings() as notices:
        results = [
            _make_result(job.starting_at(estimate.times[0]), estimate, prepared)
            for job, name, sigma in ((job, job.recipe, job.targets.sigma) for job in jobs)
            for prepared in preparations
            if prepared.serves(name, sigma)
            for estimate in attempt(partial(load_recipe(name).estimate, job, prepared), name, sigma)
        ]
    if not results:
        refusals = (notice for notice in (*earlier, *notices) if notice.code == "refusal")
        raise HltError(next(refusals, "No result."))
    return results


def _name_source(job: Job, prepared: Tradeoff | Posterior) -> str:
    """Name the error of reconstruction by all that decides it. Widths share their posterior."""
    if isinstance(prepared, Posterior):
        return digest(job.correlator.identity, prepared.times, prepared.grid)
    problem = job.basis, job.measure, job.of, job.form, job.area_constraint, job.norm
    kernel = job.targets(np.geomspace(0.01, 3, 7))
    return digest(job.correlator.identity, job.recipe, problem, kernel, prepared.values)


def _make_result(job: Job, estimate: Estimate, prepared: Tradeoff | Posterior) -> Result:
    """Label a recipe's estimate with its quantity, and name its error of reconstruction."""
    recipe, rho, quantity = load_recipe(job.recipe), estimate.rho, job.targets.quantity
    if not recipe.has_target:
        quantity = replace(quantity, kernel="own", sigma=math.nan, sigma_rule="", e0=0.0)
    method = {field.name: getattr(estimate, field.name) for field in fields(Method)}
    method |= {key: masked(method[key], rho) for key in _PER_ENERGY if method[key] is not None}
    coefficients = masked(estimate.coefficients.T, rho).T
    if (reference := job.basis.reference) is not None:
        # These are the coefficients of the correlator that still has its constant.
        method["times"] = np.append(estimate.times, reference)
        coefficients = np.hstack([coefficients, -coefficients.sum(axis=1, keepdims=True)])
    if isinstance(prepared, Tradeoff):
        method["details"] = prepared.details | estimate.details
    shifts = {f"reconstruction {_name_source(job, prepared)}": masked(estimate.shifts, rho)}
    result = Result(
        **vars(quantity),
        recipe=job.recipe,
        rho=rho,
        errors=Errors(np.empty((0, len(rho))), shifts, recipe.syst_weight),
        method=replace(Method(**method), coefficients=coefficients),
        flags={} if estimate.unresolved is None else {"unresolved": estimate.unresolved},
        ground=Ground(share=ground_share(job) if recipe.has_target and job.diagnostics else None),
        true=_smear_model(job, estimate, recipe.has_target),
    )
    result, summed = add_known_states(result, job, recipe.has_target), job.targets.summed
    return result if summed is None else _add_summed_slices(result, job, summed)


def _smear_model(job: Job, estimate: Estimate, has_target: bool) -> Floats | None:
    """Return Σ w_n·E_n^weight·Δ(E_n) over the states of a model, or None for other data.

    For a recipe without a target, Δ is the function that it built.
    """
    if job.correlator.states is None:
        return None
    energies, weights = job.correlator.states
    weights = weights * energies**job.basis.weight
    if has_target:
        return job.targets(energies) @ weights
    if job.data.is_exact:
        return estimate.rho
    return estimate.coefficients @ (job.basis.values(energies) @ weights)


def _add_summed_slices(tail: Result, job: Job, summed: Floats) -> Result:
    """Return tail + Σ W_t·C(t) from t = 1 on, with the factors W_t among its coefficients."""
    correlator, times = job.measured, np.arange(1, job.basis.times[-1] + 1)
    coefficients = (factors := summed[:, times]).copy()
    if tail.method.uses_matrix:
        entry = np.outer(*correlator.vectors)
        coefficients = factors[..., None, None] * (entry + entry.T) / 2
    coefficients[:, tail.method.times - 1] += tail.method.coefficients
    true, states = None, correlator.states
    if states is not None and tail.true is not None and not correlator.partner_sign:
        true = tail.true + factors @ correlator.basis(*times.tolist()).values(states[0]) @ states[1]
    whole = replace(
        tail, rho=tail.rho + factors @ correlator.element.mean[correlator.columns(times)], true=true
    )
    return whole.with_method(times=times, coefficients=coefficients)
