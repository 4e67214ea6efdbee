"""The settings are built from these value types, which accept what people type."""

import math
import re
import reprlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)
from pydantic_core import PydanticKnownError

from hlt import limits
from hlt.errors import HltError, suggest

HBAR_C_MEV_FM = 197.3269804
_UNITS = {"m0": "m0", "mev": "MeV", "gev": "GeV", "fm": "fm"}
_BRACKETS = re.compile(r"([-+]?\d*\.?\d+)\s*\((\d*\.?\d+)\)([eE][-+]?\d+)?")
_QUANTITY = re.compile(r"(.*?)\s*\*?\s*(m0|mev|gev|fm)", re.IGNORECASE)


class Section(BaseModel):
    """A section is a group of settings. An unknown key is an error that offers the nearest one."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        serialize_by_alias=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @classmethod
    def keys(cls) -> list[str]:
        """Return the keys of this section, as a config spells them."""
        return [
            field.alias or name for name, field in cls.model_fields.items() if not field.exclude
        ]

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        """Spell out a short form, such as a bare path for `data`."""
        return value

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, value: Any) -> Any:
        """Refuse an unknown key, and drop each key that is null, so that its default applies."""
        value = cls.shorthand(value)
        if isinstance(value, cls):
            return value
        keys = cls.keys()
        if not isinstance(value, dict):
            raise ValueError(
                f"{show(value)} should be a mapping with keys from: {', '.join(keys)}."
            )
        for key in value:
            if key not in keys:
                raise ValueError(f"unknown key {show(key)}. {suggest(str(key), keys)}")
        return {key: setting for key, setting in value.items() if setting is not None}

    @classmethod
    def parse(cls, value: Any) -> Self:
        """Validate, and turn the first fault into one sentence that names the key."""
        try:
            return cls.model_validate(value)
        except ValidationError as error:
            raise HltError(_describe_error(error.errors()[0])) from None

    def recorded(self) -> dict[str, Any]:
        """Return the settings as an output file records them: as JSON values, and without nulls."""
        return self.model_dump(mode="json", exclude_none=True, fallback=_plain_value)

    @classmethod
    def pick(cls, settings: Mapping[str, Any]) -> Self:
        """Parse this section's keys out of settings that hold those of other sections too."""
        keys = cls.keys()
        return cls.parse({key: value for key, value in settings.items() if key in keys})


def _plain_value(value: Any) -> Any:
    """Return an array as a list, and any other object that JSON lacks as its name."""
    return value.tolist() if hasattr(value, "tolist") else getattr(value, "__name__", repr(value))


def _describe_error(error: Any) -> str:
    """Return one of pydantic's errors as a sentence that names the key."""
    key = ".".join(part for part in error["loc"] if isinstance(part, str) and part[0] not in "<[")
    if error["type"] == "missing":
        return f"`{key}` is required."
    if error["type"] == "value_error":
        message = str(error["ctx"]["error"])
    elif error["type"] in ("too_long", "string_too_long"):
        count = error["ctx"].get("actual_length") or len(error["input"])
        things = "characters" if isinstance(error["input"], str) else "entries"
        limit = error["ctx"]["max_length"]
        message = f"there are {count:,} {things}; the limit is {limit:,}. {limits.advise(key)}."
    elif error["type"] == "less_than_equal":
        limit = error["ctx"]["le"]
        message = f"{error['input']} is past the limit of {limit:,}. {limits.advise(key)}."
    elif error["type"] == "string_pattern_mismatch":
        message = f"{show(error['input'])} has a character or a form that is not allowed here."
    else:
        message = f"{error['msg'].replace('Input', show(error['input']), 1)}."
    return f"`{key}`: {message}" if key else message[0].upper() + message[1:]


def show(value: Any) -> str:
    """Return a value as it is quoted in a message, cut short where it is long."""
    shortener = reprlib.Repr()
    shortener.maxstring, shortener.maxlevel = 60, 2
    return shortener.repr(value)


def _advise_on_commas(value: Any) -> str:
    """Return a sentence on how to write a number, if the value is a text with a comma."""
    has_comma = isinstance(value, str) and "," in value
    return " Write a decimal point, no comma between thousands, and a list in [ ]." * has_comma


def to_number(value: Any) -> float:
    """Convert a number or its text to a finite float. The minus sign may be the typographic −."""
    try:
        number = float(value.replace("−", "-") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if isinstance(value, bool) or not math.isfinite(number):
        raise ValueError(f"{show(value)} is not a finite number.{_advise_on_commas(value)}")
    return number


def to_fraction(value: Any) -> float:
    """Convert a number, or a fraction such as 5/9, to a float."""
    if not isinstance(value, str) or value.count("/") != 1:
        return to_number(value)
    numerator, denominator = map(to_number, value.split("/"))
    return to_number(numerator / denominator if denominator else value)


def to_integer(value: Any) -> int:
    """Convert a whole number, which may be written as in 1e3 or 24.0, to an int."""
    if (isinstance(value, str) and value.isdecimal()) or type(value) is int:
        return int(value)
    number = to_number(value)
    if number != int(number):
        raise ValueError(f"{show(value)} is not a whole number.")
    return int(number)


def to_list(value: Any) -> Any:
    """Return one value or several as a list."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def at_most(count: int) -> BeforeValidator:
    """Return a validator that makes a list, and checks its length before any of its entries."""

    def check(value: Any) -> Any:
        is_sized = isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0
        if is_sized and len(value) > count:
            lengths = {"max_length": count, "actual_length": len(value)}
            raise PydanticKnownError("too_long", {"field_type": "List", **lengths})
        return to_list(value)

    return BeforeValidator(check)


def tag_count(value: Any) -> str:
    """Tell pydantic whether a value is one or a list, so that an error speaks of that alone."""
    return "<several>" if isinstance(value, list | tuple) else "<one>"


def require_distinct(values: list[Any]) -> list[Any]:
    """Return the values, or raise an error if one is given twice."""
    if len(set(values)) < len(values):
        raise ValueError("a value is given twice.")
    return values


def choice(options: Iterable[str]) -> BeforeValidator:
    """Return a validator that accepts one of these words, in any case and with _ for -."""
    options = list(options)

    def check(value: Any) -> str:
        word = str(value).strip().lower().replace("_", "-") if isinstance(value, str) else None
        if word not in options:
            raise ValueError(f"{show(value)} is not known. {suggest(word or '', options)}")
        return word

    return BeforeValidator(check)


def split_quantity(value: Any) -> tuple[float, str]:
    """Split '3.7 m0' into (3.7, 'm0'). A plain number has the unit ''."""
    match = _QUANTITY.fullmatch(value.strip()) if isinstance(value, str) else None
    if match is None:
        return to_number(value), ""
    return to_number(match[1] or 1), _UNITS[match[2].lower()]


def split_error(value: Any) -> tuple[float, float]:
    """Split '0.0864(11)' or '0.0864 ± 0.0011' into (0.0864, 0.0011).

    A plain number or a fraction has the error 0.
    """
    text = value.replace("−", "-").strip() if isinstance(value, str) else ""
    if match := _BRACKETS.fullmatch(text):
        number, digits, exponent = match[1], match[2], match[3] or ""
        # An error with a decimal point, as in 12.3(1.4), is in the units of the number.
        error = Decimal(digits).scaleb(0 if "." in digits else -len(number.partition(".")[2]))
        return to_number(number + exponent), to_number(f"{error:f}{exponent}")
    number, *errors = re.split(r"±|\+/?-", text, maxsplit=1)
    return (to_number(number), abs(to_number(errors[0]))) if errors else (to_fraction(value), 0.0)


def _parse_uncertain(value: Any) -> float | str:
    """Return a number with an error as the text 'number ± error', and one without as a float."""
    number, error = split_error(value)
    return f"{number!r} ± {error!r}" if error else number


def _parse_energy(value: Any) -> float | str:
    """Return an energy in lattice units as a float, and one in m0, MeV or GeV as text."""
    try:
        number, unit = split_quantity(value)
    except ValueError:
        number, unit = math.nan, ""
    if unit == "fm" or not 0 <= number < 1e6:
        raise ValueError(
            f"{show(value)} is not an energy. Write a number of 0 or more, as in 0.5 (lattice "
            f"units), 3.7 m0 or 500 MeV.{_advise_on_commas(value)}"
        )
    return f"{number!r} {unit}" if unit else number


def _parse_signed_energy(value: Any) -> float | str:
    """Return an energy as `_parse_energy` does, or a plain negative number."""
    with suppress(ValueError):
        if -1e6 < (number := to_number(value)) < 0:
            return number
    return _parse_energy(value)


def parse_width(value: Any) -> float | str:
    """Return an energy as `_parse_energy` does, if it is above 0."""
    if split_quantity(energy := _parse_energy(value))[0] == 0:
        raise ValueError("it must be above 0.")
    return energy


def _parse_length(value: Any) -> str:
    """Return a length above 0 as text, in the form '0.086 fm'."""
    number, unit = split_quantity(value)
    if unit != "fm" or number <= 0:
        raise ValueError(f"{show(value)} should be a length with its unit, as in 0.086 fm.")
    return f"{number!r} fm"


Number = Annotated[float, BeforeValidator(to_number)]
Fraction = Annotated[float, BeforeValidator(to_fraction)]
Uncertain = Annotated[float | str, BeforeValidator(_parse_uncertain)]
Integer = Annotated[int, BeforeValidator(to_integer)]
Index = Annotated[Integer, Field(ge=0)]
Count = Annotated[Integer, Field(ge=1)]
Energy = Annotated[float | str, BeforeValidator(_parse_energy)]
SignedEnergy = Annotated[float | str, BeforeValidator(_parse_signed_energy)]
Width = Annotated[float | str, BeforeValidator(parse_width)]
Length = Annotated[str, BeforeValidator(_parse_length)]
Text = Annotated[
    str,
    BeforeValidator(lambda v: str(v) if type(v) in (int, float) or hasattr(v, "__fspath__") else v),
    Field(min_length=1, max_length=limits.TEXT_CHARACTERS, pattern=r"^[^\x00-\x1f]*$"),
]
Label = Annotated[Text, Field(max_length=limits.NAME_CHARACTERS, pattern=r"^\w[\w.+-]*$")]
"""A label is a name that can also be the name of a file."""
