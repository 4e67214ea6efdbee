"""The prior: ρ is a sum of a random number of parts, each a δ function or a bump.

A part has a centre, a shape and a fraction, which is its share of C on the first slice.

There are two priors. One has a few strong parts, and the other many, most of them too weak to see.
A weak part can only add to ρ, so the second alone leans upwards wherever ρ has a gap. The first
alone gives tiny errors where a weak state hides. Their shares are fixed: the evidence would favour
the first for all that the data rule out, which says nothing of what they cannot see.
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
MOST_PARTS = 30
CROWDED_SHARE = 0.2
_MOST_POINTS = 1500


class Prior(NamedTuple):
    parts: float
    """The mean number of parts. Their centres are even in log E."""
    evenness: float = 2.0
    """The number is Poisson, with a mean that has a Gamma distribution of this shape. So the data
    have a say in how dense the spectrum is."""
    power: float = 1.0
    rate: float = 1.0
    """A fraction f has the density f^(power − 1)·exp(−rate·f)."""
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

    def priors(self, parities: int) -> tuple[Prior, Prior]:
        """The crowded one, and the sparse one."""
        e_folds = parities * min(max(self.step * (self.points - 1), 1.5), 6.0)
        sparse = Prior(0.65 * e_folds, most=MOST_PARTS * parities, parities=parities)
        return sparse._replace(parts=5.5 * e_folds, evenness=100.0, power=0.2, rate=2.0), sparse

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
