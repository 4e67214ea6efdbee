"""A few operators of a matrix, and their entries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.errors import Refusal
from hlt.fitting.gevp import Pencil
from hlt.montecarlo.samples import Samples


@dataclass(frozen=True)
class Block:
    pencil: Pencil
    vectors: Floats
    """A column for each operator. On the first slice their matrix is the unit one."""

    @classmethod
    def around_the_element(cls, pencil: Pencil, most: int) -> "Block":
        """The element's own operators, and those that the GEVP finds for the lowest levels.

        Only the real part of their matrix is used, which has a positive density too. So each gets
        the phase that makes its entry with the first one real.
        """
        first, element = pencil.times[0], pencil.correlator.vectors
        later = next(t for t in pencil.times[1::-1] if t == first or pencil.space(t).shape[1] > 1)
        levels = pencil.solve(later, pencil.times[pencil.times.index(later) + 1])[1]
        norm, kept = pencil.mean(first), np.zeros((len(element[0]), 0))
        own = element[: 1 + pencil.correlator.is_off_diagonal]
        for k, vector in enumerate([*own, *levels.T, *pencil.space(first).T[::-1]]):
            rest = vector - kept @ (kept.conj().T @ norm @ vector)
            rest -= kept @ (kept.conj().T @ norm @ rest)
            size, error = (rest.conj() @ norm @ rest).real, pencil.errors(first, rest[:, None])[0]
            if size > max(4 * error, 1e-9 * abs(vector.conj() @ norm @ vector)):
                if np.iscomplexobj(rest) and k >= len(own):
                    link = kept[:, 0].conj() @ pencil.mean(pencil.times[2]) @ rest
                    rest *= np.exp(-1j * np.angle(link))
                kept = np.column_stack([kept, rest / np.sqrt(size)])[:, :most]
            elif k < len(own) and np.abs(rest).max() > 1e-9 * np.abs(vector).max():
                raise Refusal("The operators of `element` are nearly dependent, or lost in noise.")
        return cls(pencil, kept)

    @property
    def times(self) -> tuple[int, ...]:
        return self.pencil.times

    @cached_property
    def element(self) -> Floats:
        """u and v in these operators. Their product carries the sign of the matrix."""
        element = self.pencil.correlator.vectors
        inside = (element @ self.pencil.mean(self.times[0]) @ self.vectors).real
        return inside * [[1], [self.pencil.sign]]

    @cached_property
    def pairs(self) -> tuple[Integers, ...]:
        """The row and the column of each entry of the upper triangle."""
        return np.triu_indices(self.vectors.shape[1])

    @cached_property
    def entries(self) -> Floats:
        """For each of those, the K × K matrix M that makes it Σ M·(Re C + Im C)."""
        left, right = (self.vectors.T[side] for side in self.pairs)
        outer = self.pencil.sign * left[:, :, None].conj() * right[:, None]
        hermitian = (outer + outer.swapaxes(1, 2).conj()) / 2
        return hermitian.real - hermitian.imag

    @cached_property
    def data(self) -> Samples:
        """With a column for each entry of each slice, and errors that allow for autocorrelation."""
        left, right = (self.vectors[:, side] for side in self.pairs)
        series = np.hstack([self.pencil.rows(t, left, right) for t in self.times])
        return self.pencil.correlator.samples.like(series).with_autocorrelation_errors
