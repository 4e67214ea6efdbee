"""An orthonormal frame for the span of the basis, in which doubles are enough.

The Gram matrix A of the basis has a condition number near 10^(1.5 n). One pivoted Cholesky
factorisation in high precision gives a matrix X with Xᵀ(A + τS)X = 1, where S = Cov/C(0)² and
the ridge τ is far below any λ in use. With g = X z, the functionals become

    A[g] = floor + |z − φ|² − τB[g],    B[g] = zᵀ N z,    φ = Xᵀf,    N = XᵀSX.

The pivoting makes N a well-conditioned matrix between two diagonal scalings, whatever the
range of the noise. That is the form in which doubles keep their relative accuracy.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import arb_mat

from hlt.arrays import Balls, Floats, triangular_inverse
from hlt.errors import HltError
from hlt.inverse.balls import balls, doubles, magnitudes, midpoints, precision, product

RIDGE = 1e-40
_DEFECT = 1e-24
_SPARE_BITS = 104
_MOST_BITS = 2**14


@dataclass(frozen=True)
class Noise:
    """S = Cov/C(0)², held as errors and correlations so that no square underflows."""

    errors: Floats
    correlation: Floats

    def enclose(self) -> Balls:
        errors = balls(self.errors)
        return balls(self.correlation) * errors * errors[:, None]

    @cached_property
    def whitening(self) -> Floats:
        """A matrix Y with YᵀSY ≈ 1."""
        return triangular_inverse(np.linalg.cholesky(self.correlation)).T / self.errors[:, None]

    @property
    def _is_diagonal(self) -> bool:
        return np.count_nonzero(self.correlation) == len(self.errors)

    def whitened(self, rows: Balls) -> Balls:
        """rows·Y."""
        if self._is_diagonal:
            return rows * balls(np.diagonal(self.whitening))
        return product(rows, balls(self.whitening))

    def coloured(self, columns: Balls) -> Balls:
        """Y·columns."""
        if self._is_diagonal:
            return self.whitened(columns.T).T
        return product(balls(self.whitening), columns)

    def in_frame(self, transform: Balls) -> Balls:
        """XᵀSX."""
        scaled = transform * balls(self.errors)[:, None]
        middle = [] if self._is_diagonal else [balls(self.correlation)]
        return product(scaled.T, *middle, scaled)


@dataclass(frozen=True)
class Frame:
    bits: int
    ridge: float
    gram: Balls
    """A + τS."""
    transform: Balls
    """X, exact."""
    noise: Balls | None
    """N, or None for exact data."""
    defect: float
    """A rigorous bound on the norm of Xᵀ(A + τS)X − 1."""

    @property
    def overlap_bits(self) -> int:
        """X enters φ once and the Gram matrix twice, so f cancels half as many bits."""
        return (self.bits + _SPARE_BITS) // 2

    def coordinates(self, rows: Balls) -> Balls:
        """Xᵀv for each row v, which holds one value for each time slice."""
        with precision(self.bits):
            return product(rows, self.transform)

    def with_noise(self, noise: Noise) -> "Frame":
        """The same X for a covariance of about the same size, at a fraction of the cost.

        The ridge keeps the old covariance, which changes the problem by a relative τ/μ.
        """
        with precision(self.bits):
            return replace(self, noise=noise.in_frame(self.transform))


def build_frame(
    gram: Callable[[], Balls], noise: Noise | None, ridge: float, least_bits: int
) -> Frame:
    """Orthonormalise, and raise the precision until ball arithmetic confirms the result.

    `gram` returns A at the precision in force when it is called.
    """
    ridge = 0.0 if noise is None else ridge
    with precision(64):
        diagonal = doubles(np.sqrt(np.diagonal(gram())))
    if noise is None or ridge == 0:
        bits = 6 * len(diagonal) + _SPARE_BITS
    else:
        largest = float((np.nan_to_num(diagonal) @ np.abs(noise.whitening)).max())
        bits = int(2 * math.log2(max(largest, 1.0)) - math.log2(ridge)) + _SPARE_BITS
    bits = max(bits, least_bits)
    while bits <= _MOST_BITS:
        with precision(bits):
            frame = _attempt(gram(), noise, ridge, bits)
        if frame is not None and frame.defect <= _DEFECT:
            return frame
        bits += bits // 2
    raise HltError(f"No certified solution was found with {_MOST_BITS} bits. Use fewer `times`.")


def _attempt(gram: Balls, noise: Noise | None, ridge: float, bits: int) -> Frame | None:
    if noise is None:
        transform = _orthonormalise(gram, 0.0)
    else:
        gram = gram + noise.enclose() * ridge
        transform = _orthonormalise(noise.whitened(noise.whitened(gram).T), ridge)
        if transform is not None:
            transform = midpoints(noise.coloured(transform))
    if transform is None:
        return None
    excess = product(transform.T, gram, transform) - np.eye(len(gram), dtype=int)
    defect = float(np.linalg.norm(magnitudes(excess)))
    in_frame = None if noise is None else noise.in_frame(transform)
    return Frame(bits, ridge, gram, transform, in_frame, defect)


def _orthonormalise(gram: Balls, ridge: float) -> Balls | None:
    """Gram–Schmidt with the longest remaining vector first. None if rounding broke it.

    Row k of `done` holds the k-th vector's overlaps with the basis, then its coefficients. It
    stays an Arb matrix, so that the O(n³) part runs in compiled code.
    """
    size = len(gram)
    start = np.hstack([gram, balls(np.eye(size))])
    done, vectors = arb_mat(size, 2 * size), []
    squares, left = midpoints(np.diagonal(gram)), list(range(size))
    for k in range(size):
        pivot = left.pop(int(np.argmax(squares[left])))
        shares = arb_mat([[done[j, pivot] for j in range(size)]])
        row = start[pivot] - np.fromiter((shares * done).entries(), object)
        if not row[pivot].mid() > ridge / 2:
            return None
        row = midpoints(row * row[pivot].mid().rsqrt())
        for column in (*left, *range(size, 2 * size)):
            done[k, column] = row[column]
        squares = midpoints(squares - row[:size] * row[:size])
        vectors.append(row[size:])
    return np.array(vectors).T
