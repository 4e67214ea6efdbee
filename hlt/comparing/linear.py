"""Linear combinations of results, which keep every source of error and its correlations."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hlt.arrays import Floats
from hlt.recipes.contract import Method
from hlt.results.budget import Errors, Sources, entry_of, size_of
from hlt.results.record import Ground, Result

_MATTERS = 0.1
"""A member's flags pass to the result if it has this share of the largest weight, or of the
largest term."""


def _samples(results: Sequence[Result]) -> Floats:
    """As samples × energies × results. An exact result is the same on each."""
    each = [result.errors.samples for result in results]
    count = min(filter(None, map(len, each)), default=0)
    rows = [
        own[:count] if len(own) else np.tile(r.rho, (count, 1))
        for r, own in zip(results, each, strict=True)
    ]
    return np.stack(rows, axis=-1)


def _moves_the_curve(name: str, having: int, count: int) -> bool:
    """Whether this source, which `having` of the points have, shifts them onto another curve."""
    fewest = {"variations": 1, "stated": 2, "scale": count, "normalisation": count}
    return having >= fewest.get(entry_of(name), count + 1)


def covariance(
    results: Sequence[Result], apart: Sequence[str] = (), omit: Sequence[str] = ()
) -> Floats:
    """For a fit, as energies × results × results. Entries may count `apart`, as independent.

    It lacks the sources that move the whole curve. A fit would use the points' scatter to fix
    them, which shrinks their error and pulls the limit down.
    """
    samples, sources = _samples(results), [result.errors.systematic for result in results]
    scatter = np.moveaxis(samples - samples.mean(axis=0), 0, -1) if len(samples) else None
    total = np.zeros((len(results[0].rho), len(results), len(results)))
    if scatter is not None:
        total += scatter @ scatter.transpose(0, 2, 1) / (len(samples) - 1)
    for name in dict.fromkeys(n for own in sources for n in own if entry_of(n) not in omit):
        having = np.array([k for k, own in enumerate(sources) if name in own])
        if _moves_the_curve(name, len(having), len(results)):
            continue
        rows = np.stack([sources[k][name].T for k in having], axis=1)
        block = rows @ rows.transpose(0, 2, 1)
        total[:, having[:, None], having] += (
            block * np.eye(len(having)) if entry_of(name) in apart else block
        )
    return total


def combined_sources(
    results: Sequence[Result], weights: Floats, alike: float | None = None
) -> Sources:
    """`weights` has a column for each result.

    Similar data miss their kernel in similar ways. This share of the variance of reconstruction
    moves together, and the rest is as its sources say. By default, whichever gives more.
    """
    total: Sources = {}
    together = np.zeros(len(weights))
    for result, weight in zip(results, weights.T, strict=True):
        sources = result.errors.systematic
        together += weight * size_of(sources, "reconstruction")
        for name, rows in sources.items():
            total[name] = total.get(name, 0) + weight * rows
    ratio = np.abs(together) / (size_of(total, "reconstruction") + 1e-300)
    wider = np.maximum(ratio, 1) if alike is None else np.sqrt(alike * ratio**2 + 1 - alike)
    return {
        n: rows * wider if entry_of(n) == "reconstruction" else rows for n, rows in total.items()
    }


def common_scale_error(results: Sequence[Result]) -> float:
    kinds = {
        (item.scale_error, *(name for name in item.errors.shifts if entry_of(name) == "scale"))
        for item in results
    }
    return results[0].scale_error if len(kinds) == 1 or results[0].units == "MeV" else np.nan


def onsets(result: Result) -> Floats:
    """Where the spectrum starts: at the ground state, or somewhere above E₀."""
    ground = result.ground
    return np.array([ground.mass or result.e0]) if ground.onsets is None else ground.onsets


def _noise(results: Sequence[Result], weights: Floats) -> Errors:
    """The samples, and the same along the modes of each origin, for other tools."""
    errors, each = Errors((_samples(results) * weights).sum(axis=-1), {}), Sources()
    for result, weight in zip(results, weights.T, strict=True):
        if len(result.errors.samples) and result.errors.modes is None:
            return errors
        for name, rows in result.errors.statistical.items():
            each[name] = each.get(name, 0) + weight * rows
    return errors.along(each)


def combination(results: Sequence[Result], weights: Floats, sources: Sources) -> Result:
    """With these sources, and the flags of the results that matter to it."""

    def stacked(values: Iterable[Any]) -> Any:
        return np.stack([np.broadcast_to(own, len(weights)) for own in values], axis=-1)

    terms = np.abs(weights) * stacked(np.hypot(own.rho, own.total) for own in results)
    matters = np.logical_or(
        *(x >= _MATTERS * x.max(axis=1, keepdims=True) for x in (np.abs(weights), terms))
    )
    each = [own.flags | {"unresolved": own.poor_match} for own in results]
    names = dict.fromkeys(name for own in each for name in own)
    is_same = all(own.method.across_widths == "same" for own in results)
    return replace(
        results[0],
        rho=(stacked(own.rho for own in results) * weights).sum(axis=-1),
        errors=_noise(results, weights),
        method=Method(
            times=np.empty(0, int),
            coefficients=np.empty((len(weights), 0)),
            numerical_error=(stacked(r.method.numerical_error for r in results) * abs(weights)).sum(
                axis=-1
            ),
            across_widths="same" if is_same else "paired",
        ),
        flags={
            n: (stacked(own.get(n, False) for own in each) & matters).any(axis=1) for n in names
        },
        ground=Ground(onsets=np.unique(np.concatenate(list(map(onsets, results))))),
        scale_error=common_scale_error(results),
        bounds=None,
        true=None,
    ).with_sources(sources)
