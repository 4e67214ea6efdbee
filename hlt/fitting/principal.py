"""The levels of a matrix: its GEVP vectors at several t₀, and fits to their correlators."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import numpy as np

from hlt.arrays import Floats
from hlt.fitting.gevp import Pencil
from hlt.fitting.level_fits import FEWEST_SLICES, Averaged, fit_energy
from hlt.fitting.model_weights import averaged
from hlt.fitting.slices import Slices

_CHOICES_OF_T0 = 4
_LONGEST = 32
_LOWEST_P = 1e-3


@dataclass(frozen=True)
class Principal:
    """One GEVP vector at one t₀, which is the first of the pencil's slices."""

    pencil: Pencil
    vector: Floats
    lower: Floats
    """The vectors of the levels below, as columns."""
    energy: float
    """A first guess."""
    gap: float
    """About the distance to the next level, and so to the nearest state that may spoil this one."""

    def _reduced(self, t: int) -> Floats:
        """The vector less its part along the lower levels on this slice, which decay slower."""
        mean, vector = self.lower.conj().T @ self.pencil.mean(t), self.vector
        return vector - self.lower @ np.linalg.lstsq(mean @ self.lower, mean @ vector)[0]

    @cached_property
    def times(self) -> tuple[int, ...]:
        """While there is a signal, and a little beyond, so that the end selects no fluctuation."""

        def has_signal(t: int) -> bool:
            own = self._reduced(t)
            size = (own.conj() @ self.pencil.mean(t) @ own).real
            return bool(size > 2 * self.pencil.errors(t, own[:, None])[0])

        count = len(list(takewhile(has_signal, self.pencil.times)))
        return self.pencil.times[: min(count + 1, _LONGEST)] if count >= FEWEST_SLICES - 1 else ()

    @cached_property
    def slices(self) -> Slices:
        """v†C(t)v."""
        c = self.pencil.correlator
        series = np.hstack([self.pencil.rows(t, self._reduced(t)[:, None]) for t in self.times])
        whole = np.zeros((len(series), len(c.times)))
        whole[:, c.columns(self.times)] = series
        return Slices(c.of(c.samples.like(whole)), self.times)

    @cached_property
    def fit(self) -> Averaged:
        return fit_energy(self.slices, self.energy, self.gap)

    def overlaps(self, operators: Floats) -> tuple[Floats, Floats]:
        """⟨0|O|level⟩ for each row O, and its error. The phase is that of the vector.

        Higher states add to OᵀC(t₀)v at most what the Cauchy–Schwarz inequality allows.
        """
        c, t0 = self.pencil.correlator, self.times[0]
        (energy, part), (error, part_error) = self.fit.values, self.fit.errors
        own, heavier = c.basis(t0).values(energy + np.array([0, error]))[0]
        along = operators @ self.pencil.mean(t0) @ self.vector
        sizes = np.abs(np.diag(operators @ self.pencil.mean(t0) @ operators.T))
        others = np.maximum(sizes - np.abs(along) ** 2, 0) * (abs(1 - part) + part_error)
        relative = (part_error / part + own / heavier - 1) / 2
        return along * np.sqrt(part / own), np.sqrt((others + np.abs(along * relative) ** 2) / own)


@dataclass(frozen=True)
class Level:
    """The fits of one level at each t₀, weighted by their precision."""

    principals: list[Principal]

    @cached_property
    def _weights(self) -> Floats:
        weights = np.array([own.fit.errors[0] for own in self.principals]) ** -2
        return weights / weights.sum()

    @cached_property
    def energy(self) -> tuple[float, float]:
        """Its error includes the spread between them."""
        values, errors = np.array([(p.fit.values[0], p.fit.errors[0]) for p in self.principals]).T
        mean, error = averaged(self._weights, values, errors**2)
        return float(mean), float(error)

    @property
    def best(self) -> Principal:
        return self.principals[int(np.argmax(self._weights))]


def _principals(pencil: Pencil) -> list[Principal]:
    """At t₀ and the slice after it. Those whose eigenvalue is lost in noise are left out."""
    t0, t = pencil.times[:2]
    values, vectors = pencil.solve(t0, t)
    kept = (values > 3 * pencil.errors(t, vectors)) & (values < 1)
    energies, vectors = -np.log(values[kept]) / (t - t0), vectors[:, kept]
    steps = np.diff(energies) if len(energies) > 1 else energies
    gaps = np.maximum(np.append(steps, steps[-1:]), 0.05 * energies)
    return [
        Principal(pencil, vectors[:, n], vectors[:, :n], energies[n], min(gaps[n], energies[n]))
        for n in range(len(energies))
    ]


def find_levels(pencil: Pencil) -> Iterator[Level]:
    """Lowest first, up to the first that the data do not resolve."""
    starts = pencil.times[: max(min(len(pencil.times) - FEWEST_SLICES + 1, _CHOICES_OF_T0), 1)]
    choices = [_principals(pencil.starting_at(t0)) for t0 in starts]
    below = 0.0, 0.0
    for n in range(max(map(len, choices))):
        own = [choice[n] for choice in choices if n < len(choice) and choice[n].times]
        own = [p for p in own if p.fit.p_value > _LOWEST_P and p.fit.values[1] > 0]
        if not own:
            return
        energy, error = (level := Level(own)).energy
        if energy - below[0] < 3 * np.hypot(error, below[1]) or error > 0.15 * energy:
            return
        yield level
        below = level.energy
