"""From settings to jobs, in lattice units, and what each recipe prepares: λ, or a posterior."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from hlt.config.settings import ProblemSettings, SetupSettings, TradeoffSettings
from hlt.correlator.record import Correlator
from hlt.errors import HltError, Refusal, collect_warnings, warn
from hlt.fitting.ground_state import GroundState
from hlt.fitting.remainder import subtract_known
from hlt.fitting.slices import choose_slices
from hlt.inverse.kernels import KERNELS
from hlt.inverse.measure import Measure
from hlt.montecarlo.data import Data
from hlt.posterior.draws import Posterior
from hlt.recipe_names import RECIPES
from hlt.recipes import calibrated
from hlt.recipes.contract import Tradeoff, load_recipe
from hlt.recipes.job import Job, LabelledTargets, Setup
from hlt.recipes.workspace import Workspace
from hlt.widths import Sigma, has_width

Product = TypeVar("Product")


def make_setup(correlator: Correlator, ground: GroundState, settings: SetupSettings) -> Setup:
    """Return the chosen slices with their basis, and the range of energies of the norm."""
    correlator, times = choose_slices(correlator, settings)
    units = ground.units(settings.lattice_spacing)
    e_max = correlator.choose_e_max(units(settings.e_max, "e_max") if settings.e_max else None)
    if e_max <= (lowest := max(ground.e0, ground.mass or 0.0)):
        raise HltError(
            f"`e_max` = {e_max:.6g} must be above `e0` and the ground state, {lowest:.6g}."
        )
    return Setup(
        Workspace(subtract_known(correlator, times)),
        correlator.basis(*times),
        Measure(ground.e0, 0.0, e_max),
        ground,
        is_positive=settings.positive,
    )


def make_jobs(setup: Setup, targets: list[LabelledTargets], settings: ProblemSettings) -> list[Job]:
    """Return a job for each recipe and each of the targets, in the order of the results."""
    basis = setup.basis.with_weight(settings.power)
    measure, stated = replace(setup.measure, alpha=settings.alpha), settings.area_constraint
    norm = (
        1.0 if setup.data.is_exact else _find_normalisation(setup.measured, settings.normalise_at)
    )
    is_plain = targets[0].kernel is KERNELS["gaussian"] and not basis.weight
    return [
        Job(
            setup.workspace,
            basis,
            measure,
            setup.ground,
            is_positive=setup.is_positive,
            recipe=name,
            targets=target,
            of=settings.covariance.of or _choose_covariance(recipe.of, setup.data),
            form=settings.covariance.form or recipe.form,
            area_constraint=recipe.area_constraint and is_plain if stated is None else stated,
            norm=norm,
            diagnostics=settings.diagnostics,
        )
        for name, recipe in ((name, load_recipe(name)) for name in settings.recipe)
        for target in (targets if recipe.has_target else targets[:1])
    ]


def _choose_covariance(of: str, data: Data) -> str:
    """Return `of`, or `mean` with a warning where the number of measurements is not known."""
    if of == "mean" or data.n_effective or data.is_exact:
        return of
    text = (
        "Without `configurations`, λ is chosen with the covariance of the mean, unlike the paper's."
    )
    warn("no-count", text)
    return "mean"


def attempt(work: Callable[[], Product], recipe: str, sigma: Sigma = 0.0) -> list[Product]:
    """Return a list with the product of a recipe's function, or an empty one if it refuses.

    A refusal becomes a warning, and so costs the other recipes nothing.
    """
    scope: dict[str, Any] = {"recipe": recipe}
    scope |= {"sigma": sigma} if has_width(sigma) and load_recipe(recipe).has_target else {}
    try:
        with collect_warnings(pass_on=False) as notices:
            product = work()
    except Refusal as refusal:
        warn("refusal", f"The recipe `{recipe}` gives no result. {refusal}", **scope)
        return []
    for notice in notices:
        notice.issue(f"`{recipe}`: ", **scope)
    return [product]


def choose_tradeoffs(jobs: list[Job], settings: TradeoffSettings) -> list[Tradeoff]:
    """Return λ for each job that needs one."""
    settings = in_lattice_units(settings, jobs[0].ground)
    return [
        replace(tradeoff, recipe=name, sigma=sigma)
        for job, name, sigma in ((job, job.recipe, job.targets.sigma) for job in jobs)
        if RECIPES[name] == "tradeoff"
        for tradeoff in attempt(partial(load_recipe(name).prepare, job, settings), name, sigma)
    ]


def draw_posteriors(setup: Setup, settings: SetupSettings) -> list[Posterior]:
    """Return the one set of draws that serves all widths, or none if no positive spectrum fits."""
    drawn = attempt(partial(calibrated.prepare, setup), "calibrated")
    return [replace(posterior, recipe="calibrated") for posterior in drawn]


def in_lattice_units(settings: TradeoffSettings, ground: GroundState) -> TradeoffSettings:
    """Convert `lambda.at`, the one energy that a recipe reads from the settings itself."""
    if settings.lambda_.at is None:
        return settings
    at = ground.units(settings.lattice_spacing)(settings.lambda_.at, "lambda.at")
    return settings.model_copy(update={"lambda_": settings.lambda_.model_copy(update={"at": at})})


def _find_normalisation(correlator: Correlator, t: int) -> float:
    """Return |C(t)| of the slice that makes B dimensionless, or refuse one that cannot."""
    if t not in correlator.times:
        raise HltError(
            f"C({t}) normalises B, but the data run from t = {correlator.times[0]} to "
            f"{correlator.times[-1]}. Name one of those slices with `normalise_at`."
        )
    if not correlator.is_defined[column := t - correlator.times[0]]:
        raise HltError(f"C({t}) is undefined. Name another slice with `normalise_at`.")
    # The two parities of a staggered correlator can cancel on one slice, but not on two in a row.
    sizes = np.abs(correlator.element.mean[column : column + 1 + bool(correlator.partner_sign)])
    value = float(sizes.max())
    if value == 0:
        raise HltError(f"C({t}) = 0, so it cannot normalise B. Name a slice with `normalise_at`.")
    if value < 3 * correlator.element.error[column]:
        warn(
            "normalisation",
            f"C({t}) normalises B, but is 0 within errors. Name a slice with `normalise_at`.",
        )
    return value
