"""A correlator that is ready for analysis: folded, and with its errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hlt.arrays import Flags, Floats, Integers, digest
from hlt.boundaries import BOUNDARIES
from hlt.errors import Refusal
from hlt.inverse.basis import Basis
from hlt.montecarlo.data import Data
from hlt.montecarlo.samples import Samples

Symptoms = dict[str, str]
"""Signs that the settings do not describe the data: a sentence for each kind."""
Times = Integers | tuple[int, ...]


class Model(NamedTuple):
    """What is known of synthetic data."""

    label: str
    """`synthetic` or `synthetic stand-in`."""
    states: Floats | None
    """The energies and their weights, as two rows."""
    volume: float | None = None


@dataclass(frozen=True, kw_only=True)
class Geometry:
    boundary: str
    time_extent: int
    times: Integers
    """The consecutive slices that the data run over."""
    reference: int | None = None
    """The slice that was subtracted from all, to remove a constant."""
    undefined: Integers | None = None
    """Slices that the file leaves out. Their values only hold the place."""
    partner_sign: int = 0
    """s, where further states enter as s·(−1)^t. It is 0 unless the correlator is staggered."""

    @property
    def usable_times(self) -> Integers:
        """The slices that a reconstruction can use: not t = 0, nor one that must vanish."""
        vanishes = (2 * self.times == self.time_extent) & (BOUNDARIES[self.boundary].mirror < 0)
        is_before = self.times < (self.reference or np.inf)
        return self.times[(self.times > 0) & ~vanishes & is_before & self.is_defined]

    @property
    def is_defined(self) -> Flags:
        return ~np.isin(self.times, () if self.undefined is None else self.undefined)

    def columns(self, times: Times) -> Integers:
        return np.asarray(times) - self.times[0]

    def basis(self, *times: int) -> Basis:
        return Basis(self.boundary, times, self.time_extent, 0.0, self.reference, self.partner_sign)


@dataclass(frozen=True, kw_only=True)
class Correlator(Geometry):
    data: Data
    """The matrix Re C + Im C, slices × K × K, as one vector. K is 1 for a single correlator."""
    element: Data
    """uᵀC(t)v, the one series that most recipes want."""
    vectors: Floats = field(default_factory=lambda: np.ones((2, 1)))
    """u and v."""
    operators: Sequence[str] = ()
    """Their names. A single correlator has none."""
    symptoms: Symptoms = field(default_factory=dict)
    model: Model | None = None

    @property
    def label(self) -> str:
        return self.model.label if self.model else ""

    @property
    def states(self) -> Floats | None:
        return self.model.states if self.model else None

    @property
    def is_off_diagonal(self) -> bool:
        """Whether u and v differ, so that the element's density need not be positive."""
        return not np.array_equal(*self.vectors)

    @cached_property
    def identity(self) -> str:
        """Names these data, for the sources of error that come from them."""
        return digest(
            self.times,
            self.reference,
            self.element.mean,
            self.element.error,
            self.vectors,
            *[self.partner_sign] * abs(self.partner_sign),
        )

    @property
    def samples(self) -> Samples:
        if not isinstance(self.data, Samples):
            raise Refusal("It needs measurements or samples.")
        return self.data

    @property
    def matrix(self) -> Floats:
        """Rows × slices × K × K."""
        return self.samples.rows.reshape(-1, len(self.times), *self.vectors.shape[1:] * 2)

    @cached_property
    def hermitian(self) -> Any:
        """C itself, laid out as `matrix`. It is real where that is symmetric."""
        matrix, mirrored = self.matrix, self.matrix.swapaxes(2, 3)
        if np.array_equal(matrix[0], mirrored[0]):
            return matrix
        return (matrix + mirrored) / 2 + 1j * (matrix - mirrored) / 2

    @property
    def element_rows(self) -> Floats:
        """The real part of uᵀC(t)v."""
        return self.hermitian.real @ self.vectors[1] @ self.vectors[0]

    def of(self, series: Data) -> "Correlator":
        """A single correlator on the same slices."""
        return replace(self, data=series, element=series, vectors=np.ones((2, 1)), operators=())

    def applied(self, times: Times, coefficients: Floats) -> Samples:
        """Σ g·C, for g as results × `times` × K × K."""
        chosen = self.matrix[:, self.columns(times)]
        return self.samples.like(np.tensordot(chosen, coefficients, ([1, 2, 3],) * 2))

    def alternated(self, sign: int) -> "Correlator":
        """sign·(−1)^t·C(t), in which the two parities have changed places."""
        signs = sign * (-1.0) ** self.times

        def turned(data: Data) -> Data:
            return data.map(lambda rows: rows * signs.repeat(rows.shape[1] // len(signs)))

        element = turned(self.element)
        return replace(self, data=turned(self.data) if self.operators else element, element=element)

    def less_slice(self, reference: int) -> "Correlator":
        """C(t) − C(reference), which holds no constant."""
        column = reference - self.times[0]
        data = element = self.element.less(column)
        if self.operators:
            matrix = self.matrix - self.matrix[:, [column]]
            data = self.samples.like(matrix.reshape(len(matrix), -1))
        return replace(self, data=data, element=element, reference=reference)
