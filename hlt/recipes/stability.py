"""The stability analysis of the Extended Twisted Mass Collaboration, arXiv:2212.08467.

g⋆ is where A/A₀ = κB, and g⋆⋆ where A/A₀ = κB/10. With D = ρ(g⋆) − ρ(g⋆⋆) and the pull
P = D/stat(g⋆⋆), syst = |D|·erf(|P|/√2).
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import erf

from hlt.arrays import Floats
from hlt.config.settings import TradeoffSettings
from hlt.details import Details, StabilityScan
from hlt.errors import HltError
from hlt.recipes.contract import Estimate, Recipe, Tradeoff
from hlt.recipes.job import Job
from hlt.recipes.linear import linear_estimate, report_missing_roots, solve

_PLOTTED_ALPHAS = (0.0, 0.5, 1.99)


def prepare(job: Job, settings: TradeoffSettings) -> Tradeoff:
    """Return the μ of g⋆ and of g⋆⋆ at each energy, with a scan over λ for the figure."""
    job.require_noise()
    problem = job.problem()
    ratio = settings.kappa * problem.projection.norm
    first, second = problem.filter.balance(ratio), problem.filter.balance(ratio / 10)
    first = np.where(np.isnan(second), np.nan, first)
    advice = "Keep to energies above `e0`, use more `times`, or change `kappa`."
    report_missing_roots(first, job.energies, "The condition A/A₀ = κB", advice)
    scan = None
    if job.diagnostics:
        shown = job.shown(first)
        # The curves need the norm at α = 0, which a kernel that grows with E may not have.
        with suppress(HltError):
            scan = _scan_lambda(job.keep_rows(shown), first[shown], second[shown])
    return Tradeoff(first, second, Details(stability=scan))


def _scan_lambda(job: Job, first: Floats, second: Floats) -> StabilityScan:
    """Return the distance d = √(A/A₀), ρ and its error along λ for each α, and at g⋆ and g⋆⋆.

    d is always taken at α = 0.
    """

    def with_alpha(alpha: float) -> Job:
        return replace(job, measure=replace(job.measure, alpha=alpha))

    plain = with_alpha(0.0).problem()

    def points(variant: Job, tradeoff: Floats) -> Floats:
        """Return d, ρ and its error at these μ, as three rows."""
        problem = variant.problem()
        components = problem.filter(tradeoff).components
        misfit = components @ plain.space.transfer(problem.space).T - plain.filter.target
        distance = np.sqrt((plain.filter.floor + (misfit**2).sum(axis=-1)) / plain.projection.norm)
        coefficients = components @ problem.space.mode_coefficients.T
        return np.stack([distance, coefficients @ job.mean, job.stat(coefficients)])

    alphas, curves = [], []
    for alpha in sorted({*_PLOTTED_ALPHAS, job.measure.alpha}):
        # A kernel with a power tail has no norm at α > 0.
        with suppress(HltError):
            curves.append(points(with_alpha(alpha), np.geomspace(1e-2, 3e3, 14)[:, None] * first))
            alphas.append(alpha)
    chosen = points(job, np.stack([first, second]))
    return StabilityScan(job.energies, np.array(alphas), np.array(curves), chosen)


def estimate(job: Job, tradeoff: Tradeoff) -> Estimate:
    """Return ρ(g⋆), with the systematic shift D·erf(|P|/√2)."""
    problem = job.problem()
    fit = linear_estimate(job, problem, tradeoff.values)
    assert tradeoff.second is not None
    second = solve(job, problem, tradeoff.second)
    difference = fit.rho - second.rho
    pull = difference / np.maximum(job.stat(second.coefficients), np.finfo(float).tiny)
    return replace(fit, shifts=(difference * erf(np.abs(pull) / np.sqrt(2)))[None, :])


RECIPE = Recipe(prepare=prepare, estimate=estimate)
