"""Text or CSV with a row for each measurement, with or without configuration numbers."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hlt.arrays import Floats
from hlt.config.sources import FileSource
from hlt.errors import HltError
from hlt.reading.cells import CONFIGURATION_HEADING, Body, Table, check_ending
from hlt.reading.raw import Raw, index_key, refuse_select

_SLICE_HEADING = re.compile(r"[^\d\s]{0,8}?(\d{1,4})\W?")


def matches(path: Path) -> bool:
    return True


def entries(path: Path) -> list[str]:
    return []


def read(path: Path, source: FileSource, single: bool) -> Raw:
    refuse_select(source, str(path))
    body = Body(path)
    table, header_start = Table(path, body.dialect), None
    for position, (number, cells) in enumerate(body):
        if position == 0 and (header_start := _slice_header(cells)) is not None:
            body.titles = [cells]
        else:
            table.add(number, cells)
    values = table.finish()
    if len(values) > 1 and values.shape[1] > 1:
        check_ending(values, path, body.unfinished_line)
    if values.shape[1] == 1:
        return Raw(values.T, axes_known=True)

    _check_headings(body.titles, values.shape[1], path)
    numbers = None
    if _has_numbers(values, body.titles, source, path):
        numbers, values = values[:, 0].astype(np.int64), values[:, 1:]
    raw = pick(Raw(values, numbers=numbers, first_time=header_start), source, str(path))
    if numbers is not None and source.index is None and _looks_like_labels(raw.values):
        raise HltError(
            f"{path}: column 2 holds whole numbers, like a second label. Leave it out with "
            '`index: [":", "1:"]` under `data`, or keep it with `index: [":", ":"]`.'
        )
    return raw


def pick(raw: Raw, source: FileSource, where: str) -> Raw:
    """Apply `index` to a table that is already in memory."""
    rows, columns = index_key(raw.values.shape, source.index, where)
    if not isinstance(rows, slice) or not isinstance(columns, slice):
        raise HltError(f'{where} has two axes, so `index` takes two ranges, as in [":", "1:"].')
    whole = rows == slice(None)
    return replace(
        raw,
        values=raw.values[rows, columns],
        imaginary=None if raw.imaginary is None else raw.imaginary[rows, columns],
        numbers=None if raw.numbers is None else raw.numbers[rows],
        replicas=raw.replicas if whole else None,
        first_time=None if columns.start else raw.first_time,
    )


def _slice_header(cells: list[str]) -> int | None:
    """The first slice, if this row is a header such as `cfg 0 1 2 3`."""
    numbered = cells[1:] if len(cells) > 3 and not cells[0].isdecimal() else cells
    if len(numbered) < 3 or not all(cell.isdecimal() and len(cell) < 6 for cell in numbered):
        return None
    start = int(numbered[0])
    return start if list(map(int, numbered)) == list(range(start, start + len(numbered))) else None


def _check_headings(titles: list[list[str]], width: int, path: Path) -> None:
    """Where a header numbers the slices, as in `t0 t1 t2`, the columns must be just those."""
    for title in titles:
        slices = [int(match[1]) for cell in title if (match := _SLICE_HEADING.fullmatch(cell))]
        if len(slices) < max(4, len(title) - 2):
            continue
        if not (np.diff(slices) == 1).all():
            raise HltError(f"{path}: the header's slices do not rise by 1. Put them in order.")
        # A column of row names often has no heading.
        if width - len(title) not in (0, int(len(slices) == len(title))):
            raise HltError(f"{path}: the header has {len(title)} columns, but the rows {width}.")


def _looks_like_labels(values: Floats) -> bool:
    """Whether the first column is mostly small whole numbers that vary, and the last is not."""
    first, last = values[:, 0], values[:, -1]
    whole = np.mean((first == np.round(first)) & (np.abs(first) < 1e15)) > 0.5
    precise = values[:, min(2, values.shape[1] - 1)]
    coarse = np.mean(precise == np.round(precise)) > 0.05 and np.abs(first).min() > 1e4
    return bool(whole and np.ptp(first) > 0 and not coarse and (last != np.round(last)).any())


def _has_numbers(values: Floats, titles: list[list[str]], source: FileSource, path: Path) -> bool:
    first = values[:, 0]
    whole = bool((first == np.round(first)).all() and np.abs(first).max() < 1e15)
    if source.config_column is not None:
        if source.config_column and not whole:
            raise HltError(f"{path}: `config_column` is set, but column 1 is not whole numbers.")
        return source.config_column
    headers = [title for title in titles if len(title) == values.shape[1]]
    if whole and any(CONFIGURATION_HEADING.match(header[0]) for header in headers):
        return True
    rising = np.mean(np.diff(first) > 0) if len(first) > 1 else 0.0
    if whole and ((rising == 1 and len(first) > 5) or (rising > 0.85 and len(first) > 20)):
        return True
    if _looks_like_labels(values):
        raise HltError(
            f"{path}: column 1 may hold configuration numbers or C(0). "
            "Set `config_column: true` or `false` under `data`."
        )
    return False
