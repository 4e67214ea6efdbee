"""The key `sigma`: one width, a share of the energy, a width for each energy, or `auto`."""

import re
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from hlt import limits
from hlt.arrays import Floats
from hlt.config.fields import Section, at_most, parse_width, require_distinct, show, to_number
from hlt.config.units import Units
from hlt.config.values import tag_mapping
from hlt.errors import HltError
from hlt.widths import Sigma, read_share

AUTO = "auto"
_SHARE = re.compile(r"(.*?)\s*[*·×]?\s*E[*⋆]?", re.IGNORECASE)


class WidthList(Section):
    each: Annotated[
        tuple[Annotated[float | str, BeforeValidator(parse_width)], ...],
        at_most(limits.ENERGIES),
        Field(min_length=1),
    ]


def parse_rule(value: Any) -> str:
    """Return `auto`, a share of the energy as in '0.35 E', or "" if the value is neither."""
    word = value.strip() if isinstance(value, str) else ""
    if word.lower() == AUTO:
        return AUTO
    if match := _SHARE.fullmatch(word):
        if not 0 < (share := to_number(match[1] or 1)) <= 2:
            raise ValueError(f"{show(value)} should have a share of E above 0, and at most 2.")
        return f"{share!r} E"
    return ""


def _parse_plain(value: Any) -> float | str:
    """Return a rule for the width, or one width."""
    if isinstance(value, list | tuple):
        raise ValueError("a width for each energy is written as `{each: [0.1, 0.2]}`.")
    if rule := parse_rule(value):
        return rule
    try:
        return parse_width(value)
    except ValueError as error:
        raise ValueError(f"{error} A width may also be written as 0.35 E, or auto.") from None


WidthChoice = Annotated[
    Annotated[float | str, BeforeValidator(_parse_plain), Tag("<plain>")]
    | Annotated[WidthList, Tag("<mapping>")],
    Discriminator(tag_mapping),
]
Widths = Annotated[
    list[WidthChoice], AfterValidator(require_distinct), at_most(limits.WIDTHS), Field(min_length=1)
]


def follows_the_energy(choice: object) -> bool:
    """Return whether the energies decide this width, as for `0.35 E` and `auto`."""
    return isinstance(choice, str) and (choice == AUTO or choice.endswith(" E"))


def list_stated_widths(choices: list[WidthChoice]) -> list[float | str]:
    """Return all the widths that are stated as energies, be they alone or in a list."""
    lists = (choice.each if isinstance(choice, WidthList) else [choice] for choice in choices)
    return [width for widths in lists for width in widths if not follows_the_energy(width)]


def convert_width(choice: WidthChoice, energies: Floats, units: Units) -> Sigma:
    """Return one choice of `sigma` in lattice units. `auto` is NaN, since it needs the data."""
    if isinstance(choice, WidthList):
        if len(choice.each) != len(energies):
            raise HltError(
                f"`sigma.each` has {len(choice.each)} widths, but there are {len(energies)} "
                "`energies`. Give one for each."
            )
        return np.array([units(width, "sigma") for width in choice.each])
    if choice == AUTO:
        return np.full(len(energies), np.nan)
    if not follows_the_energy(choice):
        return units(choice, "sigma")
    if (np.abs(energies) <= 1e-9 * np.abs(energies).max()).any():
        raise HltError(
            f"`sigma: {choice}` gives no width at E⋆ = 0. Leave that energy out, or set "
            "`sigma: auto`."
        )
    return (read_share(str(choice)) or 0) * np.abs(energies)


def state_width(sigma: Sigma, unit: str = "") -> WidthChoice:
    """Return the choice of `sigma` that states this width as numbers, in `unit` if one is given."""
    widths = [f"{width!r} {unit}" if unit else width for width in np.ravel(sigma).tolist()]
    return WidthList(each=tuple(widths)) if np.ndim(sigma) else widths[0]
