"""The table of energy levels. Each of its numbers is a result of its own, such as `energy-0`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hlt.arrays import Flags, Floats
from hlt.correlator.loans import Loan
from hlt.results.record import Result

ENERGY, WEIGHT, DECAY_CONSTANT = "energy", "weight", "decay-constant"
_WINDOW = 0.15


def name_result(quantity: str, level: int) -> str:
    """Return the name that tells one level's quantity from all others, as in `weight-2`."""
    return f"{quantity}-{level}"


def select_quantity(results: Sequence[Result], quantity: str) -> list[Result]:
    """Return the results of one quantity, lowest level first."""
    return [result for result in results if result.kernel.rpartition("-")[0] == quantity]


@dataclass(frozen=True, kw_only=True, repr=False)
class LevelTable:
    """Energy levels, lowest first. They are in lattice units, unless a comparison made them MeV."""

    energy: Floats
    """Each level has this energy."""
    error: Floats
    """This is the total error of `energy`."""
    weight: Floats
    """The weight is w in C(t) = Σ w·b(t, energy). The levels of a comparison have NaN."""
    weight_error: Floats
    """This is the total error of `weight`."""
    window: Floats
    """Each level is the only one that was found between these two energies, as levels × 2."""
    method: str
    """The method is `gevp` for a matrix, `fit` for one correlator, or the kind of a comparison."""
    operators: list[str] = field(default_factory=list)
    """A matrix has these operators."""
    overlaps: Floats | None = None
    """A matrix has overlaps Z, as levels × operators: C_ij(t) = Σ Z_i·Z_j*·b(t, energy)."""
    overlap_errors: Floats | None = None
    """These are the errors of `overlaps`."""
    doubtful_rank: Flags | None = None
    """This flags the levels below which a state was missed, or could have gone unnoticed."""
    chance_of_missed: Floats | None = None
    """This is the probability of such a state, from which the flag follows."""
    details: dict[str, Floats] = field(default_factory=dict)
    """These curves are for the figure. Their names may change between releases."""
    warnings: list[str] = field(default_factory=list)
    """These are the texts of the warnings about the levels."""
    _results: Sequence[Result] = field(default=(), compare=False)
    _loan: Loan | None = field(default=None, compare=False)
    """Another ensemble borrows the levels in this form."""

    @classmethod
    def _tabulate(cls, results: Sequence[Result], **others: Any) -> Self:
        """Return the table of these results, with the `others` of its fields."""
        energies, weights = (select_quantity(results, name) for name in (ENERGY, WEIGHT))
        energy, error = _list_values(energies, len(energies))
        reach, middles = np.maximum(_WINDOW * energy, 3 * error), (energy[1:] + energy[:-1]) / 2
        lower, upper = np.r_[0, middles][: len(energy)], np.r_[middles, np.inf][: len(energy)]
        weight, weight_error = _list_values(weights, len(energies))
        return cls(
            energy=energy,
            error=error,
            weight=weight,
            weight_error=weight_error,
            window=np.c_[np.maximum(energy - reach, lower), np.minimum(energy + reach, upper)],
            doubtful_rank=np.array([result.flags["doubtful_rank"][0] for result in energies], bool),
            _results=results,
            **others,
        )

    def _with_results(self, results: Sequence[Result]) -> Self:
        """Return the table with these results in place of its own."""
        table = self._tabulate(results, method=self.method)
        numbers = "energy", "error", "weight", "weight_error", "_results"
        return replace(self, **{name: getattr(table, name) for name in numbers})

    def __repr__(self) -> str:
        pairs = zip(self.energy, self.error, strict=True)
        return f"Levels({', '.join(f'{value:.6g} ± {error:.2g}' for value, error in pairs)})"


def _list_values(results: Sequence[Result], count: int) -> Floats:
    """Return the values and the total errors as two rows, filled up to `count` with NaN."""
    pairs = [(result.rho[0], result.total[0]) for result in results]
    return np.reshape(pairs + [(np.nan, np.nan)] * (count - len(pairs)), (-1, 2)).T
