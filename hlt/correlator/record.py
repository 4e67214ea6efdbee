"""A `Correlator` is ready for analysis: it is folded, and has its errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hlt.arrays import Flags, Floats, Integers, digest
from hlt.boundaries import BOUNDARIES
from hlt.correlator.known import KnownStates
from hlt.correlator.line import Line
from hlt.errors import HltError, Refusal
from hlt.inverse.basis import Basis
from hlt.inverse.line import LineBasis
from hlt.montecarlo.data import Data
from hlt.montecarlo.samples import Samples

Symptoms = dict[str, str]
"""Symptoms are signs that the settings do not describe the data. Each kind has a sentence."""
Times = Integers | tuple[int, ...]


def find_measured_diagonal(matrix: Any) -> Flags:
    """Return for each operator whether these rows × slices × K × K have C_ii, which is else 0."""
    return np.einsum("ntii->nti", matrix).any(axis=(0, 1))


class Model(NamedTuple):
    """This holds what is known of synthetic data."""

    label: str
    """Results are marked with this text, `synthetic` or `synthetic stand-in`."""
    states: Floats | None
    """The first row has the energies, and the second their weights."""
    volume: float | None = None


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """The geometry says which time slices a correlator has, and how a state depends on t."""

    boundary: str
    time_extent: int
    times: Integers
    """The data run over these consecutive slices."""
    reference: int | None = None
    """This slice was subtracted from all, to remove a constant."""
    undefined: Integers | None = None
    """The file leaves these slices out. Their values only hold the place."""
    partner_sign: int = 0
    """Further states enter as s·(−1)^t, with this sign s. It is 0 unless the data are staggered."""
    line: Line | None = None
    """A Green's function with energies of both signs has this. Its `times` then number modes."""

    @property
    def usable_times(self) -> Integers:
        """Return the slices that a reconstruction can use.

        These are the defined ones after t = 0 and before any `reference`, but not T/2 where an
        antiperiodic correlator must vanish. Of modes, all are usable.
        """
        if self.line:
            return self.times
        vanishes = (2 * self.times == self.time_extent) & (BOUNDARIES[self.boundary].mirror < 0)
        is_before = self.times < (self.reference or np.inf)
        return self.times[(self.times > 0) & ~vanishes & is_before & self.is_defined]

    @property
    def is_defined(self) -> Flags:
        """Return, for each of `times`, whether the file has values for it."""
        return ~np.isin(self.times, () if self.undefined is None else self.undefined)

    def columns(self, times: Times) -> Integers:
        """Return the positions of these slices in the data."""
        return np.asarray(times) - self.times[0]

    def basis(self, *times: int) -> Basis:
        """Return the functions b(t, E) in C(t) = ∫ dE ρ(E) b(t, E), for these slices.

        See Hansen, Lupo and Tantalo, arXiv:1903.06476, eq. (8).
        """
        if line := self.line:
            return LineBasis(self.boundary, times, beta=line.points.beta, functions=line.functions)
        return Basis(self.boundary, times, self.time_extent, 0.0, self.reference, self.partner_sign)

    def choose_e_max(self, stated: float | None) -> float:
        """Return the energy at which the spectrum is taken to end. On the line, that is finite."""
        if not self.line:
            return stated or math.inf
        if stated and stated > 1.001 * (highest := self.line.points.highest_energy):
            raise HltError(f"These points resolve no state beyond {highest:.4g}. Lower `e_max`.")
        return stated or self.line.e_max


@dataclass(frozen=True, kw_only=True)
class Correlator(Geometry):
    """A correlator is a folded C(t), or a matrix of them, with its errors."""

    data: Data
    """This is Re C + Im C, slices × K × K, as one vector. A single correlator has K = 1."""
    element: Data
    """This is uᵀC(t)v, the one series that most recipes want."""
    vectors: Floats = field(default_factory=lambda: np.ones((2, 1)))
    """The two rows are the vectors u and v of `element`."""
    operators: Sequence[str] = ()
    """These are the names of the K operators. A single correlator has none."""
    symptoms: Symptoms = field(default_factory=dict)
    model: Model | None = None
    shifts: dict[str, Floats] = field(default_factory=dict)
    """The uncertain numbers of a formula move `joint_mean` by these rows, for each source."""
    blinding: str = ""
    """If the data were multiplied by a secret factor, this is the mark of that."""
    known: KnownStates | None = None
    """The element has these states among others."""
    whole: "Correlator | None" = None
    """If this is what remains after known states were subtracted, they were taken from that."""

    @property
    def joint_mean(self) -> Floats:
        """Return the mean of the element, followed by that of the matrix if there is one."""
        return np.r_[self.element.mean, self.data.mean if self.operators else []]

    @property
    def label(self) -> str:
        """Return the marks of synthetic data and of a blinding, or '' if there is neither."""
        return ", ".join(filter(None, [self.model.label if self.model else "", self.blinding]))

    @property
    def states(self) -> Floats | None:
        """Return the energies and weights of a model as two rows, or None if they are unknown."""
        return self.model.states if self.model else None

    @property
    def is_off_diagonal(self) -> bool:
        """Return whether u and v differ, so that the element's density need not be positive."""
        return not np.array_equal(*self.vectors)

    @cached_property
    def identity(self) -> str:
        """Return a hash that names these data, for the sources of error that come from them."""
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
        """Return `data` as samples, or refuse if they are exact or a mean with its covariance."""
        if not isinstance(self.data, Samples):
            raise Refusal("It needs measurements or samples.")
        return self.data

    @property
    def matrix(self) -> Floats:
        """Return Re C + Im C as rows × slices × K × K."""
        return self.samples.rows.reshape(-1, len(self.times), *self.vectors.shape[1:] * 2)

    @cached_property
    def fitted(self) -> dict[Any, Any]:
        """Return the costly fits to these data, which are kept for the next step."""
        return {}

    @cached_property
    def has_diagonal(self) -> Flags:
        """Return for each operator whether its entry C_ii was measured."""
        return find_measured_diagonal(self.matrix)

    @cached_property
    def hermitian(self) -> Any:
        """Return C itself as rows × slices × K × K. It is real where `matrix` is symmetric."""
        matrix, mirrored = self.matrix, self.matrix.swapaxes(2, 3)
        if np.array_equal(matrix[0], mirrored[0]):
            return matrix
        return (matrix + mirrored) / 2 + 1j * (matrix - mirrored) / 2

    @property
    def element_rows(self) -> Floats:
        """Return the real part of uᵀC(t)v as rows × slices."""
        return self.hermitian.real @ self.vectors[1] @ self.vectors[0]

    def of(self, series: Data) -> "Correlator":
        """Return a single correlator that has these data on the same slices."""
        single = replace(self, data=series, element=series, vectors=np.ones((2, 1)), operators=())
        return replace(single, shifts={}, known=None, whole=None)

    def applied(self, times: Times, coefficients: Floats) -> Samples:
        """Return the samples of Σ g_ij(t)·(Re C + Im C)_ij(t), summed over t, i and j.

        The `coefficients` g have the shape results × `times` × K × K.
        """
        chosen = self.matrix[:, self.columns(times)]
        return self.samples.like(np.tensordot(chosen, coefficients, ([1, 2, 3],) * 2))

    def alternated(self, sign: int) -> "Correlator":
        """Return sign·(−1)^t·C(t), in which the two staggered parities have changed places."""
        signs = sign * (-1.0) ** self.times

        def alternate(data: Data) -> Data:
            return data.map(lambda rows: rows * signs.repeat(rows.shape[1] // len(signs)))

        element = alternate(self.element)
        data = alternate(self.data) if self.operators else element
        joint = np.r_[signs, signs.repeat(len(self.operators) ** 2)]
        shifts = {name: joint * rows for name, rows in self.shifts.items()}
        return replace(self, data=data, element=element, shifts=shifts)

    def less_slice(self, reference: int) -> "Correlator":
        """Return C(t) − C(reference), from which any constant has dropped out."""
        column = reference - self.times[0]
        data = element = self.element.less(column)
        if self.operators:
            matrix = self.matrix - self.matrix[:, [column]]
            data = self.samples.like(matrix.reshape(len(matrix), -1))
        return replace(self, data=data, element=element, reference=reference)
