"""HiRep's logs: `[MAIN][0]conf #12 mass=-0.600000 DEFAULT_SEMWALL TRIPLET g5= v0 v1 …`.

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
from hlt.reading.cells import Dialect, lines
from hlt.reading.raw import Raw, choose, pick, take_rows, with_replicas
from hlt.reading.table import Table, check_ending
from hlt.text import head_of

_LINE = re.compile(r"conf\s+#(\d{1,15})\s+mass=(\S+)\s+([^=]+?)\s*=(.*)", re.DOTALL)
_CONFIGURATION = re.compile(r"Configuration\s+from\s+(.*)")
_RUN_AND_NUMBER = re.compile(r"(?:.*/)?([^/]*)n(\d{1,15})(?:\.[A-Za-z]\w*)?")
_SEARCHED_CHARACTERS = 2**21
_log = logging.getLogger(__name__)


class _Line(NamedTuple):
    number: int
    configuration: str
    """Its file, or the counter where the log names none."""
    channel: str
    values: str


def matches(path: Path) -> bool:
    return _LINE.search(head_of(path, _SEARCHED_CHARACTERS)) is not None


def _measurements(path: Path) -> Iterator[_Line]:
    file = ""
    for number, line in lines(path):
        if match := _LINE.search(line):
            channel = " ".join([f"mass={match[2]}", *match[3].split()])
            yield _Line(number, file or f"#{match[1]}", channel, match[4])
        elif match := _CONFIGURATION.search(line):
            file = match[1].strip()


def entries(path: Path) -> list[str]:
    return list(dict.fromkeys(line.channel for line in _measurements(path)))


def read(path: Path, source: FileSource, single: bool) -> Raw:
    channels = entries(path)
    wanted = channels[choose(channels, source.entry, str(path))]
    table, files, seen, unfinished = Table(path, Dialect()), [], set(), None
    for line in _measurements(path):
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
    raw = Raw(values, first_time=0, axes_known=True)
    named = [match for file in files if (match := _RUN_AND_NUMBER.fullmatch(file))]
    if len(named) == len(files):
        raw = replace(raw, numbers=np.array([int(match[2]) for match in named]))
        raw = by_run(raw, [match[1] for match in named])
    return pick(raw, source, str(path))


def by_run(raw: Raw, runs: list[str]) -> Raw:
    """Given the run of each row: a replica for each, unless they take turns.

    A restarted job repeats some rows.
    """
    assert raw.numbers is not None
    first: dict[tuple[str, int, bytes], int] = {}
    for row, run in enumerate(runs):
        first.setdefault((run, int(raw.numbers[row]), raw.values[row].tobytes()), row)
    if len(first) < len(runs):
        _log.info("Dropped %d measurements that repeat earlier ones.", len(runs) - len(first))
    raw = take_rows(raw, np.array(list(first.values())))
    grouped = with_replicas(raw, [run for run, _, _ in first])
    return grouped if len(grouped.replicas or ()) == len(set(runs)) else raw
