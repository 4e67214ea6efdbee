"""The prior: ρ is a sum of a random number of parts, each a δ function or a bump.

A part has a centre, a shape and a fraction, which is its share of C on the first slice.

There are two priors. One has a few strong parts, and the other many, most of them too weak to see.
A weak part can only add to ρ, so the second alone leans upwards wherever ρ has a gap. The first
alone gives tiny errors where a weak state hides. Their shares are fixed: the evidence would favour
the first for all that the data rule out, which says nothing of what they cannot see.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hlt.arrays import Floats

HALF_WIDTHS = (0.08, 0.16, 0.3, 0.55, 0.9)
"""The bumps are parabolas in log E with these half-widths. Shape 0 is the δ function, and these
follow."""
SHAPES = 1 + len(HALF_WIDTHS)
MOST_PARTS = 30
CROWDED_SHARE = 0.2
"""This share of the draws comes from the crowded prior, and the rest from the sparse one."""
_MOST_POINTS = 1500


class Prior(NamedTuple):
    """A prior gives the distribution of the number of parts, and of their fractions and shapes."""

    parts: float
    """A spectrum has this many parts on average. Their centres are even in log E."""
    evenness: float = 2.0
    """The number of parts is Poisson, with a mean that has a Gamma distribution of this shape. So
    the data have a say in how dense the spectrum is."""
    power: float = 1.0
    rate: float = 1.0
    """A fraction f has the density f^(power − 1)·exp(−rate·f)."""
    sharp: float = 1.5
    smooth: float = 0.8
    """The share of δ functions has a Beta(sharp, smooth) density."""
    shapes: int = SHAPES
    most: int = MOST_PARTS
    parities: int = 1
    """If this is 2, a part lies on either branch of the basis. The shapes of those on the second
    are numbered after those on the first."""


@dataclass(frozen=True)
class Grid:
    """A grid has the energies floor·exp(step·k) − offset, which are even in log(E + offset).

    A part's centre is such a k: a real number from 0 to `points` − 1.
    """

    floor: float
    step: float
    points: int
    offset: float = field(default=0.0, repr=False)

    @classmethod
    def between(cls, floor: float, top: float, e_folds: float, offset: float = 0.0) -> "Grid":
        """Return a grid from `floor` to `top` in energy.

        It is fine enough to interpolate a state that falls by `e_folds` over the slices.
        """
        span = math.log((top + offset) / (floor + offset))
        points = min(math.ceil(span / min(0.008, 0.1 / max(e_folds, 1))) + 1, _MOST_POINTS)
        points = max(points, 8)
        return cls(floor + offset, span / (points - 1), points, offset)

    def priors(self, parities: int) -> tuple[Prior, Prior]:
        """Return the crowded prior and the sparse one, with numbers of parts to suit the range."""
        e_folds = parities * min(max(self.step * (self.points - 1), 1.5), 6.0)
        sparse = Prior(0.65 * e_folds, most=MOST_PARTS * parities, parities=parities)
        return sparse._replace(parts=5.5 * e_folds, evenness=100.0, power=0.2, rate=2.0), sparse

    @cached_property
    def energies(self) -> Floats:
        """Return the grid's energies, with one more below and two above for cubic interpolation."""
        return self.floor * np.exp(self.step * np.arange(-1, self.points + 2)) - self.offset

    @cached_property
    def bumps(self) -> list[Floats]:
        """Return the bumps max(1 − (distance in log E/half-width)², 0), as a matrix for each width.

        A matrix has a row for each centre among `energies`, and a column for each of the grid's
        `points`. So a bump ends with the range.
        """
        distances = self.step * np.arange(-self.points - 1, self.points + 1)
        profiles = (np.maximum(1 - (distances / width) ** 2, 0) for width in HALF_WIDTHS)
        # Each row is the one above it, moved on by a point.
        return [sliding_window_view(profile, self.points)[::-1].copy() for profile in profiles]

    def tabulate(self, values: Floats, first: Floats) -> Floats:
        """Return ∫ρ·f over ∫ρ·b(first slice) for each single part ρ, as shapes × centres × f.

        `values` hold each function f at `energies`, as columns, and `first` holds that b.
        """
        tables = [values / first[:, None]]
        tables += [bumps @ values[1:-2] / (bumps @ first[1:-2])[:, None] for bumps in self.bumps]
        return np.array(tables)
