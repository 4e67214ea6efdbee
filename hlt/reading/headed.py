"""Read a table under a header, without the columns that hold no data: row counts, and labels."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from hlt.config.sources import FileSource
from hlt.errors import HltError
from hlt.headings import Heading, parse_heading
from hlt.reading.cells import Body, is_nan, is_number, is_whole_number
from hlt.reading.raw import choose_entry, refuse_select

_SAMPLE_LINES = 200


class Headed(Body):
    """This body yields the data lines without their columns of row counts and of labels.

    Labels that differ between lines, such as channels or momenta, name several correlators, of
    which `select` picks one. `names` are headings that count in place of the file's.
    """

    def __init__(self, path: Path, names: Sequence[str] | None = None) -> None:
        super().__init__(path)
        self._names = names
        self._wanted: str | None = None
        self.dropped: set[int] = set()
        """These columns of the file, counted from 0, are left out of the rows."""
        self.headings: list[Heading] = []
        """The other columns have these headings, once a line was read, if there are any."""

    def entries(self) -> list[str]:
        """Return the names that the labels give, or none if they differ on every line."""
        tags = []
        for _, tag, _ in self._read_tagged_lines():
            if not tag:
                return []
            tags.append(tag)
        return [] if len(set(tags)) == len(tags) > 5 else list(dict.fromkeys(tags))

    def select(self, source: FileSource) -> None:
        """Keep to the lines of the entry that `select` names, or refuse it if none has a name."""
        if known := self.entries():
            hint = " If a label numbers the configurations, call it `cfg` in `columns`."
            self._wanted = choose_entry(
                known, source.entry, str(self.path), hint * (len(known) > 9)
            )
        else:
            refuse_select(source, str(self.path))

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        return (
            (line_number, cells)
            for line_number, tag, cells in self._read_tagged_lines()
            if self._wanted in (None, tag)
        )

    def _read_tagged_lines(self) -> Iterator[tuple[int, str, list[str]]]:
        """Yield each line's number, the name that its labels give, and its other cells."""
        content = super().__iter__()
        head = list(islice(content, _SAMPLE_LINES))
        width = len(head[:2][-1][1])
        sample = [cells for _, cells in head if len(cells) == width]
        if self._names and len(self._names) != width:
            raise HltError(f"{self.path} has {width} columns, but {len(self._names)} are named.")
        headings = list(map(parse_heading, self._names or self.find_header(width)))
        labels = _find_labels(headings, sample)
        self.dropped = dropped = {*labels, *[0] * _counts_lines(headings, sample)}
        self.headings = [heading for k, heading in enumerate(headings) if k not in dropped]
        if dropped:
            self.titles.append([heading.text for heading in self.headings])
        tags = {k: lead for k, lead in labels.items() if lead is not None}
        for line_number, cells in chain(head, content):
            if dropped and len(cells) == width:
                tag = " ".join(lead + cells[k] for k, lead in tags.items())
                yield line_number, tag, [cell for k, cell in enumerate(cells) if k not in dropped]
            else:
                yield line_number, self._wanted or "?" * bool(tags), cells


def _is_text(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and not is_number(cell) and not is_nan(cell)


def _find_labels(headings: list[Heading], sample: list[list[str]]) -> dict[int, str | None]:
    """Return the columns of labels, each with what precedes its cell in a name, such as "px=".

    Text is a label. Beside a column of times, so are whole numbers under an unknown heading that
    stand before the value. None marks text that names no correlator, such as a file's.
    """
    roles, labels = [heading.role for heading in headings], dict[int, str | None]()
    is_whole = [all(is_whole_number(cells[k]) for cells in sample) for k in range(len(roles))]
    reals = [k for k, whole in enumerate(is_whole) if not whole and not _is_text(sample[0][k])]
    value = next((k for k in reals if not roles[k]), 0)
    # Beside `j`, the column `i` numbers operators, and not configurations.
    operator = "i" if any(heading.name == "j" for heading in headings) else None
    for k, (text, role, name, _) in enumerate(headings):
        is_steady = is_whole[k] or sample[0][k] == sample[:2][-1][k]
        is_label = (role == "label" or name == operator) and is_steady
        if all(_is_text(cells[k]) for cells in sample[:2]):
            labels[k] = None if role in ("skip", "configuration") else ""
        elif "time" in roles and (is_label or (not role and k < value)):
            labels[k] = "".join(text.split()) + "="
    return labels


def _counts_lines(headings: list[Heading], sample: list[list[str]]) -> bool:
    """Return whether the first column merely counts the lines, judged by the first two.

    Such a column has no name, and moves on where the configuration does not.
    """
    roles, (first, second) = [heading.role for heading in headings], (sample * 2)[:2]
    if "time" not in roles[1:] or first[0] == second[0]:
        return False
    time, is_unnamed = roles.index("time"), roles[0] == "skip" or headings[0].name == "index"
    return is_unnamed and (first[time] != second[time] or "configuration" in roles[1:])
