"""Read HiRep's logs: `[MAIN][0]conf #12 mass=-0.600000 DEFAULT_SEMWALL TRIPLET g5= v0 v1 …`.

`conf #` only counts the loop of one job. The configuration is named before its correlators, as in
`Configuration from cnfg/run1_…n1200`: its run, then its number.
"""

import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hlt.config.sources import FileSource
from hlt.errors import HltError, warn
from hlt.reading.cells import Dialect, read_lines
from hlt.reading.raw import Raw, apply_index, choose_entry, group_replicas, take_rows
from hlt.reading.table import Table, check_ending
from hlt.text import read_head

_LINE = re.compile(r"conf\s+#(\d{1,15})\s+mass=(\S+)\s+([^=]+?)\s*=(.*)", re.DOTALL)
_CONFIGURATION = re.compile(r"Configuration\s+from\s+(.*)")
_RUN_AND_NUMBER = re.compile(r"(?:.*/)?([^/]*)n(\d{1,15})(?:\.[A-Za-z]\w*)?")
_SEARCHED_CHARACTERS = 2**21
_log = logging.getLogger(__name__)


class _Line(NamedTuple):
    number: int
    configuration: str
    """This is the configuration's file, or the job's counter where the log names none."""
    channel: str
    values: str


def matches(path: Path) -> bool:
    return _LINE.search(read_head(path, _SEARCHED_CHARACTERS)) is not None


def _parse_measurements(path: Path) -> Iterator[_Line]:
    """Yield each line of the log that holds a correlator, with its configuration and channel."""
    file = ""
    for line_number, line in read_lines(path):
        if match := _LINE.search(line):
            channel = " ".join([f"mass={match[2]}", *match[3].split()])
            yield _Line(line_number, file or f"#{match[1]}", channel, match[4])
        elif match := _CONFIGURATION.search(line):
            file = match[1].strip()


def entries(path: Path) -> list[str]:
    """Return the channels that `select` can choose from, each with its quark mass."""
    return list(dict.fromkeys(line.channel for line in _parse_measurements(path)))


def read(path: Path, source: FileSource, single: bool) -> Raw:
    """Read the selected channel, with a row for each configuration and a replica for each run."""
    wanted = choose_entry(entries(path), source.entry, str(path))
    table, files, seen, unfinished = Table(path, Dialect()), [], set(), None
    for line in _parse_measurements(path):
        seen.add(line.configuration)
        if line.channel == wanted:
            table.add(line.number, line.values.split())
            files.append(line.configuration)
            unfinished = None if line.values.endswith("\n") else line.number
    if missing := seen - set(files):
        warn(
            "missing-channel",
            f"{path.name}: configuration {min(missing)} has other channels, but not {wanted}. "
            "Measure it again, or remove its lines.",
        )
    values = table.finish()
    if values.shape[1] < 2:
        raise HltError(f"{path}: the lines of {wanted} hold no correlator.")
    check_ending(values, path, unfinished)
    raw = Raw(values, first_time=0, axes_known=True, attributes=tuple(wanted.split()))
    named = [match for file in files if (match := _RUN_AND_NUMBER.fullmatch(file))]
    if len(named) == len(files):
        raw = replace(raw, numbers=np.array([int(match[2]) for match in named]))
        raw = group_by_run(raw, [match[1] for match in named])
    return apply_index(raw, source, str(path))


def group_by_run(raw: Raw, runs: list[str]) -> Raw:
    """Return the data with a replica for each run, unless the rows of the runs take turns.

    `runs` names the run of each row. Rows that a restarted job has repeated are dropped.
    """
    assert raw.numbers is not None
    first: dict[tuple[str, int, bytes], int] = {}
    for row, run in enumerate(runs):
        first.setdefault((run, int(raw.numbers[row]), raw.values[row].tobytes()), row)
    if len(first) < len(runs):
        _log.info("Dropped %d measurements that repeat earlier ones.", len(runs) - len(first))
    raw = take_rows(raw, np.array(list(first.values())))
    grouped = group_replicas(raw, [run for run, _, _ in first])
    return grouped if len(grouped.replicas or ()) == len(set(runs)) else raw
