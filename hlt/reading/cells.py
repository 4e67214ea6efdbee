"""Split text into cells and numbers, as people and spreadsheets save it."""

import csv
import json
import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from hlt import limits
from hlt.errors import HltError
from hlt.headings import parse_heading, split_headings
from hlt.text import open_bytes, open_text

_COMMENTS = ("#", "%", "//", "!")
_LONGEST_HEADER = 20_000
_TELLING = ("time", "configuration", "energy", "squared energy", "lower edge", "error", "unclear")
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


def read_lines(path: Path, comments: deque[str] | None = None) -> Iterator[tuple[int, str]]:
    """Yield each line with its number and its line ending, but no blank lines or comments.

    The text of each comment is added to `comments`.
    """
    name = str(path)
    with open_text(path) as stream:
        line_number = skipped = characters = 0
        while line := stream.readline(limits.LINE_CHARACTERS):
            line_number += 1
            if len(line) == limits.LINE_CHARACTERS:
                raise HltError(
                    f"{path}, line {line_number} is past the limit of "
                    f"{limits.LINE_CHARACTERS >> 20} MiB. Save one measurement on each line."
                )
            content = line.lstrip(" \t\ufeff\x1a\n")
            if "#" in line and (cell := _SPREADSHEET_ERROR.match(line, line.index("#"))):
                raise HltError(
                    f"{path}, line {line_number} has the cell {cell[0]}, where a spreadsheet "
                    "failed to compute a value. Repair or remove the line."
                )
            if content and not content.startswith(_COMMENTS):
                # Each line of content makes up for some padding.
                skipped, characters = skipped - 20, characters - 2000
                yield line_number, line.lstrip("\ufeff")
            else:
                skipped, characters = skipped + 1, characters + len(line)
                limits.check_padding(skipped, characters, name)
                if content and comments is not None:
                    comments.append(content[:_LONGEST_HEADER].lstrip("#%/! ").rstrip())


def count_numeric_lines(path: Path) -> int:
    """Return at least how many lines start with a number. That is far faster than parsing."""
    count, rest = 0, b"\n"
    with open_bytes(path) as stream:
        while chunk := stream.read(2**22):
            count, rest = count + len(re.findall(rb"\n *[-+.\d]", rest + chunk)), chunk[-1:]
    return count


def _parentheses_to_brackets(line: str) -> str:
    """Rewrite `tag (1, 2)` as `tag [1, 2]`, since gvar writes the values in both ways."""
    is_closed = "(" in line and line.partition("#")[0].rstrip().endswith((")", "]"))
    if not is_closed or "j)" in line or not (match := _IN_PARENTHESES.match(line)):
        return line
    return match[1] + line[match.end(1) :].replace("(", "[").replace(")", "]")


def is_number(cell: str) -> bool:
    """Return whether a cell is a real or complex number, in any spelling that is read."""
    return bool(_NUMBER.fullmatch(cell) or COMPLEX.fullmatch(cell))


def is_whole_number(cell: str) -> bool:
    """Return whether a cell is a whole number, however many decimals it was printed with."""
    try:
        return float(cell.replace(",", ".")).is_integer()
    except ValueError:
        return False


def _clean_line(line: str) -> str:
    """Return a line without its comment, and with each complex `(re,im)` written as `re+imj`."""
    line = line.partition("#")[0]
    return (
        _PAIR.sub(lambda pair: f"{pair[1]}+{pair[2].lstrip('+')}j", line) if "(" in line else line
    )


def is_nan(cell: str) -> bool:
    return cell.lower().lstrip("+-") in ("nan", "na")


@dataclass(frozen=True)
class Dialect:
    """A dialect says how a file separates its cells, and whether it has decimal commas."""

    delimiter: str | None = None
    """This character separates the cells. None stands for white space."""
    decimal_comma: bool = False

    def split(self, line: str, is_title: bool = False) -> list[str]:
        """Return the cells of a line, without quotes or a comment. Only a title keeps brackets."""
        line = _clean_line(line)
        if "[" in line and not is_title:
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
        return split_headings(line) if is_title else line.replace('"', " ").split()

    def normalise(self, cell: str) -> str:
        """Return the text of a number as Python writes it."""
        if self.decimal_comma:
            cell = cell.replace(".", "?").replace(",", ".")
        return _BARE_EXPONENT.sub("e", cell.translate(_TO_PYTHON))

    def numbers(self, cells: list[str], where: str, allow_nan: bool = False) -> list[float]:
        """Convert cells to finite floats, or to NaN if that is allowed. An error names `where`."""
        if not self.decimal_comma and "_" not in "".join(cells):
            try:
                values = list(map(float, cells))
                if math.isfinite(sum(values)):
                    return values
            except ValueError:
                pass
        return [
            math.nan if allow_nan and is_nan(cell) else self._parse_number(cell, column, where)
            for column, cell in enumerate(cells, 1)
        ]

    def _parse_number(self, cell: str, column: int, where: str) -> float:
        try:
            value = float(self.normalise(cell))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            fault = f"is {cell[:30]!r}, not a finite number" if cell else "is empty"
            raise HltError(f"{where}: value {column} {fault}. Repair or remove the line.")
        return value


def find_dialect(path: Path, nested: bool) -> Dialect:
    """Return the file's delimiter and decimal mark, judged by its first lines of numbers.

    `nested` says that a line may hold an array in brackets or parentheses.
    """
    sample = [line for _, line in islice(read_lines(path), 200)]
    if not any(mark in line for line in sample for mark in ",;|"):
        return Dialect()
    sample = [
        _clean_line(_parentheses_to_brackets(line) if nested else line).strip() for line in sample
    ]
    sample = [line for line in sample if is_data(re.findall(r'[^\s;,"\[\]]+', line))]

    def most_lines_have(character: str) -> bool:
        return 2 * sum(character in line for line in sample) > len(sample)

    def commas_are_decimal(cells: list[str]) -> bool:
        with_commas = [cell for cell in cells if "," in cell]
        return bool(with_commas) and all(map(_WITH_COMMA.fullmatch, with_commas))

    def split_sample(dialect: Dialect) -> list[str]:
        return [cell for line in sample for cell in dialect.split(line)]

    delimiter = next((mark for mark in ";|" if most_lines_have(mark)), None)
    if delimiter is None and most_lines_have(",") and not most_lines_have("["):
        spaced = all(len(line.split()) > 1 for line in sample)
        delimiter = None if spaced and commas_are_decimal(split_sample(Dialect())) else ","
    cells = split_sample(Dialect(delimiter))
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
    """Return whether most of the cells are numbers.

    A damaged row still counts as data, so that it is reported and not taken for a title.
    """
    return 2 * sum(map(is_number, cells[:40])) > len(cells[:40])


class Body:
    """A body yields the line number and the cells of each data line, and passes over titles."""

    def __init__(self, path: Path, nested: bool = False) -> None:
        self.path = path
        self.nested = nested
        """This says whether the reader can take an array on a line, as in `[[1, 2], [3, 4]]`."""
        self.line = ""
        self.dialect = find_dialect(path, nested)
        self.titles: list[list[str]] = []
        """These are the last few lines above the data, as cells. One of them may be a header."""
        self.remarks = ""
        """This is the text of those lines, and of the last comments above the data."""
        self.unfinished_line: int | None = None
        """This is the number of the last line, if that has no line ending and so may be cut."""

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        started, skipped, characters = False, 0, 0
        comments, titles, repeats = (
            deque[str](maxlen=20),
            deque[str](maxlen=6),
            deque[list[str]](maxlen=6),
        )
        for line_number, text in read_lines(self.path, comments):
            line = _parentheses_to_brackets(text) if self.nested else text
            # Counted as padding, until it turns out to be data.
            limits.check_padding(
                skipped := skipped + 10, characters := characters + 10 * len(line), str(self.path)
            )
            try:
                cells = self.dialect.split(line)
            except csv.Error as error:
                raise HltError(f"{self.where(line_number)}: {error}.") from None
            if not cells or (started and cells in repeats):
                continue
            if not started and not is_data(cells):
                if 2 * sum(character.isdigit() for character in line) > len(line) > 24:
                    raise HltError(
                        f"{self.where(line_number)} is neither a title nor a row of numbers."
                    )
                titles.append(line.strip("\r\n"))
                repeats.append(cells)
                continue
            if not started:
                self._split_titles(comments, titles, len(cells))
            started, self.line = True, line
            skipped, characters = skipped - 200, characters - 2000 - 20 * len(line)
            if not self.nested and _SEVERAL_LISTS.search(line):
                raise HltError(
                    f"{self.where(line_number)} holds several lists in brackets. Save one "
                    "correlator on each line, or put a tag before each array, as gvar does."
                )
            if line[-1] != "\n":
                self.unfinished_line = line_number
            yield line_number, cells
        if not started:
            raise HltError(f"{self.path} holds no rows of numbers. See `hlt inspect --help`.")

    def _split_titles(self, comments: Iterable[str], titles: Iterable[str], width: int) -> None:
        """Keep the lines above the data as cells: `width` of them, where a line allows that.

        A comment counts as a title only if it has that many cells, and one is a known heading.
        """

        def count_known(cells: list[str]) -> int:
            return sum(parse_heading(cell).role in _TELLING for cell in cells)

        def split(line: str) -> list[str]:
            line = re.sub(r"^\s*[^\W\d]+:\s+", "", line)  # as in "columns: t C"
            cells, spaced = (
                self.dialect.split(line, True),
                re.split(r"\s*\t\s*|\s{2,}", line.strip()),
            )
            # Words may follow the headings, and a last column may be empty.
            ways = cells, spaced, split_headings(line), cells[:width] * (count_known(cells[:9]) > 1)
            return next((way for way in ways if len(way) == width), cells)

        self.remarks = "\n".join([*comments, *titles])
        headers = [cells for cells in map(split, comments) if len(cells) == width]
        self.titles = [*filter(count_known, headers), *map(split, titles)]

    def find_header(self, width: int) -> list[str]:
        """Return the last title that has a heading for each of `width` columns, or an empty list.

        R gives the column of row labels no heading, so that one may be missing.
        """
        for title in reversed(self.titles):
            if len(title) == width and any(map(str.isalpha, "".join(title))):
                return title
            if len(title) == width - 1 and any(
                parse_heading(cell).role == "time" for cell in title
            ):
                return ["", *title]
        return []

    def shape(self, line_number: int) -> tuple[int, ...] | None:
        """Return the shape of the array on the current line, if that has several lists."""
        if not _SEVERAL_LISTS.search(self.line):
            return None
        text = self.line.partition("#")[0]
        outline = re.sub(r"[^\s,\[\]]+", "0", text[text.index("[") :])
        outline = re.sub(r"(?<=[0\]])[\s,]*(?=[0\[])", ",", outline)
        try:
            shape = np.shape(json.loads(f"[{re.sub(r',[ ,]*]', ']', outline)}]"))
        except (ValueError, RecursionError):
            raise HltError(
                f"{self.where(line_number)}: its brackets do not form an array."
            ) from None
        return shape[1:] if shape[0] == 1 else shape

    def where(self, line_number: int) -> str:
        """Return the file's path and the line, as a message names them."""
        return f"{self.path}, line {line_number}"
