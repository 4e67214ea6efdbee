"""Split text into cells and numbers, as people and spreadsheets save it."""

import csv
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from hlt import limits
from hlt.errors import HltError
from hlt.text import open_text

_COMMENTS = ("#", "%", "//", "!")
_TO_PYTHON = str.maketrans({"D": "e", "d": "e", "−": "-", "_": "?"})
# Fortran drops the letter from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[-+]\d{3}$)")
_NUMBER = re.compile(r"[-+−]?((\d+[.,]?\d*|[.,]\d+)([eEdD][-+−]?\d+|[-+]\d{3})?|nan|inf)", re.I)
_WITH_COMMA = re.compile(r"[-+−]?\d*,\d+([eEdD][-+−]?\d+)?")
_SEVERAL_LISTS = re.compile(r"^[^#\]]*\][\s,\]]*\[")
_IN_PARENTHESES = re.compile(r"(\s*[^\s(\[]\S*\s+)[(\[][(\[\s]*[-+−]?[\d.]+[^()\s,]*[\s,)]")
_PART = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
# As Python, Julia and R write them, and as C++ does.
COMPLEX = re.compile(rf"\(?([-+]?{_PART})\+?((?:-|(?<=\+)){_PART})(?:j|im?)\)?", re.I)
_PAIR = re.compile(rf"\(([-+]?{_PART}), ?([-+]?{_PART})\)", re.I)
_SPREADSHEET_ERROR = re.compile(
    r"#(DIV/0!|N/[AD]|NV|(VALUE|REF|NUM|NULL|SPILL|WERT|ZAHL|BEZUG|VALEUR|VALOR)!|NAME\?)"
    r"(?![\w=:])"
)
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")


def lines(path: Path) -> Iterator[tuple[int, str]]:
    """The numbered lines with their endings, but not blank ones or comments."""
    name = str(path)
    with open_text(path) as stream:
        number = skipped = characters = 0
        while line := stream.readline(limits.LINE_CHARACTERS):
            number += 1
            if len(line) == limits.LINE_CHARACTERS:
                raise HltError(f"{path}, line {number} is longer than any row of a correlator.")
            content = line.lstrip(" \t\ufeff\x1a\n")
            if "#" in line and (cell := _SPREADSHEET_ERROR.match(line, line.index("#"))):
                raise HltError(
                    f"{path}, line {number} has the cell {cell[0]}, where a spreadsheet failed to "
                    "compute a value. Repair or remove the line."
                )
            if content and not content.startswith(_COMMENTS):
                # Each line of content makes up for some padding.
                skipped, characters = skipped - 20, characters - 2000
                yield number, line.lstrip("\ufeff")
            else:
                skipped, characters = skipped + 1, characters + len(line)
                limits.check_padding(skipped, characters, name)


def _with_brackets(line: str) -> str:
    """gvar writes the values after a tag in parentheses as well as in brackets."""
    is_closed = "(" in line and line.partition("#")[0].rstrip().endswith((")", "]"))
    if not is_closed or "j)" in line or not (match := _IN_PARENTHESES.match(line)):
        return line
    return match[1] + line[match.end(1) :].replace("(", "[").replace(")", "]")


CONFIGURATION_HEADING = re.compile(r"(cfg|conf|cnfg|traj|index|idx|id$|n$|i$|meas|sample)", re.I)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or COMPLEX.fullmatch(cell))


def _content(line: str) -> str:
    """Without a comment, and with no comma inside a complex number."""
    line = line.partition("#")[0]
    return (
        _PAIR.sub(lambda pair: f"{pair[1]}+{pair[2].lstrip('+')}j", line) if "(" in line else line
    )


def is_nan(cell: str) -> bool:
    return cell.lower().lstrip("+-") in ("nan", "na")


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None = None
    decimal_comma: bool = False

    def split(self, line: str) -> list[str]:
        line = _content(line)
        if "[" in line:
            line = line.replace("[", " ").replace("]", " ").replace(",", " ")
        elif self.delimiter is not None:
            quoted = '"' in line
            cells = (
                next(
                    csv.reader([line.strip()], delimiter=self.delimiter, skipinitialspace=True), []
                )
                if quoted
                else line.split(self.delimiter)
            )
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            return cells
        return line.replace('"', " ").split()

    def normalise(self, cell: str) -> str:
        """A number as Python writes it."""
        if self.decimal_comma:
            cell = cell.replace(".", "?").replace(",", ".")
        return _BARE_EXPONENT.sub("e", cell.translate(_TO_PYTHON))

    def numbers(self, cells: list[str], where: str, may_lack: bool = False) -> list[float]:
        """`may_lack` lets NaN pass."""
        if not self.decimal_comma and "_" not in "".join(cells):
            try:
                values = list(map(float, cells))
                if math.isfinite(sum(values)):
                    return values
            except ValueError:
                pass
        return [
            math.nan if may_lack and is_nan(cell) else self._number(cell, column, where)
            for column, cell in enumerate(cells, 1)
        ]

    def _number(self, cell: str, column: int, where: str) -> float:
        try:
            value = float(self.normalise(cell))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            fault = f"is {cell[:30]!r}, not a finite number" if cell else "is empty"
            raise HltError(f"{where}: value {column} {fault}. Repair or remove the line.")
        return value


def find_dialect(path: Path, nested: bool) -> Dialect:
    """Decide from the first lines that are mostly numbers."""
    sample = [line for _, line in islice(lines(path), 200)]
    sample = [_content(_with_brackets(line) if nested else line).strip() for line in sample]
    sample = [line for line in sample if is_data(re.findall(r'[^\s;,"\[\]]+', line))]

    def mostly(character: str) -> bool:
        return 2 * sum(character in line for line in sample) > len(sample)

    def commas_are_decimal(cells: list[str]) -> bool:
        with_commas = [cell for cell in cells if "," in cell]
        return bool(with_commas) and all(map(_WITH_COMMA.fullmatch, with_commas))

    def cells_of(dialect: Dialect) -> list[str]:
        return [cell for line in sample for cell in dialect.split(line)]

    delimiter = next((mark for mark in ";|" if mostly(mark)), None)
    if delimiter is None and mostly(",") and not mostly("["):
        spaced = all(len(line.split()) > 1 for line in sample)
        delimiter = None if spaced and commas_are_decimal(cells_of(Dialect())) else ","
    cells = cells_of(Dialect(delimiter))
    if not commas_are_decimal(cells):
        return Dialect(delimiter)
    if all(_THOUSANDS.fullmatch(cell) for cell in cells if "," in cell):
        example = next(cell for cell in cells if "," in cell)
        raise HltError(
            f"{path}: the comma in '{example}' may mark decimals or thousands. "
            "Save the file with decimal points and no separators of thousands."
        )
    return Dialect(delimiter, decimal_comma=True)


def is_data(cells: list[str]) -> bool:
    """Mostly numbers. A damaged row still is, so that it is reported and not taken for a title."""
    return 2 * sum(map(is_number, cells[:40])) > len(cells[:40])


class Body:
    """The data lines of a text file, as cells. Titles above them are passed over."""

    def __init__(self, path: Path, nested: bool = False) -> None:
        self.path = path
        self.nested = nested
        """Whether the reader can take an array on a line, as in `[[1, 2], [3, 4]]`."""
        self.line = ""
        self.dialect = find_dialect(path, nested)
        self.titles: list[list[str]] = []
        """The last few lines above the data. One of them may be a header."""
        self.unfinished_line: int | None = None

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        started, self.titles, skipped, characters = False, [], 0, 0
        for number, text in lines(self.path):
            line = _with_brackets(text) if self.nested else text
            # Counted as padding, until it turns out to be data.
            limits.check_padding(
                skipped := skipped + 10, characters := characters + 10 * len(line), str(self.path)
            )
            try:
                cells = self.dialect.split(line)
            except csv.Error as error:
                raise HltError(f"{self.where(number)}: {error}.") from None
            if not cells or (started and cells in self.titles):
                continue
            if not started and not is_data(cells):
                if 2 * sum(character.isdigit() for character in line) > len(line) > 24:
                    raise HltError(f"{self.where(number)} is neither a title nor a row of numbers.")
                self.titles = [*self.titles[-5:], cells]
                continue
            started, self.line = True, line
            skipped, characters = skipped - 200, characters - 2000 - 20 * len(line)
            if not self.nested and _SEVERAL_LISTS.search(line):
                raise HltError(
                    f"{self.where(number)} holds several lists in brackets. Save one correlator "
                    "on each line, or put a tag before each array, as gvar does."
                )
            if line[-1] != "\n":
                self.unfinished_line = number
            yield number, cells
        if not started:
            raise HltError(f"{self.path} holds no rows of numbers. See `hlt inspect --help`.")

    def shape(self, number: int) -> tuple[int, ...] | None:
        """Of the array on the current line, if it has several lists."""
        if not _SEVERAL_LISTS.search(self.line):
            return None
        text = self.line.partition("#")[0]
        outline = re.sub(r"[^\s,\[\]]+", "0", text[text.index("[") :])
        outline = re.sub(r"(?<=[0\]])[\s,]*(?=[0\[])", ",", outline)
        try:
            shape = np.shape(json.loads(f"[{re.sub(r',[ ,]*]', ']', outline)}]"))
        except (ValueError, RecursionError):
            raise HltError(f"{self.where(number)}: its brackets do not form an array.") from None
        return shape[1:] if shape[0] == 1 else shape

    def where(self, number: int) -> str:
        return f"{self.path}, line {number}"
