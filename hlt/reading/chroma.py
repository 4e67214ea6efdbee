"""Read Chroma's hadspec XML. Its correlators already start at the source, and have their signs.

A correlator is known by its block, such as `Shell_Point_Wilson_Mesons`, its `gamma_value`,
`baryon_num` or `current_value`, its momentum, its quark masses and its place in the file. Each
`update_no` is a configuration.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from hlt import limits
from hlt.config.sources import FileSource
from hlt.errors import HltError
from hlt.reading.cells import Dialect
from hlt.reading.raw import Raw, apply_index, choose_entry
from hlt.text import open_text, read_head

_MEASUREMENTS = "Wilson_hadron_measurements"
_CORRELATORS = ("mesprop", "barprop", "vector_current", "axial_current")
_LABELS = ("Mass_1", "Mass_2", "gamma_value", "baryon_num", "current_value", "sink_mom")
_DEEPEST = 100
_MOST_TEXT = 2**20


class _Correlator(NamedTuple):
    name: str
    update: int
    line: int
    real: list[str]
    imaginary: list[str]


class _Collector:
    """A collector gathers correlators while the XML is parsed, piece by piece."""

    def __init__(self, path: Path) -> None:
        self.path, self.parser, self.correlators = path, expat.ParserCreate(), list[_Correlator]()
        self.parser.buffer_text = True
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype
        self.parser.StartElementHandler, self.parser.EndElementHandler = (
            self._open_element,
            self._close_element,
        )
        self.parser.CharacterDataHandler = self._add_text
        self._open: list[tuple[str, dict[str, str]]] = []
        self._parts: dict[str, list[str]] = {"re": [], "im": []}
        self._text, self._update, self._measurement = "", 0, -1

    def _refuse_doctype(self, *_: object) -> None:
        raise HltError(f"{self.path} has a DOCTYPE, which may define entities. Chroma writes none.")

    def _open_element(self, tag: str, _attributes: object) -> None:
        if len(self._open) > _DEEPEST:
            raise HltError(f"{self.path} nests its elements deeper than Chroma does.")
        self._measurement += bool(self._open) and self._open[-1][0] == _MEASUREMENTS
        if tag in _CORRELATORS:
            self._parts = {"re": [], "im": []}
        self._open.append((tag, {}))
        self._text = ""

    def _add_text(self, text: str) -> None:
        self._text += text
        if len(self._text) > _MOST_TEXT:
            raise HltError(f"{self.path}, line {self.parser.CurrentLineNumber} is far too long.")

    def _close_element(self, tag: str) -> None:
        """Keep what the element held: a number, a label, a configuration or a whole correlator."""
        self._open.pop()
        text, self._text = self._text.strip(), ""
        if tag in self._parts and len(self._parts[tag]) <= limits.SLICES:
            self._parts[tag].append(text)
        elif tag in _LABELS and self._open:
            self._open[-1][1][tag] = ",".join(text.split())
        elif tag == "update_no" and int(text) != self._update:
            self._update, self._measurement = int(text), -1
        elif tag in _CORRELATORS:
            words = [name for name, _ in self._open if re.search("(Meson|Baryon|_current)s", name)]
            words = [name for name, _ in self._open if name.endswith("_Currents")] + words
            words += [
                f"{key}={value}" for _, labels in self._open[::-1] for key, value in labels.items()
            ]
            name = " ".join([*words, f"measurement={max(self._measurement, 0)}"])
            real, line = self._parts["re"] or text.split(), self.parser.CurrentLineNumber
            self.correlators.append(_Correlator(name, self._update, line, real, self._parts["im"]))


def matches(path: Path) -> bool:
    """Return whether the file starts as XML does."""
    return re.match(r"\s*<(\?xml|!DOCTYPE|chroma|hadspec)", read_head(path)) is not None


def _parse_correlators(path: Path) -> Iterator[_Correlator]:
    """Yield every correlator in the file, with its numbers still as text."""
    collector = _Collector(path)
    with open_text(path) as stream:
        try:
            chunk, idle = stream.read(2**16).lstrip(), 0
            while chunk:
                collector.parser.Parse(chunk)
                idle = 0 if collector.correlators else idle + len(chunk)
                limits.check_padding(0, idle, str(path))
                yield from collector.correlators
                chunk, collector.correlators = stream.read(2**16), []
            collector.parser.Parse("", True)
        except expat.ExpatError as error:
            raise HltError(f"{path} is damaged or cut XML ({error}).") from None
    yield from collector.correlators


def entries(path: Path) -> list[str]:
    """Return the names of the file's correlators, which `select` can choose from."""
    return list(dict.fromkeys(correlator.name for correlator in _parse_correlators(path)))


def read(path: Path, source: FileSource, single: bool) -> Raw:
    """Read the selected correlator, with a row for each time that it occurs in the file."""
    wanted = choose_entry(entries(path), source.entry, str(path))
    rows, updates = [], []
    for correlator in (
        correlator for correlator in _parse_correlators(path) if correlator.name == wanted
    ):
        where, parts = f"{path}, the correlator that ends on line {correlator.line}", correlator[3:]
        rows.append([Dialect().numbers(part, where) for part in parts if part])
        if {len(part) for part in rows[-1]} != {len(rows[0][0])} or len(rows[-1]) != len(rows[0]):
            raise HltError(f"{where} lacks some of its numbers.")
        limits.check_shape(len(rows), len(correlator.real), str(path))
        updates.append(correlator.update)
    real, *imaginary = np.moveaxis(np.array(rows), 1, 0)
    numbers = np.array(updates) if len(rows) > 1 else None
    raw = Raw(real, imaginary[0] if imaginary else None, numbers, first_time=0, axes_known=True)
    return apply_index(replace(raw, attributes=tuple(wanted.split())), source, str(path))
