"""What the draws hold in a window of energy around a level."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from hlt.arrays import Floats
from hlt.posterior.parts import PositivePosterior
from hlt.posterior.prior import HALF_WIDTHS


@dataclass(frozen=True)
class Window:
    posterior: PositivePosterior
    low: float
    high: float

    @cached_property
    def _box(self) -> Floats:
        energies = self.posterior.grid.energies
        return np.array([(energies > self.low) & (energies < self.high)], float)

    @property
    def _vectors(self) -> Floats:
        assert self.posterior.vectors is not None
        return self.posterior.vectors

    def weight(self) -> tuple[float, float]:
        """Of the element, and its error."""
        weights = self.posterior.integrals(self._box).reshape(-1, 1)
        return float(weights.mean()), float(self.posterior.error(weights - weights.mean())[0])

    def spread(self, energy: float) -> float:
        """The distance from this energy that holds 68% of the weight, of a matrix as a whole."""
        grid, (centres, sizes, shapes, _) = self.posterior.grid, self.posterior.parts.T
        places = grid.floor * np.exp(grid.step * centres)
        widths = places * np.array([0, *HALF_WIDTHS])[shapes.astype(int)] / 2
        if not (inside := (places > self.low) & (places < self.high)).any():
            return self.high - self.low
        distances = np.hypot(places - energy, widths)
        sizes = sizes if self.posterior.vectors is None else (self._vectors**2).sum(axis=1)
        return np.percentile(distances[inside], 68, weights=sizes[inside], method="inverted_cdf")

    @cached_property
    def _matrices(self) -> Floats:
        """∫ρ over the window, for each draw."""
        if self.posterior.vectors is None:
            return self.posterior.integrals(self._box).reshape(-1, 1, 1)
        size, parts = self._vectors.shape[1], self.posterior.parts.copy()
        matrices = np.zeros((self.posterior.fits[..., 0].size, size, size))
        for a, b in combinations_with_replacement(range(size), 2):
            parts[:, 1] = self._vectors[:, a] * self._vectors[:, b]
            own = replace(self.posterior, parts=parts).integrals(self._box).ravel()
            matrices[:, a, b] = matrices[:, b, a] = own
        return matrices

    def eigenvalues(self) -> Floats:
        """Of ∫ρ, largest first. Each is the median over the draws."""
        return np.median(np.linalg.eigvalsh(self._matrices).astype(float), axis=0)[::-1]

    def overlaps(self, operators: Floats, first: Floats, function: float) -> tuple[Floats, Floats]:
        """For each row of `operators`, with errors. `first` is C, and `function` b, on slice one.

        The draws know only a few combinations of the operators. What lies outside those is limited
        by the Cauchy–Schwarz inequality, through the other states' part of the level's best one.
        """
        assert self.posterior.operators is not None
        inside = operators @ first @ self.posterior.operators
        values, vectors = np.linalg.eigh(mean := self._matrices.mean(axis=0))
        columns = self._matrices @ vectors[:, -1]
        sizes = np.sqrt(np.maximum(columns @ vectors[:, -1], 0.1 * values[-1]) + 1e-300)
        draws = columns / sizes[:, None] @ inside.T
        found = draws.mean(axis=0)
        # Two levels in one window have no common overlaps.
        shortfall = np.sqrt(np.abs(np.diag(inside @ mean @ inside.conj().T))) - np.abs(found)
        outside = np.abs(
            np.diag(operators @ first @ operators.T) - (np.abs(inside) ** 2).sum(axis=1)
        )
        share = np.clip(values[-1] * function, 0.2, 1)
        unknown = outside * (1 - share + 1e-4) / share / function / 4
        parts = ((draws - found).real, (draws - found).imag)[: 1 + np.iscomplexobj(draws)]
        variance = sum(self.posterior.error(own) ** 2 for own in parts)
        return found, np.sqrt(variance + shortfall**2 + unknown)
