"""Random spectra with energies of both signs, as states whose weights add up to 1.

Their energies are in units of a scale of the caller's choice, and lie within ±1.5 or so.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from hlt.models.random_spectra import States

_ANGLES = (np.arange(120) + 0.5) * np.pi / 120


def _band(centre: float, half_width: float, weight: float, power: float = 2.0) -> States:
    """Return a band whose density is (1 − x²)^((power − 1)/2), for x from −1 to 1.

    The power 2 gives a semicircle, and 0 the edges of a chain, which diverge.
    """
    shape = np.sin(_ANGLES) ** power
    return centre + half_width * np.cos(_ANGLES), weight * shape / shape.sum()


def _join(*parts: States) -> States:
    """Return the states of all parts, with the total weight 1."""
    energies, weights = map(np.concatenate, zip(*parts, strict=True))
    return energies, weights / weights.sum()


def _insulator(rng: Generator) -> States:
    """Return two bands with a gap around ω = 0."""
    gaps, widths, weights = rng.uniform([0.08, 0.2, 0.4], [0.4, 0.5, 1], (2, 3)).T
    return _join(*map(_band, (gaps + widths) * [-1, 1], widths, weights))


def _poles(rng: Generator) -> States:
    """Return one to five δ functions."""
    count = rng.integers(1, 6)
    return _join((rng.uniform(-1, 1, count), rng.uniform(0.1, 1, count)))


def _metal(rng: Generator) -> States:
    """Return a narrow peak at ω = 0, between two broad bands."""
    centres, widths, weights = rng.uniform([0.5, 0.3, 0.5], [0.9, 0.6, 1], (2, 3)).T
    peak = _band(0.0, 10 ** rng.uniform(-2.5, -0.8), rng.uniform(0.1, 1), 6)
    return _join(peak, *map(_band, centres * [-1, 1], widths, weights))


def _humps(rng: Generator) -> States:
    """Return one to three smooth humps that overlap."""
    parameters = rng.uniform([-0.6, 0.4, 0.2], [0.6, 0.9, 1], (rng.integers(1, 4), 3))
    return _join(*(_band(centre, width, weight, 8) for centre, width, weight in parameters))


def _edges(rng: Generator) -> States:
    """Return a band with singular edges, and a pole that may lie in it."""
    band = _band(rng.uniform(-0.5, 0.5), rng.uniform(0.3, 0.9), 1.0, 0)
    return _join(band, (rng.uniform(-1, 1, 1), rng.uniform(0.05, 0.6, 1)))


LINE_FAMILIES: dict[str, Callable[[Generator], States]] = {
    "gap": _insulator,
    "sharp peaks": _poles,
    "peak at zero": _metal,
    "smooth humps": _humps,
    "band edges": _edges,
}
