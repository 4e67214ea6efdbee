"""L → ∞ at fixed σ: the largest volume, with an error from the step to the next largest.

A smeared density approaches its limit faster than any power of 1/L, but with oscillations, so
no extrapolation is attempted. With D the step and P its statistical pull, the added error is
|D|·erf(|P|/√2).
"""

import math
from dataclasses import replace

import numpy as np

from hlt.comparing.averaging import POOR_FIT
from hlt.comparing.linear import derived, flagged
from hlt.comparing.matching import Member
from hlt.config.comparisons import Comparison
from hlt.config.quantities import order_by_size
from hlt.results.budget import entry_of, systematic_sources
from hlt.results.record import Result

_TINY = np.finfo(float).tiny


def infinite_volume(members: list[Member], comparison: Comparison) -> list[Result]:
    order = order_by_size(comparison, [member.quantity for member in members])
    smaller, largest = (members[k] for k in order[-2:])
    source = f"volume {largest.name} − {smaller.name}"
    return [_limit(*pair, source) for pair in zip(largest.spectra, smaller.spectra, strict=True)]


def _limit(largest: Result, smaller: Result, source: str) -> Result:
    from scipy.special import erf, erfc

    step, sources, other = largest.rho - smaller.rho, *map(systematic_sources, (largest, smaller))
    # What the two share, such as the error of their scale, does not excuse a step.
    shared = sum(
        (sources[name] * other[name]).sum(axis=0)
        for name in sources
        if name in other and entry_of(name) != "reconstruction"
    )
    error = np.sqrt(np.maximum(largest.total**2 + smaller.total**2 - 2 * shared, 0))
    with np.errstate(over="ignore"):
        pull = np.abs(step) / (np.hypot(largest.stat, smaller.stat) + _TINY)
        p_value = erfc(np.abs(step) / (error + _TINY) / math.sqrt(2))
    sources[source] = (step * erf(pull / math.sqrt(2)))[None]
    limit = derived(largest, largest.rho, largest.samples, sources)
    limit = replace(limit, volume=math.inf, p_value=p_value, modes=largest.modes)
    return flagged(limit, volumes_disagree=p_value < POOR_FIT)
