"""Read the pieces that `data` names: one file, the terms of a sum, or the inputs of a formula."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hlt.config.derived import FormulaSource, InMemory, Input, SumSource
from hlt.config.settings import PrepareSettings
from hlt.config.sources import FileSource
from hlt.correlator.source_shift import shift_source_to_origin
from hlt.errors import HltError, warn, within
from hlt.reading.adding import Part, align_parts
from hlt.reading.raw import Raw, inherit_gaps
from hlt.reading.source import read_source

SOURCE_KEYS = {"source_time", "wrap_sign", "direction"}
"""A term or an input may state these settings for itself, apart from the ensemble."""


class Pieces(NamedTuple):
    """These are the settings under `data`, with the rows of each piece that they name."""

    data: FileSource | SumSource | FormulaSource
    rows: dict[str, Raw]
    """The key is the name of an input, or the position of a term."""


def fetch_if_remote(source: FileSource, downloads: Path) -> FileSource:
    """Return the source with a local `path`, after a download if it has a `url`."""
    if not (source.url and source.sha256):
        return source
    from hlt.reading.download import download

    return source.model_copy(update={"path": [str(download(source.url, source.sha256, downloads))]})


def read_pieces(
    data: FileSource | SumSource | FormulaSource,
    downloads: Path,
    as_matrix: bool = False,
    arrays: Mapping[str, Raw] = {},
) -> Pieces:
    """Read each piece of `data`. `arrays` has those that the library was given in memory.

    `as_matrix` takes two further axes of an array for operators, though they have no names.
    """

    def read(source: FileSource, **defaults: object) -> Raw:
        defaults |= {"operators": []} if as_matrix else {}
        unset = {key: value for key, value in defaults.items() if getattr(source, key) is None}
        return read_source(fetch_if_remote(source, downloads).model_copy(update=unset))

    if not isinstance(data, FormulaSource):
        return Pieces(data, {str(k): read(source) for k, source in enumerate(data.files, 1)})
    rows, as_matrix = {}, as_matrix or bool(data.operators)
    for name, entry in data.used.items():
        with within(f"input `{name}`"):
            if isinstance(entry, InMemory):
                if entry.in_memory not in arrays:
                    raise HltError("`in_memory` stands for an array of the library. Give a `path`.")
                rows[name] = arrays[entry.in_memory]
            elif isinstance(entry, Input):
                # An operator's values do not fall with time, and so do not show their axes.
                axes = {"transpose": False} if name in data.correlated else {}
                hole, sources = data.expand(entry)
                parts = [read(source, **axes) for source in sources]
                rows[name] = _stack_operators(parts, data, hole) if hole else parts[0]
    return Pieces(data, rows)


def _stack_operators(parts: list[Raw], data: FormulaSource, hole: str) -> Raw:
    """Return one correlator for each operator as a matrix of one column for `{i}`, or one row."""
    names = data.operators or ()
    lead, ordered = align_parts([Part(*named) for named in zip(names, parts, strict=True)])
    matrix = np.stack([raw.complex_values for raw in ordered], axis=-1)
    matrix = matrix[..., None] if hole == "{i}" else matrix[..., None, :]
    return inherit_gaps(replace(lead, imaginary=None, matrix=matrix), ordered)


def states_a_source(source: object, raw: Raw) -> bool:
    """Return whether a piece has sources in its file, or states one of `SOURCE_KEYS`."""
    stated = (getattr(source, key, None) is not None for key in SOURCE_KEYS)
    return raw.sources is not None or any(stated)


def count_from_source(part: Part, source: object, settings: PrepareSettings) -> Part:
    """Return a piece with its source at t = 0. The ensemble's `direction` is not applied."""
    stated = {key: getattr(source, key, None) for key in SOURCE_KEYS}
    changes = {"direction": "forward"} | {k: v for k, v in stated.items() if v is not None}
    with within(part.name):
        raw, symptoms = shift_source_to_origin(part.raw, settings.model_copy(update=changes))
    for text in symptoms.values():
        warn("source-of-term", f"{part.name}: {text} Check its `source_time` and `wrap_sign`.")
    return part._replace(raw=raw)
