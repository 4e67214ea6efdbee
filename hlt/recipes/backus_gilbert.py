"""Backus and Gilbert's method: the narrowest function of unit area, with no target.

    minimise (1 − λ)·∫₀^∞ dE (E − E⋆)²·Δ̄² + λ·B,    with Δ̄ = Σ g_t·b(t, E) and ∫ dE Δ̄ = 1

See Hansen, Lupo and Tantalo, arXiv:1903.06476, eqs. (13), (14) and (21). The result is ρ smeared
with that very function, so it cannot be compared between ensembles. Its only systematic error is
what staggered partners add.
"""

from dataclasses import replace

import numpy as np

from hlt.arrays import Floats, masked
from hlt.config.settings import TradeoffSettings
from hlt.details import Details, SmearingCurves
from hlt.errors import Refusal
from hlt.inverse.frame import RIDGE
from hlt.inverse.measure import Measure
from hlt.inverse.problem import Problem
from hlt.recipes.contract import Estimate, Recipe, Tradeoff
from hlt.recipes.job import Job
from hlt.recipes.linear import check_rounding, partner_leak, solve
from hlt.recipes.paper import apply_setting, ridge_for
from hlt.recipes.smearing import plot_grid


def _make_problems(job: Job, ridge: float = RIDGE) -> list[Problem]:
    """Return a separate problem for each energy, since the matrix depends on E⋆."""
    if not job.basis.is_exponential:
        raise Refusal("It takes neither a thermal boundary nor a `weight`.")
    return [Problem(job.space(ridge, float(energy)), None, np.ones(1)) for energy in job.energies]


def prepare(job: Job, settings: TradeoffSettings) -> Tradeoff:
    """Choose λ at each energy as `paper` does: by default where the spread equals B."""

    def balance(where: Job) -> Floats:
        return np.concatenate([problem.filter.balance() for problem in _make_problems(where)])

    # It has no target, so a width for each energy would only repeat the work of `lambda.at`.
    targets = replace(job.targets, sigma=float(np.mean(job.targets.sigma)))
    job = replace(job, measure=Measure(), targets=targets)
    return Tradeoff(apply_setting(job, settings.lambda_, balance))


def estimate(job: Job, tradeoff: Tradeoff) -> Estimate:
    """Return g·C at the minimum for each energy, with a few of the built functions."""
    job, values = replace(job, measure=Measure()), tradeoff.values
    problems = _make_problems(job, ridge_for(values))
    solutions = [solve(job, problem, values[k : k + 1]) for k, problem in enumerate(problems)]
    shown, grid = job.shown(values), plot_grid(job)
    built = np.vstack([solutions[k].built(grid) for k in shown])
    pairs = zip(solutions, job.energies[:, None], strict=True)

    def gather(name: str) -> Floats:
        return np.concatenate([getattr(solution, name) for solution in solutions])

    unchecked = Estimate(
        times=np.array(job.basis.times),
        rho=masked(gather("rho"), values),
        lambda_=values / (1 + values),
        coefficients=gather("coefficients"),
        A=gather("a"),
        B=gather("b"),
        numerical_error=gather("error"),
        shifts=np.hstack(
            [
                partner_leak(job, solution, at, solution.evaluate_built_at(at))
                for solution, at in pairs
            ]
        ),
        details=Details(smearing=SmearingCurves(job.energies[shown], grid, built)),
    )
    return check_rounding(job, unchecked)


RECIPE = Recipe(
    prepare=prepare,
    estimate=estimate,
    of="measurements",
    form="diagonal",
    area_constraint=True,
    has_target=False,
)
