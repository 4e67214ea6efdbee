"""From a matrix as its file has it to a symmetric one."""

from dataclasses import replace

import numpy as np

from hlt.arrays import Floats
from hlt.config.elements import element_vectors
from hlt.config.settings import PrepareSettings
from hlt.errors import HltError
from hlt.reading.raw import Raw


def operators_of(raw: Raw) -> list[str]:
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
    parts = [matrix.real @ u @ u for u in vectors[: 1 if np.array_equal(*vectors) else 2]]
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
