"""Settings that take a number from another ensemble's levels, and the keys under `known`."""

import re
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


def split_parameter(value: Any) -> tuple[float, float, str]:
    """Split '139.2(4) MeV' into its value, its error and its unit. A plain number has no unit."""
    match = re.fullmatch(r"(.*?)\s*(MeV|GeV)\s*", str(value), re.IGNORECASE)
    unit = f"{match[2][0].upper()}eV" if match else ""
    return *split_error(match[1] if match else value), unit


def _parse_parameter(value: Any) -> float | str:
    """Return a plain number as a float, and any other as text such as '139.2 ± 0.4 MeV'."""
    try:
        number, error, unit = split_parameter(value)
    except ValueError:
        raise ValueError(
            f"{show(value)} should be as in 0.135, 0.135(2), 139.2(4) MeV or {{of: pion}}."
        ) from None
    return f"{number!r}{f' ± {error!r}' * bool(error)} {unit}".strip() if error or unit else number


Stated = Annotated[float | str, BeforeValidator(_parse_parameter)]
Parameter = Annotated[
    Annotated[Stated, Tag("<plain>")] | Annotated[Borrowed, Tag("<mapping>")],
    Discriminator(tag_mapping),
]
"""A parameter is a number, perhaps with an error and MeV or GeV, or another ensemble's level."""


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
