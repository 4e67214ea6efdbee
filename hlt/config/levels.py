"""The keys under `levels`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from hlt import limits
from hlt.config.fields import Count, Section, Text, Uncertain, choice, split_error

LEVELS = "levels"
"""This is the recipe of the levels' results, and what stands for them beside the integrals."""


class LevelChoice(Section):
    states: Annotated[Count, Field(le=limits.LEVELS)] | None = None
    """Give this many levels, even imprecise ones. By default those that the data resolve."""
    current: Text | None = None
    """Give the weights in this operator of the matrix, whose diagonal entry may be missing. By
    default they are those of the `element`."""
    decay_constant: Annotated[str, choice(("vector", "axial", "pseudoscalar"))] | None = None
    """`vector`, `axial` or `pseudoscalar`: turn each weight into the decay constant of such an
    operator."""
    quark_masses: tuple[Uncertain, Uncertain] | None = None
    """`pseudoscalar` needs the masses of its two quarks in lattice units, as in
    `[0.00078, 0.0362(4)]`."""

    @model_validator(mode="after")
    def _masses_go_with_a_density(self) -> Self:
        if (self.decay_constant == "pseudoscalar") != (self.quark_masses is not None):
            raise ValueError("`decay_constant: pseudoscalar` and `quark_masses` go together.")
        if self.quark_masses and not 0 < sum(split_error(m)[0] for m in self.quark_masses) < 10:
            raise ValueError("`quark_masses` are in lattice units: their sum lies from 0 to 10.")
        return self
