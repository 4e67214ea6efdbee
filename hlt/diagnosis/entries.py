"""Checks of the entries of a matrix."""

from itertools import combinations

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.config.settings import PrepareSettings
from hlt.correlator.operators import operators_of
from hlt.diagnosis import checks
from hlt.errors import collect_warnings, listing, warn
from hlt.reading.raw import Raw

_SIGNIFICANT = 4.5


def check_entries(
    raw: Raw, times: Integers, extent: int, settings: PrepareSettings, scatter: checks.Scatter
) -> None:
    """The entries as they were measured, before they are folded."""
    matrix, names = raw.matrix, operators_of(raw)
    _check_mirror_images(matrix.real, names, times, scatter)
    found: dict[str, list[str]] = {}
    # The first row shows an operator of the other parity, or of another phase.
    for i, j in dict.fromkeys((row, k) for k in range(len(names)) for row in (k, 0)):
        entry = matrix[:, :, i, j]
        imaginary = entry.imag if np.iscomplexobj(entry) else None
        with collect_warnings(pass_on=False) as warnings:
            symptoms = checks.symptoms(entry.real, imaginary, times, extent, settings, scatter)
        kinds = {kind: text for kind, text in symptoms.items() if i == j or kind == "asymmetry"}
        for kind, text in (kinds | dict.fromkeys(["imaginary"], *warnings[:1])).items():
            if text:
                found.setdefault(kind, [text]).append(f"[{names[i]}, {names[j]}]")
    for text, *entries in found.values():
        warn("matrix-entry", f"In the matrix, at {listing(entries, 4)}: {text}")


def _check_mirror_images(
    matrix: Floats, names: list[str], times: Integers, scatter: checks.Scatter
) -> None:
    failures = []
    for i, j in combinations(range(len(names)), 2):
        difference = matrix[:, :, i, j] - matrix[:, :, j, i]
        gap, size = np.abs(difference.mean(axis=0)), np.abs(matrix[:, :, i, j].mean(axis=0))
        difference /= np.abs(difference).max(axis=0) + 1e-300
        rough = np.abs(difference.mean(axis=0)) / (difference.std(axis=0) + 1e-15)
        column = int(np.argmax(rough * (gap > 1e-6 * size)))
        pull = abs(scatter.pull(difference[:, column]))
        if pull > _SIGNIFICANT and gap[column] > 1e-6 * size[column]:
            failures.append((pull, f"[{names[i]}, {names[j]}]", times[column]))
    if failures:
        pull, entry, t = max(failures)
        warn(
            "asymmetric-matrix",
            f"The matrix is not symmetric: {entry} differs from its mirror image by {pull:.3g} "
            f"errors at t = {t} ({len(failures)} such pairs). It was made symmetric. That is wrong "
            "if the source and the sink have other operators, signs or normalisations.",
        )
