"""Read text or CSV with a row for each measurement, with or without configuration numbers."""

import re
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from hlt import limits
from hlt.config.sources import FileSource
from hlt.errors import HltError
from hlt.headings import parse_heading
from hlt.reading.cells import count_numeric_lines, is_whole_number
from hlt.reading.headed import Headed
from hlt.reading.labels import drop_first_column, is_whole, split_numbers
from hlt.reading.raw import Raw, apply_index, take_columns
from hlt.reading.table import Table, check_ending, flag_undefined_columns

# The first group is set where the name says that the number is a time, as in t=3 or C(3).
_SLICE_HEADING = re.compile(r"(?:(t|c|corr|)[_=(\[]?|[^\d\s]{1,8})(\d{1,4})\W?", re.IGNORECASE)


def matches(path: Path) -> bool:
    """Accept any file, since this format is tried last."""
    return True


def entries(path: Path) -> list[str]:
    """Return the names in the columns of text, which `select` can choose from."""
    return Headed(path).entries()


def read(path: Path, source: FileSource, single: bool) -> Raw:
    """Read a table of measurements. A single column is taken for one correlator."""
    body = Headed(path)
    body.select(source)
    table = Table(path, body.dialect)
    lines = iter(body)
    head = list(islice(lines, 3))
    if header := _parse_numeric_header(head[0][1]):
        body.titles.append(header)
        head = head[1:]
    if head and not body.dropped:
        count, first = count_numeric_lines(path) - bool(header), {cells[0] for _, cells in head}
        width = len(head[0][1]) - (len(first) > 1 and all(map(is_whole_number, first)))
        limits.check_shape(max(count, width), min(count, width, limits.SLICES), str(path))
    for line_number, cells in chain(head, lines):
        table.add(line_number, cells)
    values = table.finish(flag_undefined_columns)
    if values.shape[1] == 1:
        imaginary = None if table.imaginary is None else table.imaginary.T
        return apply_index(Raw(values.T, imaginary, axes_known=True), source, str(path))
    if len(values) > 1:
        check_ending(values, path, body.unfinished_line)
    whole = Raw(values, table.imaginary)
    raw = _split_by_header(whole, body.titles, source, path) or split_numbers(
        whole, source, str(path)
    )
    return apply_index(raw, source, str(path))


def _parse_numeric_header(cells: list[str]) -> list[str] | None:
    """Return the cells if they are a header made of numbers, or else None.

    Examples are `cfg 0 1 2 3`, and `t 100 110 120` above a column for each configuration.
    """
    is_named = len(cells) > 3 and (cells[0][:1].isalpha() or not cells[0])
    cells = [cell.removesuffix(".0") for cell in cells] if is_named else cells
    numbers = cells[is_named:]
    if len(numbers) < 3 or not all(cell.isdecimal() and len(cell) < 12 for cell in numbers):
        return None
    steps = np.diff(list(map(int, numbers)))
    return cells if ((steps > 0) if is_named else (steps == 1)).all() else None


def _split_by_header(
    raw: Raw, titles: list[list[str]], source: FileSource, path: Path
) -> Raw | None:
    """Tell the slices from the configuration numbers by a header. Return None if none says how."""
    width = raw.values.shape[1]
    for title in reversed(titles):
        if (
            len(title) == width
            and parse_heading(title[0]).role == "time"
            and is_whole(raw.values[:, 0])
        ):
            # Time runs down the rows, and the headings after it name configurations.
            return drop_first_column(raw)
        headings = [_SLICE_HEADING.fullmatch(cell) for cell in title]
        slices = [match for match in headings if match]
        if len(slices) >= max(4, len(title) - 3):
            if not (np.diff([int(match[2]) for match in slices]) == 1).all():
                raise HltError(f"{path}: the header's slices do not rise by 1. Put them in order.")
            # A column of row names often has no heading.
            if width - len(title) not in (0, int(len(slices) == len(title))):
                raise HltError(f"{path}: the header has {len(title)} columns, the rows {width}.")
            start = width - len(title) + headings.index(slices[0])
            if start == 0 and source.config_column is not False:
                # Spreadsheets number every column, one of configuration numbers too.
                split = split_numbers(raw, source, str(path))
                if split.values.shape != raw.values.shape:
                    return split
            return replace(
                take_columns(raw, slice(start, start + len(slices))),
                numbers=drop_first_column(raw).numbers if start else None,
                first_time=None if slices[0][1] is None else int(slices[0][2]),
            )
        if len(title) == width and parse_heading(title[0]).role == "configuration":
            stated = source.model_copy(update={"config_column": source.config_column is not False})
            return split_numbers(raw, stated, str(path))
    return None
