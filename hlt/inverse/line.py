"""The basis of a Green's function at a temperature, whose energies ω have both signs.

Its "slices" are a few modes: fixed combinations of the points in τ, or of the Matsubara
frequencies (`hlt.correlator.compression`). Their functions b(k, ω) are polynomials on panels, so
the cost of evaluating them does not depend on the number of points. The two half-axes, ω = E and
ω = −E, are the two branches of the basis.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from hlt.arrays import Balls, Floats, Integers
from hlt.errors import HltError
from hlt.inverse.balls import balls, doubles, product
from hlt.inverse.basis import Basis
from hlt.inverse.measure import Measure

_TERMS = 20
"""With this many terms, a series on [E, 2E] matches any e^(−τω) to the rounding of a double."""


@dataclass(frozen=True, eq=False)
class PanelSeries:
    """These functions of ω are each a Chebyshev series between any two neighbouring `edges`."""

    edges: Floats
    coefficients: Floats
    """The shape is functions × panels × terms."""

    @classmethod
    def interpolate(cls, functions: Callable[[Floats], Floats], edges: Floats) -> Self:
        """Return the series through Chebyshev's nodes. `functions` gives a row for each."""
        unit = chebpts1(_TERMS)
        nodes = edges[:-1, None] + np.diff(edges)[:, None] * (1 + unit) / 2
        values = functions(nodes.ravel()).reshape(-1, *nodes.shape)
        return cls(edges, values @ np.linalg.inv(chebvander(unit, _TERMS - 1)).T)

    def __call__(self, energies: Floats, rows: Integers | slice = slice(None)) -> Floats:
        """Return these functions as rows. Beyond the outermost edges they are held constant."""
        energies = np.clip(energies, self.edges[0], self.edges[-1])
        return self._sum(energies, self.coefficients[rows], np.matmul)

    def enclose(self, energies: Balls, rows: Integers) -> Balls:
        """Return these functions as rows of balls, at energies within the edges."""
        return self._sum(energies, balls(self.coefficients[rows]), product)

    def _sum(self, energies: Any, coefficients: Any, multiply: Callable[..., Any]) -> Any:
        """Sum the series of each energy's panel, in doubles or in balls as the arguments are."""
        panels = np.searchsorted(self.edges[1:-1], doubles(energies))
        values = np.empty((len(coefficients), len(energies)), coefficients.dtype)
        for panel in np.unique(panels):
            (low, high), inside = self.edges[panel : panel + 2].tolist(), panels == panel
            x = (2 * energies[inside] - low - high) / (high - low)
            values[:, inside] = multiply(coefficients[:, panel], chebvander(x, _TERMS - 1).T)
        return values


@dataclass(frozen=True)
class LineBasis(Basis):
    """This basis has the function b(k, ω) of each mode k in `times`, for ω of either sign.

    Mode 0 is positive at every ω, as the first slice of a correlator is. The norm needs a finite
    `e_max`, since that mode need not fall.
    """

    beta: float = field(kw_only=True)
    functions: PanelSeries = field(kw_only=True, repr=False)

    directions = (1, -1)
    reach = highest_energy = math.inf
    lowest_energy = 0.0
    latest_start = 0
    sign_advice = (
        "Errors that are too small do that, and so does a coarse Trotter step. Otherwise it is "
        "chance."
    )

    @property
    def signs(self) -> Integers:
        return np.ones((2, len(self.times)), int)

    @property
    def is_exponential(self) -> bool:
        return False

    @property
    def finest_energy(self) -> float:
        return 1e-3 / self.beta

    @property
    def grid_offset(self) -> float:
        """Return 2/β. Within that of ω = 0, the prior's energies are even in ω and not in log ω."""
        return 2 / self.beta

    def with_weight(self, weight: float) -> Self:
        """Return the same basis. 1/ω is singular on the line, so the kernel carries the power."""
        return self

    def values(self, energies: Floats) -> Floats:
        return self.functions(energies, np.array(self.times))

    def late_values(self, energies: Floats) -> Floats:
        return self.values(energies)[0]

    def enclose(self, energies: Balls) -> Balls:
        return self.functions.enclose(energies, np.array(self.times))

    def place_edges(self, measure: Measure) -> Floats:
        """Return the edges of the series' panels from 0 to `e_max`."""
        if measure.alpha:
            raise HltError("On the whole line, the norm takes no `alpha`.")
        edges = self.functions.edges
        return np.r_[edges[(edges >= 0) & (edges < measure.e_max)], measure.e_max]
