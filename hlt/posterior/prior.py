"""The prior: ρ is a sum of a random number of parts, each a δ function or a bump.

A part has a centre, a shape and a fraction, which is its share of C on the first slice.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hlt.arrays import Floats

HALF_WIDTHS = (0.08, 0.16, 0.3, 0.55, 0.9)
"""Of the bumps, which are parabolas in log E. Shape 0 is the δ function, and these follow."""
SHAPES = 1 + len(HALF_WIDTHS)
MOST_PARTS = 28
_MOST_POINTS = 1500


class Prior(NamedTuple):
    parts: float
    """The mean of the Poisson number of parts. Their centres are even in log E."""
    power: float = 0.4
    rate: float = 2.0
    """A fraction f has the density f^(power − 1)·exp(−rate·f), so weak states are common."""
    sharp: float = 1.5
    smooth: float = 0.8
    """The share of δ functions has a Beta(sharp, smooth) density."""
    shapes: int = SHAPES
    most: int = MOST_PARTS
    parities: int = 1
    """With two, a part has either. The shapes of the second follow those of the first."""


@dataclass(frozen=True)
class Grid:
    """Energies that are even in log E. A centre is a real number from 0 to `points` − 1."""

    floor: float
    step: float
    points: int

    @classmethod
    def between(cls, floor: float, top: float, e_folds: float) -> "Grid":
        """Fine enough to interpolate a state that falls by `e_folds` over the slices."""
        span = math.log(top / floor)
        points = min(math.ceil(span / min(0.008, 0.1 / max(e_folds, 1))) + 1, _MOST_POINTS)
        points = max(points, 8)
        return cls(floor, span / (points - 1), points)

    def prior(self, parities: int) -> Prior:
        parts = min(max(2.6 * self.step * (self.points - 1), 4.0), 16.0)
        return Prior(parts * parities, most=MOST_PARTS * parities, parities=parities)

    @cached_property
    def energies(self) -> Floats:
        """With one more below and two above, for cubic interpolation."""
        return self.floor * np.exp(self.step * np.arange(-1, self.points + 2))

    @cached_property
    def bumps(self) -> list[Floats]:
        """For each width, a row for each centre among `energies`. A bump ends with the range."""
        distances = self.step * (np.arange(-1, self.points + 2)[:, None] - np.arange(self.points))
        return [np.maximum(1 - (distances / width) ** 2, 0) for width in HALF_WIDTHS]

    def tabulate(self, values: Floats, first: Floats) -> Floats:
        """∫ρ·f over ∫ρ·b(first slice), as shapes × centres × functions f.

        `values` hold each f at `energies`, as columns, and `first` holds that b.
        """
        tables = [values / first[:, None]]
        tables += [bumps @ values[1:-2] / (bumps @ first[1:-2])[:, None] for bumps in self.bumps]
        return np.array(tables)
