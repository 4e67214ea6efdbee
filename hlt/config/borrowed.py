"""Settings that take a number from another ensemble's levels, and the keys under `known`."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from hlt import limits
from hlt.config.fields import (
    Count,
    Index,
    Section,
    Text,
    Uncertain,
    at_most,
    choice,
    show,
    split_error,
)
from hlt.config.values import tag_mapping


class Borrowed(Section):
    of: Text
    """The ensemble whose fit gives the number."""
    level: Index = 0
    """The level, counted from 0, which is the mass."""
    quantity: Annotated[str, choice(("energy", "weight"))] = "energy"
    """`energy` or `weight`, in lattice units. A weight is that before the ensemble's `factor`."""


NumberOrLevel = Annotated[
    Annotated[Uncertain, Tag("<plain>")] | Annotated[Borrowed, Tag("<mapping>")],
    Discriminator(lambda value: "<mapping>" if isinstance(value, Borrowed) else tag_mapping(value)),
]


def _check_state(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2 or split_error(value[0])[0] <= 0:
        raise ValueError(
            f"{show(value)} should be [energy, weight], as in [0.3045(7), 0.00081(2)]. "
            "`states` is a list of these."
        )
    return value


class Known(Section):
    states: (
        Annotated[
            list[Annotated[tuple[Uncertain, Uncertain], BeforeValidator(_check_state)]],
            Field(min_length=1),
            at_most(limits.LEVELS),
        ]
        | None
    ) = None
    """The lowest states, as in `[[0.3045(7), 0.00081(2)]]`: each energy, and its weight in the
    correlator before `factor`, in lattice units."""
    of: Text | None = None
    """Take the states from this ensemble's `levels` instead."""
    count: Annotated[Count, Field(le=limits.LEVELS)] | None = None
    """Take this many of those levels. By default all below the first of doubtful rank."""

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if (self.states is None) == (self.of is None):
            raise ValueError("give one of `states` and `of`.")
        if self.count and self.states:
            raise ValueError("`count` goes with `of`.")
        return self
