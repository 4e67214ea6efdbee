"""The functions b(t, E) in C(t) = ∫ dE ρ(E) b(t, E)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb

from hlt.arrays import Balls, Floats, Integers
from hlt.boundaries import BOUNDARIES

# The thermal factor is 0/0 at E = 0. This stands in for zero, far below any rounding.
_NEARLY_ZERO = 1e-30


@dataclass(frozen=True)
class Basis:
    """b(t, E) = [e^(−tE) + mirror·e^(−(T−t)E)] × (E/(1 − e^(−TE)) if thermal), for each t."""

    boundary: str
    times: tuple[int, ...]
    extent: int | None = None
    weight: float = 0.0
    """The unknown is E^weight·ρ, so b carries the opposite power. Putting the power here, and
    not in the kernel, makes A measure the mismatch against that unknown."""
    reference: int | None = None
    """A later slice whose function is subtracted from all, so that a constant drops out."""
    partner_sign: int = 0
    """s = ±1 for staggered quarks, whose further states enter as s·(−1)^t·b(t, E). The energy axis
    then has a second copy, on which every target is 0."""

    @property
    def signs(self) -> Integers:
        """The sign of b on each slice: a row for each copy of the axis."""
        plain = np.ones(len(self.times), int)
        alternating = self.partner_sign * (-1) ** (np.array(self.times, int) % 2)
        return np.array([plain, alternating] if self.partner_sign else [plain])

    @property
    def first_positive(self) -> int:
        """The first slice to which every state adds. Only that one limits ρ at high energies."""
        return self.times[int(np.argmax(self.signs[-1] > 0))]

    def columns(self, energies: Floats) -> Floats:
        """`values` on each copy of the axis, side by side."""
        return np.concatenate(self.signs[:, :, None] * self.values(energies), axis=1)

    def padded(self, target: Floats) -> Floats:
        """A function of the energy, along its last axis, on each copy of the axis."""
        return np.concatenate([target, 0 * target], axis=-1) if self.partner_sign else target

    @property
    def is_thermal(self) -> bool:
        return BOUNDARIES[self.boundary].thermal

    @property
    def is_exponential(self) -> bool:
        """Whether b is a plain sum of exponentials, whose integrals have closed forms."""
        return not (self.is_thermal or self.weight)

    @property
    def terms(self) -> list[tuple[int, Integers]]:
        """The signs and rates k of the exponentials e^(−kE), a rate for each slice."""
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
        """Each k that occurs, in rising order."""
        return np.unique(np.concatenate([rates for _, rates in self.terms]))

    def combine(self, table: Balls) -> Balls:
        """Integrals of b, a column for each slice, from those of e^(−kE) for each of `rates`."""
        (_, times), *others = self.terms
        total = table[:, np.searchsorted(self.rates, times)]
        for sign, own in others:
            part = table[:, np.searchsorted(self.rates, own)]
            total = total + part if sign > 0 else total - part
        return total

    def values(self, energies: Floats) -> Floats:
        """b in doubles: a row for each slice, a column for each energy."""
        times = np.array(self.times)[:, None]
        total = np.exp(-times * energies) * self.images(times, energies)
        return total * self._factor(np.maximum(energies, _NEARLY_ZERO))

    def images(self, times: Integers, energies: Any) -> Floats:
        """The sum of the exponentials over the first, as a product in which nothing cancels."""
        mirror, extent = BOUNDARIES[self.boundary].mirror, self.extent or 0

        def one_plus(sign: int, distance: Integers) -> Floats:
            if sign < 0:
                return -np.expm1(-distance * energies)
            return 1 + np.exp(-distance * energies) if sign else 1 + 0 * distance * energies

        if self.reference is None:
            return one_plus(mirror, extent - 2 * times)
        near, far = np.maximum(self.reference - times, 0), extent - self.reference - times
        return one_plus(-1, near) * one_plus(-mirror, far)

    def _factor(self, energies: Any) -> Any:
        factor = energies**-self.weight if self.weight else 1
        if self.is_thermal and self.extent:
            return factor * energies / -np.expm1(-self.extent * energies)
        return factor

    def enclose(self, energies: Balls) -> Balls:
        """b in ball arithmetic, laid out as in `values`."""
        highest = max(int(rates.max()) for _, rates in self.terms)
        powers = np.tile(np.exp(-energies), (highest + 1, 1))
        powers[0] = arb(1)
        powers = np.multiply.accumulate(powers)
        (_, times), *others = self.terms
        total = powers[times]
        for sign, rates in others:
            total = total + powers[rates] if sign > 0 else total - powers[rates]
        if self.is_exponential:
            return total
        return total * self._factor(np.where(energies == 0, arb(_NEARLY_ZERO), energies))

    def areas(self) -> Balls:
        """R_t = ∫ dE b(t, E), from 0 whatever E₀ is: Γ(s)/k^s for each E^(s−1)·e^(−kE)."""
        s = 1 + self.is_thermal - arb(self.weight)

        def integral(rate: int) -> arb:
            if not self.is_thermal:
                return s.gamma() / arb(rate) ** s
            # 1/(1 − e^(−TE)) is a sum of images at k + T, k + 2T, …: Hurwitz's zeta function.
            return s.gamma() * s.zeta(arb(rate) / self.extent) / arb(self.extent) ** s

        return np.sum([[sign * integral(int(k)) for k in ks] for sign, ks in self.terms], axis=0)
