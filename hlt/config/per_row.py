"""These are the types of the settings that may have a value for each measurement."""

import re
from numbers import Real
from typing import Annotated, Any

from pydantic import BeforeValidator, Discriminator, Tag
from typing_extensions import TypedDict

from hlt import limits
from hlt.config.fields import Number, Text, choice, to_integer, to_list


def split_names(value: Any) -> Any:
    """Split text into names, since a sheet's cell and an option have them as words."""
    return value.replace(",", " ").split() if isinstance(value, str) else value


ColumnNames = Annotated[list[Text], BeforeValidator(split_names)]


class _NamedTable(TypedDict):
    """This is a file, with names for its columns that count in place of its headings."""

    path: Text
    columns: ColumnNames


def is_named_table(value: Any) -> bool:
    """Return whether a value is a file with its `columns`, and not a mapping by replica."""
    return isinstance(value, dict) and value.keys() == {"path", "columns"}


def _classify_per_row(value: Any) -> str:
    """Return pydantic's tag for the form of a value: a mapping by replica, a file or a list."""
    if isinstance(value, dict):
        return "<table>" if is_named_table(value) else "<replicas>"
    return "<file>" if isinstance(value, str) or hasattr(value, "__fspath__") else "<list>"


_File = Annotated[Text, Tag("<file>")]
_List = Annotated[list[Number], BeforeValidator(to_list), Tag("<list>")]
_Table = Annotated[_NamedTable, Tag("<table>")]
_ByReplica = Annotated[
    dict[Text, Annotated[_File | _Table | _List, Discriminator(_classify_per_row)]],
    Tag("<replicas>"),
]


def _classify_source_time(value: Any) -> str:
    """Return pydantic's tag for the form of `source_time`, which may also be one slice or auto."""
    is_word = isinstance(value, str) and re.fullmatch(r"\s*(auto|[-+\d.]+)\s*", value, re.I)
    is_single = is_word or isinstance(value, Real)
    return "<single>" if is_single else _classify_per_row(value)


def _parse_source_time(value: Any) -> int | str:
    if str(value).strip().lower() == "auto":
        return "auto"
    if not 0 <= to_integer(value) < limits.SLICES:
        raise ValueError("it must be a slice of the file, a list, a file, or auto.")
    return to_integer(value)


def _parse_sign(value: Any) -> int:
    if abs(to_integer(value)) != 1:
        raise ValueError("it must be 1 or -1.")
    return to_integer(value)


_Single = Annotated[int | str, BeforeValidator(_parse_source_time), Tag("<single>")]
PerRow = Annotated[_File | _Table | _List | _ByReplica, Discriminator(_classify_per_row)]
SourceTime = Annotated[
    _Single | _File | _Table | _List | _ByReplica, Discriminator(_classify_source_time)
]
Sign = Annotated[int, BeforeValidator(_parse_sign)]
Direction = Annotated[str, choice(("forward", "backward"))]


def list_named_files(*settings: Any) -> list[str]:
    """Return the paths among the values of these settings, also those given by replica."""
    mappings = [setting for setting in settings if isinstance(setting, dict)]
    nested = [path for mapping in mappings for path in list_named_files(*mapping.values())]
    return [
        setting for setting in settings if isinstance(setting, str) and setting != "auto"
    ] + nested
