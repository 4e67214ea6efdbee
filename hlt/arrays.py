"""Names for the kinds of array that the package passes around, and small operations on them."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Texts = NDArray[np.bytes_]
Balls = NDArray[Any]
"""An object array of `flint.arb`: each entry is a midpoint with a rigorous radius."""
TINY = 1e-300
"""Added to a size that is divided by, so that 0/0 gives 0. It changes no other number."""
TURNS = 2**20
"""No configuration has this many rows, since no file has."""


def shortened(values: Floats, bits: int) -> Floats:
    """Round to this many bits of mantissa, so that the bytes of zeros compress to nothing."""
    step, pattern = 1 << (53 - bits), np.asarray(values, float).view(np.int64)
    return ((pattern + step // 2) & -step).view(float)


def digest(*inputs: Any) -> str:
    """Return a short hash that stands for these arrays and plain values."""
    parts = (x.tobytes() if isinstance(x, np.ndarray) else repr(x).encode() for x in inputs)
    return hashlib.sha256(b"".join(parts)).hexdigest()[:8]


def label_turns(numbers: Integers) -> Integers:
    """Return `TURNS`·number + k for each row, where k counts the earlier rows of that number."""
    order, turns = np.argsort(numbers, kind="stable"), np.empty(len(numbers), np.int64)
    turns[order] = np.arange(len(numbers)) - np.searchsorted(numbers[order], numbers[order])
    return TURNS * numbers.astype(np.int64) + turns


def masked(values: Any, like: Floats) -> Floats:
    """Return the values with NaN wherever `like` has it, along the last axis."""
    return np.where(np.isnan(like), np.nan, values)


def triangular_inverse(factor: NDArray[np.floating[Any]], lower: bool = True) -> Floats:
    """Invert a triangular matrix. The inverse of a Cholesky factor whitens the noise."""
    from scipy.linalg import solve_triangular

    return solve_triangular(factor, np.eye(len(factor)), lower=lower, check_finite=False)


def largest_size(values: Floats, axis: int | tuple[int, ...] | None = 0) -> Floats:
    """Return max |x| along an axis, but never 0: a unit in which no square underflows."""
    return np.abs(values).max(axis=axis, initial=TINY)


def lengths(rows: Floats) -> Floats:
    """Return √Σx² down each column, with no square of a small value taken."""
    unit = largest_size(rows)
    return unit * np.linalg.norm(rows / unit, axis=0)


def as_typed(values: Any) -> Any:
    """Round to 13 digits, so that 1200 MeV comes back from lattice units as 1200."""
    rounded = np.array([float(f"{value:.13g}") for value in np.ravel(values)])
    return rounded if np.ndim(values) else float(rounded[0])
