"""States that are known from elsewhere: C(t) = Σ w_n·b(t, E_n) + the remainder."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hlt.arrays import Floats, lengths
from hlt.montecarlo.data import Data

_STEP = 1e-4
"""Derivatives in the energy are taken with this step, as a share of the energy."""


@dataclass(frozen=True)
class KnownStates:
    """These states depend on a vector p: their energies E, their weights w, and their c = 0.

    An error δE changes w·f(E) by w·δE·f′(E) + c·f″(E), with c = w·δE²/2. Where the data are far
    more precise than E, the second term shows. So c has an error too.
    """

    energies: Floats
    weights: Floats
    sources: dict[str, Floats]
    """These errors of p are independent of the data. Each has a name, and rows of shifts."""
    rows: Floats | None = None
    """If the states were fitted on the same configurations, p deviates by this on each row."""

    def integrate(self, function: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """Return Σ w·f(E) for each row of the function f, and its derivatives by p as columns."""
        step = _STEP * self.energies
        below, here, above = (function(self.energies + k * step) for k in (-1, 0, 1))
        by_energy = self.weights * (above - below) / (2 * step)
        return here @ self.weights, np.hstack(
            [by_energy, here, (above - 2 * here + below) / step**2]
        )

    @property
    def shifts(self) -> Floats:
        """Return the rows of all `sources`."""
        return np.vstack([np.zeros((1, 3 * len(self.energies))), *self.sources.values()])

    def deviate_with(self, data: Data) -> Data | None:
        """Return the deviations of p as data on the chain of `data`, or None without `rows`."""
        rows = self.rows
        return None if rows is None else data.map(lambda _: rows)

    def estimate_error(self, data: Data, slopes: Floats) -> Floats:
        """Return the whole error of quantities that have these derivatives by p, a row for each."""
        paired = self.deviate_with(data)
        noise = 0 if paired is None else paired.map(lambda rows: rows @ slopes.T).error
        return np.hypot(lengths(self.shifts @ slopes.T), noise)
