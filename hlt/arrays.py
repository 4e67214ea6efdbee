"""Names for the kinds of array that the package passes around, and small operations on them."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Balls = NDArray[Any]
"""An object array of `flint.arb`: each entry is a midpoint with a rigorous radius."""


def shortened(values: Floats, bits: int) -> Floats:
    """Rounded to this many bits of mantissa. The bytes of zeros then compress to nothing."""
    step, pattern = 1 << (53 - bits), np.asarray(values, float).view(np.int64)
    return ((pattern + step // 2) & -step).view(float)


def digest(*inputs: Any) -> str:
    """A short name that stands for these arrays and plain values."""
    parts = (x.tobytes() if isinstance(x, np.ndarray) else repr(x).encode() for x in inputs)
    return hashlib.sha256(b"".join(parts)).hexdigest()[:8]


def masked(values: Any, like: Floats) -> Floats:
    """With NaN wherever `like` has it, along the last axis."""
    return np.where(np.isnan(like), np.nan, values)


def triangular_inverse(factor: NDArray[np.floating[Any]], lower: bool = True) -> Floats:
    """Of a Cholesky factor, this is the matrix that whitens."""
    from scipy.linalg import solve_triangular

    return solve_triangular(factor, np.eye(len(factor)), lower=lower, check_finite=False)


def lengths(rows: Floats) -> Floats:
    """√Σx² down each column, with no square of a small value taken."""
    unit = np.abs(rows).max(axis=0, initial=1e-300)
    return unit * np.linalg.norm(rows / unit, axis=0)


def as_typed(values: Any) -> Any:
    """To 13 digits, so that 1200 MeV comes back from lattice units as 1200."""
    rounded = np.array([float(f"{own:.13g}") for own in np.ravel(values)])
    return rounded if np.ndim(values) else float(rounded[0])
