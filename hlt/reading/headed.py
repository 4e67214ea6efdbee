"""A table under a header, without its columns that hold no data: row labels, and text."""

from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from hlt.reading.cells import CONFIGURATION_HEADING, Body, is_nan, is_number
from hlt.reading.raw import choose

TIME_HEADINGS = {"t", "time", "x0", "tau", "timeslice", "t/a"}
_UNNAMED = ("", "unnamed: 0", "index")


class Headed(Body):
    """Text that differs between lines names several correlators, of which `select` picks one."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._wanted: str | None = None
        self.dropped: set[int] = set()
        """The file's columns that the rows lack, from 0."""

    def entries(self) -> list[str]:
        tags = []
        for _, tag, _ in self._tagged():
            if not tag:
                return []
            tags.append(tag)
        return [] if len(set(tags)) == len(tags) > 5 else list(dict.fromkeys(tags))

    def select(self, entry: str | None) -> bool:
        """Whether there is anything to select from."""
        if known := self.entries():
            self._wanted = known[choose(known, entry, str(self.path))]
        return bool(known)

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        return ((n, cells) for n, tag, cells in self._tagged() if self._wanted in (None, tag))

    def _tagged(self) -> Iterator[tuple[int, str, list[str]]]:
        content = super().__iter__()
        head = list(islice(content, 2))
        first, second = head[0][1], head[-1][1]
        header = header_of(self.titles, first) if len(first) == len(second) else []
        names = [name.lower() for name in header]
        texts = [k for k in range(len(names)) if _is_text(first[k]) and _is_text(second[k])]
        self.dropped = dropped = {*texts, *[0] * _counts_lines(names, first, second)}
        tags = [k for k in texts if not CONFIGURATION_HEADING.match(names[k]) and names[k]]
        if dropped:
            self.titles.append([name for k, name in enumerate(header) if k not in dropped])
        for number, cells in chain(head, content):
            if dropped and len(cells) == len(first):
                tag = " ".join(cells[k] for k in tags)
                yield number, tag, [cell for k, cell in enumerate(cells) if k not in dropped]
            else:
                yield number, self._wanted or "?" * bool(tags), cells


def _is_text(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and not is_number(cell) and not is_nan(cell)


def header_of(titles: list[list[str]], cells: list[str]) -> list[str]:
    """R gives the column of row labels no heading."""
    for title in reversed(titles):
        if len(title) == len(cells):
            return title
        if len(title) == len(cells) - 1 and TIME_HEADINGS & {name.lower() for name in title}:
            return ["", *title]
    return []


def _counts_lines(names: list[str], first: list[str], second: list[str]) -> bool:
    """An unnamed first column that moves on where the configuration does not."""
    time = next((k for k, name in enumerate(names) if name in TIME_HEADINGS), 0)
    if not time or names[0] not in _UNNAMED or first[0] == second[0]:
        return False
    return first[time] != second[time] or any(map(CONFIGURATION_HEADING.match, names[1:]))
