"""Read ensembles from a CSV sheet with a `name` column, and one for each key, as in `data.path`."""

import csv
import io
import re
from pathlib import Path
from typing import Any

from hlt.config.yamlfile import parse_yaml, read_small_text
from hlt.errors import HltError
from hlt.headings import parse_heading

_TEXT_KEYS = ("title", "data", "data.path", "data.url")
_REMARKS = re.compile(r"#.*|(note|comment|remark)s?")
_UNITS = {"mev": "MeV", "gev": "GeV", "fm": "fm"}
_THOUSANDS = re.compile(r"(?<![\w.,])[1-9]\d{0,2}(,\d{3})+(?![\d,eE])(?= *(MeV|GeV|$))")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?( *(m0|MeV|GeV|fm))?")
_USUAL_NAMES = {
    **dict.fromkeys(("file", "filename", "path"), "data.path"),
    **dict.fromkeys(("t", "nt", "n_t"), "time_extent"),
    **dict.fromkeys(("a", "spacing"), "lattice_spacing"),
}


def read_sheet(path: Path) -> dict[str, dict[str, Any]]:
    """Return the settings of each ensemble in the sheet, by its name."""
    text = read_small_text(path)
    try:
        delimiter, header, rows = _find_table(text, path)
    except csv.Error as error:
        raise HltError(f"{path} is not CSV: {error}.") from None
    _refuse_usual_names(header, path)
    ensembles: dict[str, dict[str, Any]] = {}
    for line_number, cells in rows:
        where = f"{path}, line {line_number}"
        if len(cells) != len(header):
            raise HltError(f"{where}: {len(cells)} cells, but the header has {len(header)}.")
        if any(cell and not key for key, cell in zip(header, cells, strict=True)):
            raise HltError(f"{where}: a value stands in a column without a heading.")
        row = {key: cell for key, cell in zip(header, cells, strict=True) if cell}
        row = {key: cell for key, cell in row.items() if not _REMARKS.fullmatch(key)}
        name = row.pop("name", "")
        if not name or name in ensembles:
            raise HltError(f"{where}: " + (f"'{name}' is given twice." if name else "no name."))
        ensembles[name] = {}
        for key, cell in row.items():
            if _THOUSANDS.search(cell) and key not in _TEXT_KEYS:
                raise HltError(
                    f"{where}, `{key}`: the comma in '{cell}' may mark decimals, thousands or a "
                    "list. Write a decimal point, no mark of thousands, and a space after a comma."
                )
            if delimiter != "," and _DECIMAL_COMMA.fullmatch(cell):
                cell = cell.replace(",", ".")
            structured = cell[0] in "[{" and (key not in _TEXT_KEYS or cell[-1] in "]}")
            value = parse_yaml(cell, f"{where}, `{key}`") if structured and key != "title" else cell
            key, unit = _split_unit(key)
            value = _attach_unit(value, unit, f"{where}, `{key}`") if unit else value
            _assign_nested(ensembles[name], key.split("."), value, where)
    return ensembles


def _refuse_usual_names(header: list[str], path: Path) -> None:
    """Refuse headings that people use for some of the keys, and name all those keys at once."""
    names = (_split_unit(heading)[0] for heading in header)
    if changes := [f"`{name}` by `{_USUAL_NAMES[name]}`" for name in names if name in _USUAL_NAMES]:
        raise HltError(f"{path}: a heading must be a key. Replace {', '.join(changes)}.")


def _spell_heading(cell: str) -> str:
    """Return a heading as a key: in lower case, but for `L` and the names of parameters."""
    name = re.match(r"parameters\.\w+", cell, re.IGNORECASE)
    key = re.sub(r"\.l$", ".L", cell.lower().replace(" ", "_"))
    return f"parameters{name[0][10:]}{key[name.end() :]}" if name else key


def _split_unit(heading: str) -> tuple[str, str]:
    """Return the key and the unit of a heading such as `sigma [MeV]`. The unit may be ""."""
    unit = parse_heading(heading).unit
    key = re.sub(rf"[_/(\[]+(in_)?{unit}[)\]]?$", "", heading) if unit in _UNITS else heading
    return key, _UNITS[unit] if key != heading else ""


def _attach_unit(value: Any, unit: str, where: str) -> Any:
    """Return a number, or a list or range of them, with the unit of its column's heading."""
    if isinstance(value, list):
        return [_attach_unit(entry, unit, where) for entry in value]
    if isinstance(value, dict):
        ends = value.keys() & {"start", "stop"}
        return value | {end: _attach_unit(value[end], unit, where) for end in ends}
    number = str(value).removesuffix(unit).strip()
    if not re.fullmatch(r"[-+.\deE()± /]+", number):
        raise HltError(f"{where}: '{value}' is not a number in {unit}, as its heading says.")
    return f"{number} {unit}"


def _find_table(text: str, path: Path) -> tuple[str, list[str], list[tuple[int, list[str]]]]:
    """Return the delimiter, the header, and the rows below it with their line numbers.

    The header is the first row with a `name` cell. Anything above it is a title.
    """
    for delimiter in ",;\t":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        rows = [row for row in rows if any(row[1])]
        for position, (line_number, cells) in enumerate(rows):
            header = list(map(_spell_heading, cells))
            if "name" in header and not re.match("#.", cells[0]):
                named = [key for key in header if key]
                if len(set(named)) < len(named):
                    raise HltError(f"{path}, line {line_number}: a column is given twice.")
                # A # starts a comment, except in a column of remarks, where it is text.
                is_text = bool(_REMARKS.fullmatch(header[0]))
                return (
                    delimiter,
                    header,
                    [
                        (number, cells)
                        for number, cells in rows[position + 1 :]
                        if not cells[0].startswith("#") or (is_text and len(cells) == len(header))
                    ],
                )
    raise HltError(f"{path} has no header with a `name` column.")


def _assign_nested(settings: dict[str, Any], keys: list[str], value: Any, where: str) -> None:
    """Set settings[keys[0]][keys[1]]… to the value, and create the mappings on the way."""
    for key in keys[:-1]:
        settings = settings.setdefault(key, {})
        if not isinstance(settings, dict):
            raise HltError(f"{where}: `{key}` is given both whole and by its parts.")
    if keys[-1] in settings:
        raise HltError(f"{where}: `{keys[-1]}` is given both whole and by its parts.")
    settings[keys[-1]] = value
