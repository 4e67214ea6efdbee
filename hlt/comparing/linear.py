"""Linear combinations of results, which keep every source of error and its correlations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hlt.arrays import Flags, Floats
from hlt.results.budget import Sources, entry_of, size_of, systematic_sources, with_sources
from hlt.results.record import Result

_MATTERS = 0.1
"""A member's flags pass to the result if it has this share of the largest weight."""


def derived(template: Result, rho: Floats, samples: Floats, sources: Sources) -> Result:
    """A result that was computed from others, without what holds for an ensemble alone."""
    own = dict.fromkeys(("lower", "upper", "confidence", "true", "ground_share", "intervals"))
    own |= dict.fromkeys(("disagrees", "below_ground_state", "modes", "p_value"))
    bare = replace(template, rho=rho, samples=samples, details={}, warnings=[], **own)  # type: ignore[arg-type]
    return with_sources(bare, sources)


def _samples(results: Sequence[Result]) -> Floats:
    """As samples × energies × results. An exact result is the same on each."""
    count = min((len(item.samples) for item in results if len(item.samples)), default=0)
    rows = [r.samples[:count] if len(r.samples) else np.tile(r.rho, (count, 1)) for r in results]
    return np.stack(rows, axis=-1)


def covariance(
    results: Sequence[Result], apart: Sequence[str] = (), omit: Sequence[str] = ()
) -> Floats:
    """As energies × results × results. Entries of the budget may count `apart`, as independent."""
    samples, sources = _samples(results), list(map(systematic_sources, results))
    scatter = np.moveaxis(samples - samples.mean(axis=0), 0, -1) if len(samples) else None
    total = np.zeros((len(results[0].rho), len(results), len(results)))
    if scatter is not None:
        total += scatter @ scatter.transpose(0, 2, 1) / (len(samples) - 1)
    for name in dict.fromkeys(n for own in sources for n in own if entry_of(n) not in omit):
        having = np.array([k for k, own in enumerate(sources) if name in own])
        rows = np.stack([sources[k][name].T for k in having], axis=1)
        block = rows @ rows.transpose(0, 2, 1)
        total[:, having[:, None], having] += (
            block * np.eye(len(having)) if entry_of(name) in apart else block
        )
    return total


def combined_sources(
    results: Sequence[Result], weights: Floats, are_known: bool = False
) -> Sources:
    """`weights` has a column for each result.

    Similar data miss their kernel in similar ways. So unless their correlations `are_known`, the
    errors of reconstruction count as independent or as moving together, whichever gives more.
    """
    total: Sources = {}
    together = np.zeros(len(weights))
    for result, weight in zip(results, weights.T, strict=True):
        sources = systematic_sources(result)
        together += weight * size_of(sources, "reconstruction")
        for name, rows in sources.items():
            total[name] = total.get(name, 0) + weight * rows
    if are_known:
        return total
    wider = np.maximum(np.abs(together) / (size_of(total, "reconstruction") + 1e-300), 1)
    return {
        n: rows * wider if entry_of(n) == "reconstruction" else rows for n, rows in total.items()
    }


def onsets(result: Result) -> Floats:
    """Where the spectrum starts: at the ground state, or somewhere above E₀."""
    return np.array([result.mass or result.e0]) if result.onsets is None else result.onsets


def common_scale_error(results: Sequence[Result]) -> float:
    kinds = {
        (item.scale_error, *(name for name in set(item.shift_names) if entry_of(name) == "scale"))
        for item in results
    }
    return results[0].scale_error if len(kinds) == 1 or results[0].units == "MeV" else np.nan


def combination(results: Sequence[Result], weights: Floats, sources: Sources) -> Result:
    """With these sources, and the flags of the results that matter to it."""
    rho = (np.stack([result.rho for result in results], axis=-1) * weights).sum(axis=-1)
    matters = np.abs(weights) >= _MATTERS * np.abs(weights).max(axis=1, keepdims=True)

    def inherited(flags: Sequence[Flags | None]) -> Flags:
        own = [np.zeros(len(rho), bool) if item is None else item for item in flags]
        return (np.stack(own, axis=-1) & matters).any(axis=1)

    undefined, names = np.full(len(rho), np.nan), dict.fromkeys(n for r in results for n in r.flags)
    rounding = np.stack([result.numerical_error for result in results], axis=-1)
    return replace(
        derived(results[0], rho, (_samples(results) * weights).sum(axis=-1), sources),
        **dict.fromkeys(("lambda_", "A", "B", "delta", "mismatch"), undefined),  # type: ignore[arg-type]
        numerical_error=(rounding * np.abs(weights)).sum(axis=-1),
        coefficients=np.empty((len(rho), 0)),
        times=np.empty(0, int),
        onsets=np.unique(np.concatenate(list(map(onsets, results)))),
        scale_error=common_scale_error(results),
        unresolved=inherited([result.poor_match for result in results]),
        flags={name: inherited([result.flags.get(name) for result in results]) for name in names},
        across_widths="paired" if {r.across_widths for r in results} != {"same"} else "same",
    )


def flagged(result: Result, **flags: Flags) -> Result:
    """With these flags as well as its own."""
    merged = {name: own | result.flags.get(name, False) for name, own in flags.items()}
    return replace(result, flags=result.flags | merged)
