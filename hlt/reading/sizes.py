"""Estimate how much memory a source will take to read, from headers alone."""

import math
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hlt import limits
from hlt.config.sources import FileSource
from hlt.reading.matrices import expand_entries
from hlt.reading.paths import expand

_WORTH_A_LOOK = 20 * 2**20
_SAMPLE_CHARACTERS = 2**21
_CHARACTERS_PER_VALUE = 12


class Size(NamedTuple):
    """A source has these three sizes, all in bytes."""

    stored: float
    """This much is read from disk, if only for its hash."""
    selected: float
    """The selected correlator takes this much, in doubles."""
    parsed: float
    """This much is held at once, for a format that is parsed whole."""


def estimate_size(source: FileSource) -> Size:
    """Estimate the sizes of a source. Small files are not opened, and count as selected whole."""
    if source.has_pattern:
        first, count = expand_entries(source)[0, 0], len(source.operators or ()) ** 2
        entry_size = estimate_size(first)
        stored = entry_size.stored * (1 if first.path == source.path else count)
        return Size(
            stored,
            min(count * entry_size.selected, 2 * stored, 16 * limits.VALUES),
            entry_size.parsed,
        )
    stored = selected = parsed = 0.0
    for pattern in source.path:
        files = [path for path in expand(pattern) if path.is_file()]
        on_disk = sum(path.stat().st_size for path in files)
        share, held = 1.0, 0.0
        if on_disk > _WORTH_A_LOOK:
            # Whatever is wrong with the file, it is for the step that reads it to say.
            with suppress(Exception):
                values, held = _estimate_from_header(files[0], source, single=len(files) > 1)
                share = 8 * values / files[0].stat().st_size
        stored, selected, parsed = stored + on_disk, selected + share * on_disk, max(parsed, held)
    selected *= len(source.select) if isinstance(source.select, list) else 1
    return Size(stored, min(selected, 16 * limits.VALUES), parsed)


def _estimate_from_header(path: Path, source: FileSource, single: bool) -> tuple[float, float]:
    """Return the number of selected values in a file, and the bytes held to get at them."""
    from hlt.reading import formats, hdf5, numpy_files
    from hlt.reading.raw import resolve_index
    from hlt.text import open_text, unpacked_size

    format_name = source.format or formats.detect_format(path)
    if format_name in ("hdf5", "jld2", "triqs", "npy", "npz"):
        reader = numpy_files if format_name in ("npy", "npz") else hdf5
        shape, width = reader.read_layout(path, source)
        key = resolve_index(shape, source.index, "", 1 if single else 2)
        pairs = zip(shape, key, strict=True)
        count = math.prod(
            len(range(length)[part]) for length, part in pairs if isinstance(part, slice)
        )
        return count * max(width / 8, 1), math.prod(shape) * width * (format_name == "npz")
    size, share = unpacked_size(path), 1.0
    if format_name == "pyerrors":
        return size / _CHARACTERS_PER_VALUE, 5 * size
    if source.entry:
        with open_text(path) as stream:
            lines = stream.read(_SAMPLE_CHARACTERS).splitlines()
        words = source.entry.split()
        selected_characters = sum(
            len(line) for line in lines if all(word in line for word in words)
        )
        # A file may be sorted by its tags, and then its start says nothing.
        share = selected_characters / sum(map(len, lines)) or 1.0
    return share * size / _CHARACTERS_PER_VALUE, 0.0
