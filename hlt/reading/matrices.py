"""Read a matrix of correlators from one dataset, tag or file for each entry."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from hlt import limits
from hlt.config.sources import FileSource
from hlt.errors import listing, warn
from hlt.reading.adding import Part, align_parts
from hlt.reading.paths import expand
from hlt.reading.raw import NotFound, Raw, inherit_gaps


def expand_entries(source: FileSource) -> dict[tuple[int, int], FileSource]:
    """Return the source of each entry (i, j), with operators in place of `{i}` and `{j}`.

    An entry is left out if its files are missing while those of (j, i) exist. So is a missing
    diagonal entry, if its operator has files with the first one.
    """
    names = source.operators or []
    sources = {
        (i, j): source.fill_in({"{i}": names[i], "{j}": names[j]})
        for i, j in product(range(len(names)), repeat=2)
    }
    is_there = {
        pair: any(file.exists() for path in entry.path for file in expand(path)[:1])
        for pair, entry in sources.items()
    }

    def can_be_spared(i: int, j: int) -> bool:
        return is_there[j, i] or (i == j and (is_there[0, i] or is_there[i, 0]))

    return {
        (i, j): entry
        for (i, j), entry in sources.items()
        if is_there[i, j] or not can_be_spared(i, j)
    }


def list_paths(source: FileSource) -> list[str]:
    """Return the paths or globs of a source, with operators in place of `{i}` and `{j}`."""
    if not any("{i}" in path for path in source.path) or not source.has_pattern:
        return source.path
    return list(
        dict.fromkeys(path for entry in expand_entries(source).values() for path in entry.path)
    )


def read_entries(source: FileSource, read: Callable[[FileSource], Raw]) -> Raw:
    """Read each entry with `read`, and return the matrix with its rows matched by configuration.

    An entry that is missing stays 0, and the entry (j, i) later stands for both. Without its
    diagonal entry, an operator after the first still gets its overlaps from the rest of its row.
    """
    names, parts, lacking = source.operators or [], {}, set()
    for (i, j), entry in expand_entries(source).items():
        try:
            parts[i, j] = Part(f"the entry [{names[i]}, {names[j]}]", read(entry))
        except NotFound:
            if (i, j) == (0, 0) or (j, i) in lacking:
                raise
            lacking.add((i, j))
        rows, slices = parts[0, 0].raw.values.shape
        limits.check_matrix(rows, slices, len(names), source.path[0])
    if bare := [name for k, name in enumerate(names) if (k, k) not in parts]:
        warn(
            "no-diagonal",
            f"There is no diagonal entry for {listing(bare)}. Such an operator gets its overlaps "
            "with the levels, and takes no other part.",
        )
    lead, entries = align_parts(list(parts.values()))
    is_complex = any(raw.imaginary is not None for raw in entries)
    matrix = np.zeros(
        (*lead.values.shape, len(names), len(names)), complex if is_complex else float
    )
    for (i, j), raw in zip(parts, entries, strict=True):
        matrix[:, :, i, j] = raw.complex_values
    whole = replace(lead, values=entries[0].values, imaginary=None, matrix=matrix)
    return inherit_gaps(whole, entries)
