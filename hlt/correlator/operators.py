"""From a matrix as its file has it to a Hermitian one."""

from dataclasses import replace

import numpy as np

from hlt.arrays import Floats
from hlt.config.elements import element_vectors
from hlt.config.settings import PrepareSettings
from hlt.errors import HltError
from hlt.reading.raw import Raw, filled


def operators_of(raw: Raw) -> list[str]:
    return list(raw.operators or map(str, range(raw.matrix.shape[-1])))


def with_guide(raw: Raw, settings: PrepareSettings, must_mirror: bool = False) -> Raw:
    """With a positive correlator as `values`, from which to find the source and the bins.

    That is the element itself, unless it is off the diagonal. Where it `must_mirror` about the
    source, a combination lacks its cross terms, which may have the other time parity.
    """
    if raw.matrix is None:
        if settings.element and {*map(str, settings.element)} != {"0"}:
            raise HltError(
                "`element` needs a matrix, but `data` gives a single correlator. Name its "
                "`operators` there, or leave out `index`."
            )
        return raw
    matrix, vectors = filled(raw.matrix), element_vectors(settings.element, operators_of(raw))
    distinct = vectors[: 1 if np.array_equal(*vectors) else 2]
    if must_mirror:
        parts = [np.einsum("ntii->nti", matrix.real) @ u**2 for u in distinct]
    else:
        parts = [matrix.real @ u @ u for u in distinct]
    sizes = [np.abs(part.mean(axis=0)).max() or 1.0 for part in parts]
    values = sum((part * (sizes[0] / size) for part, size in zip(parts, sizes, strict=True)), 0.0)
    return replace(raw, values=np.asarray(values), imaginary=None, matrix=matrix)


def packed(raw: Raw) -> Floats:
    """The Hermitian part of the matrix as one real array: Re C + Im C."""
    real = (raw.matrix.real + raw.matrix.real.swapaxes(2, 3)) / 2
    return real + (raw.matrix.imag - raw.matrix.imag.swapaxes(2, 3)) / 2 if raw.has_phases else real


def has_phases(matrix: Floats, to_error: float) -> bool:
    """Whether the Hermitian part has an imaginary part beyond its noise, on the early slices."""
    if not np.iscomplexobj(matrix):
        return False
    early = matrix[:, :8]
    parts, sizes = early.imag - early.imag.swapaxes(2, 3), np.abs(early).max(axis=0) + 1e-300
    parts = parts / sizes
    return bool((np.abs(parts.mean(axis=0)) > 5 * to_error * parts.std(axis=0) + 1e-12).any())
