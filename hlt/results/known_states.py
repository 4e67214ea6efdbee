"""Add the known states back to the result for the remainder R = C − Σ w_n·b(t, E_n).

    ρ = g·R + Σ w_n·Δ(E_n)

The errors of w_n and E_n enter both terms, with opposite signs. See "Known states" in
docs/internals.md, and Bruno et al., arXiv:1910.11745, for the idea.
"""

from dataclasses import replace

import numpy as np

from hlt.arrays import TINY
from hlt.recipes.calibrated import UNRESOLVED
from hlt.recipes.job import Job
from hlt.results.record import Result
from hlt.results.samples import trace_result


def add_known_states(rest: Result, job: Job, has_target: bool) -> Result:
    """Return the result with the known states in it, and their errors among its sources.

    A recipe without a target smears them with the function that it built, Σ g·b.
    """
    if not (known := job.measured.known):
        return rest
    method, plain = rest.method, replace(job.measured, reference=None)
    taken, by_taken = known.integrate(plain.basis(*method.times.tolist()).values)
    built = method.coefficients @ taken, method.coefficients @ by_taken
    added, by_added = known.integrate(job.smear) if has_target else built
    slopes = np.nan_to_num(by_added - built[1])
    whole = replace(rest, rho=rest.rho + added).with_method(known_slopes=slopes)
    whole = whole.adding_sources({name: rows @ slopes.T for name, rows in known.sources.items()})
    # A poor match concerns the remainder alone, which may be a small part.
    doubt = rest.syst + (np.abs(rest.rho) if method.intervals is None else 0)
    is_unresolved = rest.poor_match & (doubt > UNRESOLVED * np.abs(whole.rho))
    whole = replace(whole, flags=whole.flags | {"unresolved": is_unresolved})
    if method.intervals is None:
        return whole
    if fit := whole.details.posterior:
        size = np.maximum(fit.posterior_size, np.abs(whole.rho))
        fit = fit._replace(posterior_draws=fit.posterior_draws + added, posterior_size=size)
    # The posterior's intervals keep their shape, and take the width of the whole error.
    error = np.hypot(trace_result(job.measured, whole.method).error, whole.syst)
    spread = np.hypot(np.sqrt(method.B) * job.norm, rest.syst)
    intervals = whole.rho + (method.intervals - rest.rho) * error / (spread + TINY)
    return whole.with_details(posterior=fit).with_method(intervals=intervals)
