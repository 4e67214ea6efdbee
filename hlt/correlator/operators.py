"""From a matrix as its file has it to a symmetric one, and the checks of its entries."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.config.elements import element_vectors
from hlt.config.settings import PrepareSettings
from hlt.correlator import checks
from hlt.correlator.record import is_square
from hlt.errors import HltError, collect_warnings, listing, warn
from hlt.reading.raw import Raw

_SIGNIFICANT = 4.5


def operators_of(raw: Raw) -> list[str]:
    assert raw.matrix is not None
    return list(raw.operators or map(str, range(raw.matrix.shape[-1])))


def with_guide(raw: Raw, settings: PrepareSettings) -> Raw:
    """With a positive correlator as `values`, from which to find the source and the bins.

    That is the element itself, unless it is off the diagonal.
    """
    if raw.matrix is None:
        if settings.element and {*map(str, settings.element)} != {"0"}:
            raise HltError(
                "`element` needs a matrix, but `data` gives a single correlator. Name its "
                "`operators` there, or leave out `index`."
            )
        return raw
    matrix, vectors = _filled(raw.matrix), element_vectors(settings.element, operators_of(raw))
    parts = [matrix.real @ u @ u for u in vectors[: 1 if is_square(vectors) else 2]]
    sizes = [np.abs(part.mean(axis=0)).max() or 1.0 for part in parts]
    values = sum((part * (sizes[0] / size) for part, size in zip(parts, sizes, strict=True)), 0.0)
    return replace(raw, values=np.asarray(values), imaginary=None, matrix=matrix)


def _filled(matrix: Floats) -> Floats:
    """Where only one triangle was measured, it stands for both."""
    is_empty = ~matrix.any(axis=(0, 1))
    is_taken = is_empty & ~is_empty.T
    return np.where(is_taken, matrix.swapaxes(2, 3).conj(), matrix) if is_taken.any() else matrix


def symmetric(matrix: Floats) -> Floats:
    return (matrix.real + matrix.real.swapaxes(-1, -2)) / 2


def check_entries(
    raw: Raw, times: Integers, extent: int, settings: PrepareSettings, scatter: checks.Scatter
) -> None:
    """The entries as they were measured, before they are folded."""
    assert raw.matrix is not None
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
        warn(f"In the matrix, at {listing(entries, 4)}: {text}")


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
            f"The matrix is not symmetric: {entry} differs from its mirror image by {pull:.3g} "
            f"errors at t = {t} ({len(failures)} such pairs). It was made symmetric. That is wrong "
            "if the source and the sink have other operators, signs or normalisations."
        )
