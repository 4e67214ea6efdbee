"""The recipe of Hansen, Lupo and Tantalo, arXiv:1903.06476.

λ⋆ maximises W(λ) = min_g [(1 − λ)·A + λ·B]      eqs. (37) and (38)
syst = |δ(E⋆, E⋆)·ρ|                             eq. (36)
total = √(stat² + (0.68·syst)²)                  eq. (47)
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hlt.arrays import Floats
from hlt.config.settings import TradeoffSettings
from hlt.config.values import Lambda
from hlt.details import Details, TradeoffCurves
from hlt.errors import HltError
from hlt.inverse.frame import RIDGE
from hlt.recipes.contract import Estimate, Recipe, Tradeoff
from hlt.recipes.job import Job
from hlt.recipes.linear import linear_estimate, report_missing_roots


def prepare(job: Job, settings: TradeoffSettings) -> Tradeoff:
    """Choose λ at each energy, and keep W(λ) at a few of them for the figure.

    W is concave with dW/dλ = B − A, so its maximum is the one root of A = B.
    """
    tradeoff = apply_setting(job, settings.lambda_, lambda at: at.problem().filter.balance())
    if job.data.is_exact or not job.diagnostics:
        return Tradeoff(tradeoff)
    at = settings.lambda_.at
    shown = job.shown(tradeoff)[:1] if at is not None else job.shown(tradeoff)
    energies = job.energies[shown] if at is None else np.array([at])
    functionals = (
        job.problem().filter.rows(shown)
        if at is None
        else job.keep_rows(shown).at(energies).problem().filter
    )
    peak = functionals.balance()
    ends = np.geomspace(min(1e-3, *np.nan_to_num(peak, nan=1) / 30), 0.05, 40)
    lambdas = np.unique([*ends, *np.linspace(0.05, 0.95, 91), *(1 - np.geomspace(1e-3, 0.05, 12))])

    def w(values: Floats) -> Floats:
        minimum = functionals(values / (1 - values))
        return (1 - values) * minimum.a + values * minimum.b

    used = tradeoff[shown] / (1 + tradeoff[shown])
    curves = TradeoffCurves(
        energy=energies,
        lambda_=lambdas,
        curve=w(np.repeat(lambdas[:, None], len(energies), axis=1)).T,
        peak=np.stack([peak / (1 + peak), w(peak / (1 + peak))]),
        used=np.stack([used, w(used)]),
    )
    return Tradeoff(tradeoff, details=Details(tradeoff=curves))


def apply_setting(job: Job, setting: Lambda, balance: Callable[[Job], Floats]) -> Floats:
    """Return μ = λ/(1 − λ) at each energy from the key `lambda`. `balance` finds μ at λ⋆."""
    if job.data.is_exact:
        return np.zeros(len(job.energies))
    if setting.value is not None:
        tradeoff = np.array([setting.value / (1 - setting.value)])
    else:
        # Each width has its own λ⋆ at that energy.
        where = job if setting.at is None else job.at(np.array([setting.at]))
        tradeoff = balance(where)
        advice = "Give `lambda` a number or another energy, or use more `times`."
        report_missing_roots(tradeoff, where.energies, "The condition A = B for λ⋆", advice)
    if setting.scale != 1:
        scaled = setting.scale * tradeoff / (1 + tradeoff)
        if (scaled >= 1).any():
            raise HltError(
                f"`lambda.scale` takes λ to {np.nanmax(scaled):.3g}; it must stay below 1."
            )
        tradeoff = scaled / (1 - scaled)
    return np.broadcast_to(tradeoff, job.energies.shape).copy()


def ridge_for(tradeoff: Floats) -> float:
    """Return the ridge of the frame, lowered where a fixed λ comes near it."""
    return min(RIDGE, 1e-15 * float(np.nanmin(tradeoff)))


def estimate(job: Job, tradeoff: Tradeoff) -> Estimate:
    """Return ρ = g·C at the chosen λ, with the systematic shift δ(E⋆, E⋆)·ρ."""
    fit = linear_estimate(job, job.problem(ridge_for(tradeoff.values)), tradeoff.values)
    return replace(fit, shifts=np.vstack([fit.delta * fit.rho, fit.shifts]))


RECIPE = Recipe(
    prepare=prepare,
    estimate=estimate,
    of="measurements",
    form="diagonal",
    area_constraint=True,
    syst_weight=0.68,
)
