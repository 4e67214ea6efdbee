"""How far exact decimal data can be trusted."""

from decimal import Decimal

import numpy as np

from hlt.arrays import Integers

_FEW = 10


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
