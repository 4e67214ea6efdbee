"""A result's errors by source. Each has a name, and rows that count as independent unit Gaussians.

A name starts with its entry of the budget. Two results that have a source of the same name are
correlated through it.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby

import numpy as np

from hlt.arrays import Floats
from hlt.results.record import Result, error_fields

ENTRIES = ("statistics", "reconstruction", "scale", "normalisation", "volume", "continuum", "width")
Sources = dict[str, Floats]


def digest(*arrays: Floats) -> str:
    content = b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)
    return hashlib.sha256(content).hexdigest()[:8]


def entry_of(name: str) -> str:
    return name.partition(" ")[0]


def sample_modes(deviations: Floats, *further: Floats) -> Floats:
    """Orthonormal columns whose span holds the samples of every linear result, and `further`."""

    def scaled(samples: Floats) -> Floats:
        centred = samples - samples.mean(axis=0)
        return centred / (np.abs(centred).max(axis=0) + 1e-300)

    modes = np.linalg.qr(scaled(deviations))[0]
    if not further:
        return modes
    left, singular, _ = np.linalg.svd(np.hstack([modes, *map(scaled, further)]), False)
    return left[:, singular > 1e-7]


def statistical_source(result: Result) -> Sources:
    if not len(result.samples):
        return {}
    if result.modes is not None:
        return {f"statistics {result.origin}": result.modes}
    scatter = np.nan_to_num(result.samples - result.samples.mean(axis=0))
    rows = np.linalg.qr(scatter, mode="r") / np.sqrt(len(scatter) - 1)
    return {f"statistics {digest(result.samples)}": rows}


def systematic_sources(result: Result) -> Sources:
    """As they enter `total`: the `paper` recipe counts 0.68 of its own shift."""
    if result.shift_names:
        counts = {name: len(list(rows)) for name, rows in groupby(result.shift_names)}
        blocks = np.split(result.shifts, np.cumsum(list(counts.values()))[:-1])
        return dict(zip(counts, blocks, strict=True))
    share = np.sqrt(np.maximum(result.total**2 - result.stat**2, 0))
    rows = result.shifts * share / np.where(result.syst > 0, result.syst, 1)
    return {f"reconstruction {result.draws or digest(result.samples[:9], result.shifts)}": rows}


def with_sources(result: Result, sources: Mapping[str, Floats]) -> Result:
    """With these as its systematic errors, and the errors that follow from them and `samples`."""
    shifts = np.vstack(list(sources.values())) + 0 * result.rho
    return replace(
        result,
        shifts=shifts,
        shift_names=[name for name, rows in sources.items() for _ in rows],
        **error_fields(result.rho, result.samples, shifts),
    )


def size_of(sources: Mapping[str, Floats], entry: str) -> Floats | float:
    """The error from all sources of one entry."""
    return np.sqrt(
        sum((rows**2).sum(axis=0) for n, rows in sources.items() if entry_of(n) == entry)
    )


def budget(result: Result) -> dict[str, Floats]:
    """The entries that this result has. They add in quadrature to `total`."""
    sources = systematic_sources(result)
    present = [entry for entry in ENTRIES if entry in map(entry_of, sources)]
    return {"statistics": result.stat} | {e: size_of(sources, e) + 0 * result.rho for e in present}
