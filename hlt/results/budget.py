"""A result's errors by source. Each has a name, and rows that count as independent unit Gaussians.

A name starts with its entry of the budget. Two results that have a source of the same name are
correlated through it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hlt.arrays import Floats, digest, lengths

ENTRIES = (
    "statistics",
    "reconstruction",
    "scale",
    "normalisation",
    "volume",
    "continuum",
    "width",
    "momenta",
    "variations",
    "stated",
    "fit",
    "known",
    "parameters",
    "models",
)
CORRECTION = "correction-"
"""Each correction is an entry of its own, whose name follows this."""
IN_THE_DATA = "normalisation in the covariance of"
"""This starts the name of a normalisation's error that came with the data's covariance."""
Sources = dict[str, Floats]
_JITTERS = [(0, 0), (1e-11, 0), (1e-9, 0), *((1e-9, 10.0**power) for power in range(-20, -9))]
"""`definite` tries to add these shares of each variance, and of the largest, to the diagonal."""


@dataclass(frozen=True)
class Errors:
    """The errors of a result are its samples, and its shifts under each systematic source."""

    samples: Floats
    """These are ρ on each resample, as samples × energies. Exact data have none."""
    shifts: Sources
    weight: Floats | float | None = None
    """The `shifts` that come straight from a recipe count with this factor, which is 0.68 for
    `paper`."""
    modes: Floats | None = None
    """This is the scatter of `samples` along the few directions that all results of its `origin`
    share."""
    origin: str = ""
    """This names the samples. A combination lists each origin with its number of `modes`, as in
    "a:24 b:32"."""

    @cached_property
    def scatter(self) -> Floats:
        """Return rows R, such that RᵀR is the statistical covariance."""
        count = len(self.samples)
        return (
            (self.samples - self.samples.mean(axis=0)) / math.sqrt(count - 1)
            if count
            else self.samples
        )

    @cached_property
    def systematic(self) -> Sources:
        """Return the shifts as they enter the total error, with their weight."""
        weight = 1 if self.weight is None else self.weight
        return {name: weight * rows for name, rows in self.shifts.items()}

    @property
    def statistical(self) -> Sources:
        """Return the statistical error as sources, one for each origin of the samples."""
        if self.modes is not None:
            parts = [origin.partition(":") for origin in self.origin.split(" ")]
            blocks = np.split(self.modes, np.cumsum([int(n) for *_, n in parts[:-1]], dtype=int))
            return {f"statistics {part[0]}": rows for part, rows in zip(parts, blocks, strict=True)}
        if not len(self.samples):
            return {}
        rows = np.linalg.qr(np.nan_to_num(self.scatter), mode="r")
        return {f"statistics {digest(self.samples)}": np.asarray(rows)}

    def along(self, statistical: Sources) -> Self:
        """Return a copy with these sources as its modes.

        The samples of independent origins are slightly correlated by chance, so the modes are
        scaled to the size of `scatter`.
        """
        if not statistical:
            return self
        modes = np.vstack(list(statistical.values()))
        origins = (f"{name.partition(' ')[2]}:{len(rows)}" for name, rows in statistical.items())
        sizes = lengths(modes)
        modes = modes * (lengths(self.scatter) / np.where(sizes > 0, sizes, 1))
        return replace(self, modes=modes, origin=" ".join(origins))


def entry_of(name: str) -> str:
    """Return the entry of the budget that a source belongs to, which is the first word of its
    name."""
    return name.partition(" ")[0]


def size_of(sources: Sources, *entries: str) -> Floats:
    """Return the error from all sources of these entries, added in quadrature."""
    sizes = [lengths(rows) for name, rows in sources.items() if entry_of(name) in entries]
    return lengths(np.array(sizes))


def definite(covariance: Floats) -> Floats:
    """Return the covariance exactly symmetric, with no eigenvalue that rounding makes negative.

    Few sources give many energies, so most eigenvalues are 0. Other tools test their sign.
    """
    covariance, given = (covariance + covariance.T) / 2, np.isfinite(np.diag(covariance))
    block = covariance[np.ix_(given, given)]
    if not np.isfinite(block).all() or not block.any():
        return covariance
    variances = np.diag(block)
    for relative, absolute in _JITTERS:
        trial = block + np.diag(relative * variances + absolute * variances.max())
        if np.linalg.eigvalsh(trial)[0] >= 0:
            break
    covariance[np.ix_(given, given)] = trial
    return covariance
