"""The record of a result. Its arrays run over the energies, and hold NaN where it has no value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any, NamedTuple, Self

import numpy as np

from hlt.arrays import Flags, Floats, lengths, masked
from hlt.bounds.element import Bounds
from hlt.config.fields import HBAR_C_MEV_FM
from hlt.config.units import Units
from hlt.details import Details
from hlt.errors import Notice
from hlt.quantity import Quantity
from hlt.recipes.contract import Method
from hlt.results.budget import CORRECTION, ENTRIES, Errors, Sources, definite, entry_of, size_of

POOR_MATCH = 0.2
"""A built function is a poor match where √(A/A₀) or |δ| is above this."""
LIMIT_FLAGS = {
    "volumes_disagree": "the two largest volumes disagree",
    "poor_continuum_fit": "the fit in a is poor",
    "long_extrapolation": "the extrapolation in a is long",
    "poor_width_fit": "the fit in σ is poor",
    "near_threshold": "a threshold is too near for σ → 0",
    "unsettled": "the density still changes fast with σ",
    "doubtful_rank": "a lower state may have been missed",
    "poor_global_fit": "the global fit is poor",
    "far_from_the_data": "the point lies far outside the data",
    "near_a_singularity": "the formula is singular within the errors",
}
"""Each flag is a reason why a limit or a level may be wrong."""


class Ground(NamedTuple):
    """This record says where the spectrum starts."""

    mass: float | None = None
    error: float | None = None
    share: Floats | None = None
    """If a positive spectrum fits, these two rows are the ground state's part of ρ and its
    error."""
    onsets: Floats | None = None
    """A result that was made from several keeps the ground state of each, or else its E₀."""
    is_plateau: bool = False
    """If this is set, weight lies below `mass`, which is therefore not the ground state."""


@dataclass(frozen=True, kw_only=True)
class Result(Quantity):
    """A result holds the values of a quantity, with their errors and how they came about."""

    recipe: str
    rho: Floats
    errors: Errors
    method: Method
    flags: dict[str, Flags] = field(default_factory=dict)
    """These are `unresolved`, `disagrees`, `below_ground_state` and the `LIMIT_FLAGS`, if tested
    for."""
    warnings: Sequence[Notice] = ()
    ground: Ground = field(default_factory=Ground)
    bounds: Bounds | None = None
    true: Floats | None = None
    """A model has this exact smeared density."""

    def _size(self, *rows: Floats) -> Floats:
        """Return the error from these rows of shifts, added in quadrature."""
        return masked(lengths(np.vstack(rows)), self.rho)

    @cached_property
    def stat(self) -> Floats:
        return self._size(self.errors.scatter)

    @cached_property
    def syst(self) -> Floats:
        return self._size(*self.errors.shifts.values())

    @cached_property
    def total(self) -> Floats:
        """Return √(stat² + (weight·syst)²), where the weight is the recipe's."""
        return np.hypot(self.stat, self._size(*self.errors.systematic.values()))

    @cached_property
    def covariance(self) -> Floats:
        """Return the covariance of ρ between the energies. Its diagonal is `total`²."""
        rows = np.vstack([self.errors.scatter, *self.errors.systematic.values()])
        return definite(masked(masked(rows.T @ rows, self.rho).T, self.rho))

    @property
    def budget(self) -> dict[str, Floats]:
        """Return the error of each entry that this result has. They add in quadrature to
        `total`."""
        sources = self.errors.systematic
        named = list(dict.fromkeys(map(entry_of, sources)))
        present = [entry for entry in ENTRIES if entry in named]
        present += [entry for entry in named if entry.startswith(CORRECTION)]
        return {"statistics": self.stat} | {
            entry: masked(size_of(sources, entry), self.rho) for entry in present
        }

    @property
    def poor_match(self) -> Flags:
        """Flag where no structure should be read from ρ. Without `unresolved`, the match
        decides."""
        distance = np.fmax(self.method.mismatch, np.abs(self.method.delta))
        return self.flags.get("unresolved", masked(distance, self.rho) > POOR_MATCH)

    @property
    def energy_units(self) -> Units:
        """Return what converts an energy from a config to this result's units. A plain number is
        in those already."""
        spacing = f"{HBAR_C_MEV_FM} fm" if self.units == "MeV" else self.lattice_spacing
        return Units(self.ground.mass, spacing, "this result has none.")

    @property
    def details(self) -> Details:
        """Return what the method adds for the figures and tables."""
        return self.method.details

    @property
    def onsets(self) -> Floats:
        """Return the energies at which the spectrum starts: the ground state, or else E₀."""
        ground = self.ground
        return np.array([ground.mass or self.e0]) if ground.onsets is None else ground.onsets

    @property
    def limit_flags(self) -> dict[str, Flags]:
        return {name: flags for name, flags in self.flags.items() if name in LIMIT_FLAGS}

    @property
    def poor_fit(self) -> Flags:
        """Flag the energies that have any of the `LIMIT_FLAGS`."""
        return np.any([np.zeros(len(self.rho), bool), *self.limit_flags.values()], axis=0)

    def with_sources(self, sources: Sources) -> Self:
        """Return a copy with these as its systematic errors."""
        shifts = {name: masked(rows, self.rho) for name, rows in sources.items() if len(rows)}
        return replace(self, errors=replace(self.errors, shifts=shifts, weight=None))

    def adding_sources(self, sources: Sources) -> Self:
        """Return a copy with these further errors. Rows add to those of a source of the same
        name."""
        known = self.errors.systematic
        return self.with_sources(
            known | {name: known.get(name, 0) + rows for name, rows in sources.items()}
        )

    def adding_scale_shift(self, shift: Floats) -> Self:
        """Return a copy that also moves by this much when the spacing grows by its whole error.

        If the spacing has two errors, the source of its own comes first, and the shared one second.
        """
        names = [name for name in self.errors.shifts if entry_of(name) == "scale"][:2]
        shares = [math.sqrt(1 - self.shared_scale**2), self.shared_scale] if names[1:] else [1.0]
        moved = self.adding_sources({n: s * shift for n, s in zip(names, shares, strict=False)})
        before, after = (size_of(result.errors.systematic, "scale") for result in (self, moved))
        return moved.widened(np.sqrt(np.maximum(after**2 - before**2, 0)))

    def widened(self, size: Floats) -> Self:
        """Return a copy whose intervals and bounds allow for an independent error of this size."""
        result = self
        if (intervals := self.method.intervals) is not None:
            reach = np.array([[-1], [1], [-1.96], [1.96]])
            distances = np.hypot(intervals - self.rho, reach * size)
            result = self.with_method(intervals=self.rho + np.sign(reach) * distances)
        if (bounds := self.bounds) is None or bounds.lower is None or bounds.upper is None:
            return result
        margin = NormalDist().inv_cdf((1 + bounds.confidence) / 2) * size
        bounds = replace(bounds, lower=bounds.lower - margin, upper=bounds.upper + margin)
        return replace(result, bounds=bounds)

    def with_details(self, **records: Any) -> Self:
        """Return a copy with these records among its details."""
        return self.with_method(details=replace(self.details, **records))

    def with_method(self, **changes: Any) -> Self:
        return replace(self, method=replace(self.method, **changes))

    def flagged(self, **flags: Flags) -> Self:
        """Return a copy with these flags, as well as those that it has."""
        merged = {name: flag | self.flags.get(name, False) for name, flag in flags.items()}
        return replace(self, flags=self.flags | merged)
