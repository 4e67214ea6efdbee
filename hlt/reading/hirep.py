"""HiRep's logs: `[MAIN][0]conf #12 mass=-0.600000 DEFAULT_SEMWALL TRIPLET g5= v0 v1 …`."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hlt.config.sources import FileSource
from hlt.errors import HltError, warn
from hlt.reading.cells import Dialect, Table, check_ending, lines
from hlt.reading.raw import Raw, choose, pick
from hlt.text import open_text

_LINE = re.compile(r"conf\s+#(\d{1,15})\s+mass=(\S+)\s+([^=]+?)\s*=(.*)", re.DOTALL)
_SEARCHED_CHARACTERS = 2**21


def matches(path: Path) -> bool:
    with open_text(path) as stream:
        return _LINE.search(stream.read(_SEARCHED_CHARACTERS)) is not None


def _measurements(path: Path) -> Iterator[tuple[int, int, str, str]]:
    """The line number, configuration, channel and values of each correlator line."""
    for number, line in lines(path):
        if match := _LINE.search(line):
            yield number, int(match[1]), " ".join([f"mass={match[2]}", *match[3].split()]), match[4]


def entries(path: Path) -> list[str]:
    return list(dict.fromkeys(channel for _, _, channel, _ in _measurements(path)))


def read(path: Path, source: FileSource, single: bool) -> Raw:
    channels = entries(path)
    wanted = channels[choose(channels, source.select, str(path))]
    table, numbers, seen, unfinished = Table(path, Dialect()), [], set(), None
    for number, configuration, channel, text in _measurements(path):
        seen.add(configuration)
        if channel == wanted:
            table.add(number, text.split())
            numbers.append(configuration)
            unfinished = None if text.endswith("\n") else number
    if missing := seen - set(numbers):
        warn(f"{path.name}: configuration {min(missing)} has other channels, but not {wanted}.")
    values = table.finish()
    if values.shape[1] < 2:
        raise HltError(f"{path}: the lines of {wanted} hold no correlator.")
    check_ending(values, path, unfinished)
    return pick(
        Raw(values, numbers=np.array(numbers), first_time=0, axes_known=True), source, str(path)
    )
