"""Data without noise, in decimal, and how far their digits can be trusted."""

from dataclasses import dataclass, replace
from decimal import Decimal, localcontext
from functools import cached_property
from typing import Self

import numpy as np
from flint import arb

from hlt.arrays import Balls, Floats, Integers
from hlt.inverse.balls import precision
from hlt.montecarlo.covariance import Moments
from hlt.montecarlo.data import Data, Linear

_FEW = 10
_FITTED = 1e-8
"""The relative accuracy to which exact data are fitted."""


@dataclass(frozen=True)
class Exact(Data):
    digits: list[str]
    last_places: Integers
    """The power of ten by which each may be wrong."""
    subtracted: int | None = None
    """A column that is taken from all."""
    kind, is_exact = "exact", True

    @cached_property
    def moments(self) -> Moments:  # type: ignore[override]
        mean = np.array(list(map(float, self.digits)))
        mean -= 0 if self.subtracted is None else mean[self.subtracted]
        return Moments(mean, np.zeros(len(mean)), np.eye(len(mean)))

    def tolerance(self, columns: Integers) -> Floats:
        size = np.maximum.accumulate(np.abs(self.mean[columns])[::-1])[::-1]
        return np.maximum(_FITTED * size, 10.0 ** self.last_places[columns])

    def enclosure(self, columns: Integers) -> Balls:
        with precision(4 * max(map(len, self.digits)) + 64):
            pairs = zip(self.digits, self.last_places, strict=True)
            values = np.array([arb(digits, f"1e{place}") for digits, place in pairs])
            return values[columns] - (0 if self.subtracted is None else values[self.subtracted])

    def map(self, linear: Linear) -> Self:
        digits, places = [], []
        with localcontext(prec=max(map(len, self.digits)) + 40):
            for slopes in linear(np.eye(len(self.digits))).T:
                used = np.flatnonzero(slopes)
                terms = (
                    Decimal(str(slopes[k])).normalize() * Decimal(self.digits[k]) for k in used
                )
                digits.append(str(sum(terms)))
                places.append(self.last_places[used].max() + np.ceil(np.log10(abs(slopes).sum())))
        return replace(self, digits=digits, last_places=np.array(places, int))

    def less(self, column: int) -> Self:
        return replace(self, subtracted=column)

    def resample(self, count: int, seed: int | None) -> Floats:
        return self.fluctuations


def last_places(numbers: list[Decimal]) -> Integers:
    """For each number, the power of ten by which it may be wrong.

    That is its last digit. A short number such as 1 or 0.25 has only lost its zeros, and is
    credited with the format of the others: as many significant figures, or as many decimals.
    """
    lengths = [len(number.as_tuple().digits) for number in numbers]
    own = np.array([int(number.as_tuple().exponent) for number in numbers])
    leading = np.array([number.adjusted() for number in numbers])
    of_format = np.maximum(leading + 1 - max(lengths), own.min())
    places = np.where(np.array(lengths) < _FEW, of_format, own)
    # Doubles that were printed with many digits still have only sixteen.
    long = [(x, place) for x, place, n in zip(numbers, own, lengths, strict=True) if n > 20]
    if len(long) > 2 and all(
        abs(x - Decimal(float(x))).adjusted() <= p or x == float(x) for x, p in long
    ):
        return np.maximum(places, leading - 15)
    return places
