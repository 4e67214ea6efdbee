"""The generalised eigenvalue problem C(t)·v = λ·C(t₀)·v, on the part of a matrix that allows it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hlt.arrays import Floats
from hlt.correlator.record import Correlator
from hlt.errors import Refusal, listing, warn
from hlt.fitting.positive import PoorFit, first_usable

_SEEN = 4.0
"""The number of errors from which a combination of operators has a signal."""
_DEPENDENT = 1e-9
"""Of the largest eigenvalue. Below this, rounding may decide the sign."""


def unusable(refusal: Refusal) -> str:
    return f"The matrix cannot be used as a whole. {refusal}"


@dataclass(frozen=True)
class Pencil:
    """A correlator's matrix on the chosen slices, from the first at which it is positive."""

    correlator: Correlator
    times: tuple[int, ...]
    sign: float = 1.0
    """−1 for a matrix that is negative throughout."""

    @classmethod
    def of(cls, correlator: Correlator, times: tuple[int, ...]) -> "Pencil":
        """Raises `Refusal` with the reason, where the matrix adds nothing to its element."""
        if correlator.partner_sign:
            raise Refusal("Its GEVP and its sampler take no oscillating states.")
        if len(times) < 4 or correlator.samples.n_bins < 8:
            raise Refusal("It has fewer than 4 slices or 8 measurements.")
        diagonal = np.diag(correlator.matrix[:, times[1] - correlator.times[0]].mean(axis=0))
        whole = cls(correlator, times, -1.0 if (diagonal < 0).all() else 1.0)
        negative = {t: pull for t in times if (pull := whole._negativity(t))}

        def positive(own: tuple[int, ...]) -> tuple[int, ...]:
            if negative.keys() & set(own):
                raise PoorFit
            return own

        if (later := first_usable(times, positive)[0]) is None:
            raise Refusal(
                f"It is not positive: at t = {listing(negative, 4)} it has an eigenvalue of up to "
                f"{max(negative.values()):.3g} errors below 0. Check the signs and normalisations "
                "of its entries, and that source and sink have the same operators."
            )
        pencil = cls(correlator, later, whole.sign)
        if negative:
            warn(
                "matrix-not-positive",
                f"The matrix is not positive at t = {listing(negative)}. It is used after that.",
            )
        pencil._require_independence()
        return pencil

    def starting_at(self, first: int) -> "Pencil":
        return replace(self, times=tuple(t for t in self.times if t >= first))

    @cached_property
    def _means(self) -> Floats:
        return self.sign * self.correlator.hermitian.mean(axis=0)

    def mean(self, t: int) -> Floats:
        return self._means[t - self.correlator.times[0]]

    def rows(self, t: int, left: Floats, right: Floats | None = None) -> Floats:
        """The real part of u†C(t)v on each row of the matrix, for each pair of columns u and v."""
        own = self.correlator.hermitian[:, t - self.correlator.times[0]]
        return (
            self.sign * ((own @ (left if right is None else right)) * left.conj()).sum(axis=1).real
        )

    def errors(self, t: int, vectors: Floats) -> Floats:
        """Of v†C(t)v for each column v, at the slowest autocorrelation."""
        rows = self.rows(t, vectors)
        size = np.abs(rows).max(axis=0) + 1e-300
        data = self.correlator.samples
        count = data.per_mean * data.configurations.bin
        return size * (rows / size).std(axis=0, ddof=1) * math.sqrt(2 * data.chain.slowest / count)

    def _axes(self, t: int) -> tuple[Floats, Floats, Floats]:
        """The eigenvalues of C(t) for operators of one size, their vectors and their errors."""
        unit = np.sqrt(np.abs(np.diag(self.mean(self.times[0]))))
        unit = np.where(unit > 0, unit, 1)
        values, vectors = np.linalg.eigh(self.mean(t) / unit / unit[:, None])
        vectors = vectors / unit[:, None]
        return values, vectors, self.errors(t, vectors) + _DEPENDENT * np.abs(values).max() + 1e-300

    def _negativity(self, t: int) -> float:
        """How many errors the lowest eigenvalue is below 0, where noise cannot explain that."""
        values, _, errors = self._axes(t)
        # The lowest of K eigenvalues of pure noise is at about −√(2K) errors.
        limit = (_SEEN + math.sqrt(2 * len(values))) * (1 + 8 / self.correlator.samples.n_effective)
        pull = float(np.max(-values / errors))
        return pull if pull > limit else 0.0

    def space(self, t0: int) -> Floats:
        """Columns that make C(t₀) the unit matrix, without the combinations that have no signal."""
        values, vectors, errors = self._axes(t0)
        kept = values > _SEEN * errors
        return vectors[:, kept] / np.sqrt(values[kept])

    def _require_independence(self) -> None:
        t, names = self.times[0], self.correlator.operators
        if (rank := self.space(t).shape[1]) == len(names):
            return
        shares = np.abs(self._axes(t)[1][:, 0]) * np.sqrt(np.abs(np.diag(self.mean(t))))
        named = [name for name, own in zip(names, shares, strict=True) if own >= 0.2 * shares.max()]
        text = (
            f"The operators are nearly dependent, or lost in noise: at t = {t} only {rank} of "
            f"{len(names)} combinations have a signal. The weakest is made of {listing(named)}."
        )
        if rank < 2:
            raise Refusal(text)
        warn("dependent-operators", f"{text} Those without a signal are left out.")

    def solve(self, t0: int, t: int) -> tuple[Floats, Floats]:
        """λ, largest first, and the columns v with v†C(t₀)v = 1."""
        space = self.space(t0)
        values, vectors = np.linalg.eigh(space.conj().T @ self.mean(t) @ space)
        return values[::-1], space @ vectors[:, ::-1]

    def projected(self, vector: Floats) -> Correlator:
        """v†C(t)v as a correlator of its own."""
        c = self.correlator
        return c.of(c.samples.like(self.sign * (c.hermitian @ vector @ vector.conj()).real))
