"""The functions b(t, E) in C(t) = ∫ dE ρ(E) b(t, E)."""

from dataclasses import dataclass

import numpy as np
from flint import arb

from hlt.arrays import Balls, Floats, Integers
from hlt.boundaries import BOUNDARIES
from hlt.inverse.balls import balls

# The thermal factor is 0/0 at E = 0. This stands in for zero, far below any rounding.
_NEARLY_ZERO = 1e-30


@dataclass(frozen=True)
class Basis:
    """b(t, E) = [e^(−tE) + mirror·e^(−(T−t)E)] × (E/(1 − e^(−TE)) if thermal), for each t."""

    boundary: str
    times: tuple[int, ...]
    extent: int | None = None

    @property
    def is_exponential(self) -> bool:
        """Whether b is a plain sum of exponentials, whose integrals have closed forms."""
        return not BOUNDARIES[self.boundary].thermal

    @property
    def terms(self) -> list[tuple[int, Integers]]:
        """The signs and rates k of the exponentials e^(−kE), a rate for each slice."""
        times = np.array(self.times)
        mirror = BOUNDARIES[self.boundary].mirror
        if not mirror:
            return [(1, times)]
        assert self.extent is not None
        return [(1, times), (mirror, self.extent - times)]

    def values(self, energies: Floats) -> Floats:
        """b in doubles: a row for each slice, a column for each energy."""
        total = sum(sign * np.exp(-np.outer(rates, energies)) for sign, rates in self.terms)
        if self.is_exponential:
            return np.asarray(total)
        assert self.extent is not None
        energies = np.maximum(energies, _NEARLY_ZERO)
        return total * energies / -np.expm1(-self.extent * energies)

    def enclose(self, energies: Balls) -> Balls:
        """b in ball arithmetic, laid out as in `values`."""
        highest = max(int(rates.max()) for _, rates in self.terms)
        powers = np.tile(np.exp(-energies), (highest + 1, 1))
        powers[0] = arb(1)
        powers = np.multiply.accumulate(powers)
        (_, times), *mirrored = self.terms
        total = powers[times]
        for sign, rates in mirrored:
            total = total + powers[rates] if sign > 0 else total - powers[rates]
        if self.is_exponential:
            return total
        assert self.extent is not None
        energies = np.where(energies == 0, arb(_NEARLY_ZERO), energies)
        return total * (energies / -np.expm1(-self.extent * energies))

    def areas(self) -> Balls:
        """R_t = ∫ dE b(t, E), from 0 whatever E₀ is."""
        if self.is_exponential:
            return np.asarray(sum(sign / balls(rates) for sign, rates in self.terms))
        step = arb.pi() / self.extent
        return (step / np.sin(balls(self.times) * step)) ** 2
