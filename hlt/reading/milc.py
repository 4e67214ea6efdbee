"""Read MILC's correlators: YAML blocks between `---` and `...`, each before `t re im` lines.

A block with `lattice_size` heads a run, and one with `correlator_key` a correlator. MILC has
already counted t from the offset of its input file, so `*_source_t0` is not applied again.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hlt import limits
from hlt.config.sources import FileSource
from hlt.errors import HltError
from hlt.reading.cells import Dialect, read_lines
from hlt.reading.raw import Raw, apply_index, choose_entry
from hlt.reading.table import Table, check_ending
from hlt.text import read_head

_KEY = "correlator_key"
_MOST_LINES = limits.SLICES + 200


@dataclass
class _Block:
    """A block starts on the line `number`, and has the keys `about` it and its numbered `rows`."""

    number: int
    about: dict[str, str] = field(default_factory=dict)
    rows: list[tuple[int, str]] = field(default_factory=list)
    is_open: bool = True
    """This is true until the `...` that ends the keys."""


def matches(path: Path) -> bool:
    return re.search(rf"^[ \t]{{0,80}}{_KEY}[ \t]*:", read_head(path), re.MULTILINE) is not None


def _parse_blocks(path: Path) -> Iterator[_Block]:
    """Yield every block of the file, with the lines that follow it."""
    block = None
    for line_number, line in read_lines(path):
        text = line.partition("#")[0].strip()
        if text == "---":
            yield from [block] if block else []
            block = _Block(line_number)
        elif block is None:
            continue
        elif len(block.about) + len(block.rows) > _MOST_LINES:
            raise HltError(f"{path}, line {block.number} starts a block that does not end.")
        elif not block.is_open:
            block.rows.append((line_number, line))
        elif text == "...":
            block.is_open = False
        # A list of sink operations has its brackets on separate lines.
        elif text.strip("{}[], "):
            key, colon, value = text.partition(":")
            if not colon:
                raise HltError(f"{path}, line {line_number} should be `key: value`, or `...`.")
            block.about[key.strip()] = value.strip().strip('"')
    yield from [block] if block else []


def _parse_correlators(path: Path) -> Iterator[_Block]:
    """Yield the blocks that hold a correlator, each with the `lattice_size` of its run."""
    size = ""
    for block in _parse_blocks(path):
        size = block.about.setdefault("lattice_size", size)
        if block.is_open or (block.rows and _KEY not in block.about):
            raise HltError(f"{path}, line {block.number}: this block is cut, or has no `{_KEY}`.")
        if _KEY in block.about:
            yield block


def entries(path: Path) -> list[str]:
    """Return the correlator keys that `select` can choose from."""
    return list(dict.fromkeys(block.about[_KEY] for block in _parse_correlators(path)))


def read(path: Path, source: FileSource, single: bool) -> Raw:
    """Read the selected correlator, with a row for each block that has its key."""
    wanted = choose_entry(entries(path), source.entry, str(path))
    table, first, unfinished = Table(path, Dialect()), None, None
    for block in (
        candidate for candidate in _parse_correlators(path) if candidate.about[_KEY] == wanted
    ):
        first, where = first or block, f"{path}, line {block.number}"
        if differing_keys := [
            key for key, value in first.about.items() if block.about.get(key) != value
        ]:
            raise HltError(
                f"{where}: {wanted} has another `{differing_keys[0]}` than at first. Split it off."
            )
        extent = int(re.findall(r"\d+", block.about["lattice_size"] or str(len(first.rows)))[-1])
        for t, (line_number, line) in enumerate(block.rows):
            cells = line.partition("#")[0].split()
            if len(cells) != 3 or cells[0] != str(t):
                raise HltError(f"{path}, line {line_number} should be `{t} re im`.")
            table.add(line_number, cells[1:])
            unfinished = None if line.endswith("\n") else line_number
        if len(block.rows) != extent:
            raise HltError(f"{where}: {wanted} has {len(block.rows)} of {extent} slices.")
        limits.check_shape(len(table.line_numbers) // extent, extent, str(path))
    real, imaginary = np.moveaxis(table.finish().reshape(-1, extent, 2), 2, 0)
    check_ending(imaginary, path, unfinished)
    about = tuple(f"{key}={value}" for key, value in (first.about if first else {}).items())
    raw = Raw(real, imaginary, first_time=0, axes_known=True, attributes=about)
    return apply_index(raw, source, str(path))
