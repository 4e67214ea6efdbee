"""The entries of `corrections`: numbers or tables that are added to a result."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hlt import limits
from hlt.config.fields import Label, Section, Text, Uncertain, show
from hlt.config.per_row import ColumnNames
from hlt.errors import HltError, suggest

OF_THE_DENSITY = "density"
ANY = "value"
"""This stands for the result of a correction that names none."""
ONE_WIDTH = "A correction's `table` holds for one width. Give each `sigma` a channel of its own."
LEVEL = re.compile(r"(energy|weight|decay-constant)-\d+")


class Correction(Section):
    values: dict[Text, Uncertain] = {}
    """The number for each result, as in `{g-2-long: 21(2)e-10}`: an integral, `density`, or a level
    such as `energy-0`. These may stand beside `source`. With one result, the number will do."""
    table: Text | None = None
    """A file with lines of an energy, the density's correction there, and its error."""
    table_units: Literal["lattice", "MeV", "GeV"] | None = None
    """The units of its energies. By default those of its heading, or else of the result."""
    table_columns: ColumnNames | None = None
    """A name for each column, in place of its heading."""
    source: Label | None = None
    """Corrections with the same name here share their error, and are one entry of the budget."""

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value if isinstance(value, cls) else {"values": {ANY: value}}
        named = {key: entry for key, entry in value.items() if key not in cls.model_fields}
        rest = {key: entry for key, entry in value.items() if key not in named}
        return rest | {"values": named | rest.get("values", {})}

    @model_validator(mode="after")
    def _has_one_number_for_the_density(self) -> Self:
        if self.table and self.values.keys() & {OF_THE_DENSITY, ANY}:
            raise ValueError("give the density a `table` or a number, and not both.")
        return self


class CorrectionSettings(Section):
    corrections: Annotated[dict[Label, Correction], Field(max_length=limits.VARIATIONS)] = {}
    """Add these to the results, by name, as in `{volume: 21(2)e-10}`. Each is in the units of its
    result, and an entry of the budget."""

    def aim_corrections(self, results: Sequence[str], has_levels: bool, has_density: bool) -> Self:
        """Return the settings with the result of each correction named, or refuse an unclear one.

        `results` are those that were asked for. The density may be there without that.
        """
        aimed = {}
        for name, correction in self.corrections.items():
            values, known = dict(correction.values), [*results, *[OF_THE_DENSITY] * has_density]
            if ANY in values and (len(results) != 1 or has_levels):
                example = f"{{{name}: {{{[*results, 'energy-0'][0]}: {values[ANY]}}}}}"
                raise HltError(f"There are several results to correct. Name one, as in {example}.")
            values = {results[0] if key == ANY else key: entry for key, entry in values.items()}
            for key in [*values, *[OF_THE_DENSITY] * bool(correction.table)]:
                if key not in known and not (has_levels and LEVEL.fullmatch(key)):
                    hint = suggest(key, [*known, *["energy-0"] * has_levels, "source", "table"])
                    raise HltError(f"`corrections.{name}`: there is no result {show(key)}. {hint}")
            aimed[name] = correction.model_copy(update={"values": values})
        return self.model_copy(update={"corrections": aimed})
