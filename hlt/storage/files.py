"""Write a file so that a kill or a full disk leaves the earlier one, and never a part of it."""

import csv
import errno
import io
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from hlt.errors import HltError

_written: ContextVar[list[Path]] = ContextVar("written")
_is_blind = ContextVar("is_blind", default=False)


@contextmanager
def recording_writes(is_blind: bool = False) -> Iterator[list[Path]]:
    """Collect the path of each file that is written within this context.

    If it `is_blind`, each CSV file says so in a last column, and each TeX file in a comment.
    """
    token, blind = _written.set([]), _is_blind.set(is_blind)
    try:
        yield _written.get()
    finally:
        _written.reset(token)
        _is_blind.reset(blind)


def write_file(path: Path, content: bytes | memoryview | str) -> None:
    """Write a file under another name, and rename it once it is whole and on the disk."""
    partial = path.with_name(f".{path.name}.partial")
    if _is_blind.get() and path.suffix == ".tex":
        content = f"% BLIND: these numbers have a secret factor.\n{content!s}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
        _written.get([]).append(path)
    except OSError as error:
        if partial.is_file():
            partial.unlink()
        raise HltError(describe_failure(error, path)) from None


def describe_failure(error: OSError, path: object) -> str:
    """Return the message for a file that could not be written."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"The disk is full, so {path} was not written. Free some space and run again."
    return f"{path} cannot be written: {error.strerror}."


def _format_cell(value: Any) -> str:
    """Return a value as a cell of a CSV file: a flag as 0 or 1, and None as nothing."""
    if isinstance(value, float):
        return float.__repr__(value)
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, str):
        # A spreadsheet would run text that starts like a formula.
        return f"'{value}" if value.lstrip().startswith(tuple("=+-@")) else value
    return str(value) if isinstance(value, int | np.integer) else repr(float(value))


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a CSV file with one header line, no comments, and numbers at full precision."""
    if _is_blind.get():
        header, rows = [*header, "blind"], ([*row, True] for row in rows)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(map(_format_cell, row) for row in rows)
    write_file(path, text.getvalue())


def write_columns(path: Path, blocks: Sequence[Mapping[str, Any]]) -> None:
    """Write a CSV file from blocks of rows, each given as its columns by name.

    A single value stands for a whole column. A column that is None in every block is left out.
    """
    header = [
        name
        for name in dict.fromkeys(name for block in blocks for name in block)
        if any(block.get(name) is not None for block in blocks)
    ]
    rows: list[Sequence[Any]] = []
    for block in blocks:
        columns: list[Any] = [block.get(name) for name in header]
        length = max((len(column) for column in columns if np.ndim(column)), default=1)
        rows += zip(
            *(column if np.ndim(column) else [column] * length for column in columns), strict=True
        )
    write_csv(path, header, rows)
