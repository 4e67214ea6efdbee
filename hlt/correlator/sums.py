"""Read the terms of `data`, and add them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hlt.config.settings import PrepareSettings
from hlt.config.sources import FileSource, SumSource, Term
from hlt.correlator.source_shift import shift_source_to_origin
from hlt.errors import HltError, warn
from hlt.reading.adding import Part, add_parts
from hlt.reading.raw import Raw, take_columns
from hlt.reading.source import read_source

Terms = Sequence[tuple[FileSource, Raw]]
_SOURCE_KEYS = ("source_time", "wrap_sign", "direction")
"""A term may state these settings for itself, apart from the ensemble."""


def fetch_if_remote(source: FileSource, downloads: Path) -> FileSource:
    """Return the source with a local `path`, after a download if it has a `url`."""
    if not (source.url and source.sha256):
        return source
    from hlt.reading.download import download

    return source.model_copy(update={"path": [str(download(source.url, source.sha256, downloads))]})


def read_terms(data: FileSource | SumSource, downloads: Path, as_matrix: bool = False) -> Terms:
    """Read each term of `data`, and return it with its settings. A single file is one term.

    `as_matrix` takes two further axes of an array for operators, though they have no names.
    """
    sources = [fetch_if_remote(term, downloads) for term in data.files]
    if as_matrix:
        sources = [
            source.model_copy(update={"operators": source.operators or []}) for source in sources
        ]
    return [(source, read_source(source)) for source in sources]


def is_rearranged(terms: Terms) -> bool:
    """Return whether any term has sources, or states a `wrap_sign` or a `direction`."""
    return any(
        raw.sources is not None or getattr(term, key, None) is not None
        for term, raw in terms
        for key in _SOURCE_KEYS
    )


def sum_terms(terms: Terms, settings: PrepareSettings) -> Raw:
    """Return Σ factor·C over the terms, configuration by configuration.

    If any term states a source or a direction, each is first counted from its source, and the sum
    has the slices that all of them share.
    """
    stated = [(term, raw) for term, raw in terms if isinstance(term, Term)]
    if not stated:
        return terms[0][1]
    parts = [Part(f"term {k}", raw, term.factor) for k, (term, raw) in enumerate(stated, 1)]
    changes = [term.model_dump(include=set(_SOURCE_KEYS), exclude_none=True) for term, _ in stated]
    if not is_rearranged(terms):
        return add_parts(parts)
    shifted = []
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
        shifted.append(raw)
    starts = [raw.first_time or 0 for raw in shifted]
    end = min(start + raw.values.shape[1] for start, raw in zip(starts, shifted, strict=True))
    shared = [
        part._replace(raw=take_columns(raw, slice(max(starts) - start, max(end - start, 0))))
        for part, raw, start in zip(parts, shifted, starts, strict=True)
    ]
    return replace(add_parts(shared), first_time=max(starts), is_at_source=True)
