"""The terms of `data`, read and added."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hlt.config.settings import PrepareSettings
from hlt.config.sources import FileSource, SumSource, Term
from hlt.correlator.source_shift import shift_source_to_origin
from hlt.errors import HltError, warn
from hlt.reading.adding import Part, add
from hlt.reading.raw import Raw, take_columns
from hlt.reading.source import read_source

Terms = Sequence[tuple[FileSource, Raw]]
_OF_A_TERM = ("source_time", "wrap_sign", "direction")


def on_disk(source: FileSource, downloads: Path) -> FileSource:
    if not (source.url and source.sha256):
        return source
    from hlt.reading.download import download

    return source.model_copy(update={"path": [str(download(source.url, source.sha256, downloads))]})


def read_terms(data: FileSource | SumSource, downloads: Path, as_matrix: bool = False) -> Terms:
    """`as_matrix` takes two further axes of an array for operators, though they have no names."""
    sources = [on_disk(item, downloads) for item in data.files]
    if as_matrix:
        sources = [own.model_copy(update={"operators": own.operators or []}) for own in sources]
    return [(own, read_source(own)) for own in sources]


def is_rearranged(terms: Terms) -> bool:
    return any(getattr(term, key, None) is not None for term, _ in terms for key in _OF_A_TERM)


def summed(terms: Terms, settings: PrepareSettings) -> Raw:
    """If a term has a source or a direction of its own, each is first counted from its source."""
    stated = [(term, raw) for term, raw in terms if isinstance(term, Term)]
    if not stated:
        return terms[0][1]
    parts = [Part(f"term {k}", raw, term.factor) for k, (term, raw) in enumerate(stated, 1)]
    changes = [term.model_dump(include=set(_OF_A_TERM), exclude_none=True) for term, _ in stated]
    if not is_rearranged(terms):
        return add(parts)
    moved = []
    for part, change in zip(parts, changes, strict=True):
        try:
            raw, symptoms = shift_source_to_origin(
                part.raw, settings.model_copy(update={"direction": "forward"} | change)
            )
        except HltError as error:
            raise HltError(f"`data.sum`, {part.name}: {error}") from None
        for text in symptoms.values():
            warn(
                "source-of-term",
                f"`data.sum`, {part.name}: {text} Check its `source_time` and `wrap_sign`.",
            )
        moved.append(raw)
    starts = [raw.first_time or 0 for raw in moved]
    end = min(start + raw.values.shape[1] for start, raw in zip(starts, moved, strict=True))
    shared = [
        part._replace(raw=take_columns(raw, slice(max(starts) - start, max(end - start, 0))))
        for part, raw, start in zip(parts, moved, starts, strict=True)
    ]
    return replace(add(shared), first_time=max(starts), is_at_source=True)
