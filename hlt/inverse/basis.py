"""The functions b(t, E) in C(t) = ∫ dE ρ(E) b(t, E).

See Hansen, Lupo and Tantalo, arXiv:1903.06476, eq. (8). Its eq. (9) is the open basis, and eq. (10)
the periodic one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from flint import arb

from hlt.arrays import Balls, Floats, Integers
from hlt.boundaries import BOUNDARIES
from hlt.inverse.measure import Measure

# The thermal factor is 0/0 at E = 0. This stands in for zero, far below any rounding.
_NEARLY_ZERO = 1e-30
_E_FOLDS = 44.0
REACH = 8.0
"""States further than this above E₀ show on the first slice alone."""
LATEST_START = 3
"""A fit may start at most this many slices later than asked."""


@dataclass(frozen=True)
class Basis:
    """A basis holds the function b(t, E) of each time slice t, for a lattice of time extent T.

        b(t, E) = [e^(−tE) + mirror·e^(−(T−t)E)] × (E/(1 − e^(−TE)) if thermal)

    `mirror` is 0 for an open boundary, −1 for an antiperiodic one, and otherwise +1.

    A spectrum lies on one or two branches, each a copy of the axis E ≥ 0. The second holds
    staggered partners, or the negative energies of `hlt.inverse.line`.
    """

    boundary: str
    times: tuple[int, ...]
    extent: int | None = None
    weight: float = 0.0
    """The unknown is E^weight·ρ, so b carries the opposite power. Putting the power here, and not
    in the kernel, makes the mismatch A refer to that unknown."""
    reference: int | None = None
    """The function of this later slice is subtracted from all, so that a constant drops out."""
    partner_sign: int = 0
    """Staggered quarks have further states, the partners, which enter as s·(−1)^t·b(t, E). This is
    s = ±1, or 0 without partners. With them, the energy axis has a second copy, on which every
    target is 0."""

    directions: ClassVar[tuple[int, ...]] = (1,)
    """The energies of the states have these signs."""
    reach: ClassVar[float] = REACH
    latest_start: ClassVar[int] = LATEST_START
    sign_advice: ClassVar[str] = (
        "If ρ may have both signs, set `positive: false`, or the errors can be far too small. If "
        "it cannot, this is chance, or an artefact that later `times` avoid."
    )
    """This is what to do if the data lean towards negative weight."""

    @property
    def lowest_energy(self) -> float:
        """Return the energy below which no state decays enough to be told from one at E = 0."""
        return 0.03 / self.times[-1]

    @property
    def highest_energy(self) -> float:
        """Return the energy up to which the first function does not underflow."""
        return 600 / self.times[0]

    @property
    def finest_energy(self) -> float:
        """Return the lowest energy above 0 that a fit of the spectrum needs on its grid."""
        return 0.1 / self.times[-1]

    @property
    def grid_offset(self) -> float:
        """Return the c for which the energies of a prior are even in log(E + c)."""
        return 0.0

    def with_weight(self, weight: float) -> Self:
        """Return the basis whose unknown is E^weight·ρ."""
        return replace(self, weight=weight)

    @property
    def signs(self) -> Integers:
        """Return the sign of b on each slice, with a row for each branch."""
        plain = np.ones(len(self.times), int)
        alternating = self.partner_sign * (-1) ** (np.array(self.times, int) % 2)
        return np.array([plain, alternating] if self.partner_sign else [plain])

    @property
    def sides(self) -> list[tuple[int, Integers]]:
        """Return each of the `directions`, with the `signs` of the branches that lie in it."""
        return list(zip(self.directions, np.split(self.signs, len(self.directions)), strict=True))

    @property
    def first_positive(self) -> int:
        """Return the first slice to which every state adds, partners included.

        Only that slice limits ρ at high energies.
        """
        return self.times[int(np.argmax(self.signs[-1] > 0))]

    def columns(self, energies: Floats) -> Floats:
        """Return b(t, E) with a row for each slice and a column for each energy.

        The columns of a second branch follow: s·(−1)^t·b(t, E), or b(t, −E).
        """
        sides = (signs[:, :, None] * self.values(way * energies) for way, signs in self.sides)
        return np.hstack([branch for side in sides for branch in side])

    def on_branches(self, target: Callable[[Floats], Floats], energies: Floats) -> Floats:
        """Return a target on each branch in turn, along its last axis. It is 0 on partners."""
        branches = [target(way * energies) for way in self.directions]
        return np.concatenate(branches + [0 * branches[0]] * bool(self.partner_sign), axis=-1)

    @property
    def is_thermal(self) -> bool:
        return BOUNDARIES[self.boundary].thermal

    @property
    def is_exponential(self) -> bool:
        """Return whether b is a plain sum of exponentials, whose integrals have closed forms."""
        return not (self.is_thermal or self.weight)

    @property
    def terms(self) -> list[tuple[int, Integers]]:
        """Return b's exponentials ±e^(−kE) as pairs: the sign, and the rate k on each slice."""
        times, mirror = np.array(self.times), BOUNDARIES[self.boundary].mirror
        terms = [(1, times)]
        if self.reference is not None:
            terms.append((-1, np.full(len(times), self.reference)))
        if not mirror:
            return terms
        assert self.extent is not None
        return terms + [(mirror * sign, self.extent - rates) for sign, rates in terms]

    @property
    def rates(self) -> Integers:
        """Return each rate k that occurs in an exponential e^(−kE) of b, in rising order."""
        return np.unique(np.concatenate([rates for _, rates in self.terms]))

    def combine(self, table: Balls) -> Balls:
        """Add up values or integrals of exponentials to those of b, a column for each slice.

        `table` has a column for each k in `rates`, which holds those of e^(−kE).
        """
        (_, times), *others = self.terms
        total = table[:, np.searchsorted(self.rates, times)]
        for sign, rates in others:
            part = table[:, np.searchsorted(self.rates, rates)]
            total = total + part if sign > 0 else total - part
        return total

    def values(self, energies: Floats) -> Floats:
        """Return b(t, E) in doubles, with a row for each slice and a column for each energy."""
        times = np.array(self.times)[:, None]
        total = np.exp(-times * energies) * self.images(times, energies)
        return total * self._prefactor(np.maximum(energies, _NEARLY_ZERO))

    def late_values(self, energies: Floats) -> Floats:
        """Return b(t, E) of a late slice, which weighs the states that the data know best."""
        return self.values(energies)[2 * len(self.times) // 3]

    def images(self, times: Integers, energies: Any) -> Floats:
        """Return the sum of b's exponentials over e^(−tE), as a product in which nothing cancels.

        That is 1 + mirror·e^(−(T−2t)E). With a reference slice r, it is
        (1 − e^(−(r−t)E))·(1 − mirror·e^(−(T−r−t)E)).
        """
        mirror, extent = BOUNDARIES[self.boundary].mirror, self.extent or 0

        def one_plus(sign: int, distance: Integers) -> Floats:
            if sign < 0:
                return -np.expm1(-distance * energies)
            return 1 + np.exp(-distance * energies) if sign else 1 + 0 * distance * energies

        if self.reference is None:
            return one_plus(mirror, extent - 2 * times)
        near, far = np.maximum(self.reference - times, 0), extent - self.reference - times
        return one_plus(-1, near) * one_plus(-mirror, far)

    def _prefactor(self, energies: Any) -> Any:
        """Return the factor common to all slices: E^(−weight), and E/(1 − e^(−TE)) if thermal."""
        factor = energies**-self.weight if self.weight else 1
        if self.is_thermal and self.extent:
            return factor * energies / -np.expm1(-self.extent * energies)
        return factor

    def enclose(self, energies: Balls) -> Balls:
        """Return b(t, E) as balls, with a row for each slice and a column for each energy."""
        powers = np.tile(np.exp(-energies), (self.rates[-1] + 1, 1))
        powers[0] = arb(1)
        powers = np.multiply.accumulate(powers)
        total = self.combine(powers[self.rates].T).T
        if self.is_exponential:
            return total
        return total * self._prefactor(np.where(energies == 0, arb(_NEARLY_ZERO), energies))

    def place_edges(self, measure: Measure) -> Floats:
        """Return the edges of panels that resolve products of the basis, once orthonormal.

        These are polynomials in e^(−E), of a degree up to the number of slices. Their zeros crowd
        towards the ends of the range as those of Chebyshev's do, so the panels are even in that
        angle, then widen as the functions die away.
        """
        first, count = self.times[0], len(self.times)
        step = self.times[1] - first if count > 1 else 1
        decay = 2 * first - measure.alpha
        reach = min(2 * _E_FOLDS / decay if decay > 0 else math.inf, measure.e_max - measure.e0)
        angles = np.linspace(0, math.pi / 2, 3 + (count + first // step) // 4)[:-1]
        offsets = list(-np.log1p(np.sin(angles) ** 2 * math.expm1(-step * reach)) / step)
        while offsets[-1] < reach:
            offsets.append(min(offsets[-1] + max(0.7 * offsets[-1], 1 / step), reach))
        return measure.e0 + np.array(offsets)

    def areas(self) -> Balls:
        """Return the area R_t = ∫ dE b(t, E) of each slice, from 0 whatever E₀ is.

        Each term E^(s−1)·e^(−kE) of b gives Γ(s)/k^s. The periodic case, with s = 1, is Hansen,
        Lupo and Tantalo, arXiv:1903.06476, eq. (A9).
        """
        s = 1 + self.is_thermal - arb(self.weight)

        def integral(rate: int) -> arb:
            if not self.is_thermal:
                return s.gamma() / arb(rate) ** s
            # 1/(1 − e^(−TE)) is a sum of images at k + T, k + 2T, …: Hurwitz's zeta function.
            return s.gamma() * s.zeta(arb(rate) / self.extent) / arb(self.extent) ** s

        return np.sum(
            [[sign * integral(int(k)) for k in rates] for sign, rates in self.terms], axis=0
        )
