"""Read gvar's text: `tag v0 v1 …` or `tag [[…], […]]` on each line, with any number of tags."""

from collections import Counter
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from hlt.arrays import Floats
from hlt.config.sources import FileSource
from hlt.errors import HltError, warn
from hlt.headings import parse_heading
from hlt.reading.cells import Body, is_number
from hlt.reading.labels import split_numbers
from hlt.reading.raw import Raw, SelectionNeeded, apply_index, choose_entry, from_array
from hlt.reading.table import Table, check_ending, flag_undefined_columns


def matches(path: Path) -> bool:
    """Return whether most lines start with a word, and no header gives another column the time."""
    body = Body(path, nested=True)
    sample = [cells for _, cells in islice(body, 8)]
    tagged = [cells for cells in sample if cells[0] and not is_number(cells[0])]
    roles = [parse_heading(name).role for name in body.find_header(len(sample[0]))]
    return 2 * len(tagged) > len(sample) and not ("time" in roles[1:] and len(roles) < 12)


def _count_tags(body: Body) -> Counter[str]:
    return Counter(cells[0] for _, cells in body)


def _are_row_names(tags: Counter[str]) -> bool:
    """Return whether no tag repeats, so that the tags name configurations and not correlators."""
    return len(tags) > 5 and max(tags.values()) == 1


def entries(path: Path) -> list[str]:
    """Return the tags that `select` can choose from."""
    tags = _count_tags(Body(path, nested=True))
    return [] if _are_row_names(tags) else list(tags)


def read(path: Path, source: FileSource, single: bool) -> Raw:
    """Read the lines that have the selected tag, with a row for each."""
    body = Body(path, nested=True)
    tags = _count_tags(body)
    wanted = None
    if source.entry is not None or single or not _are_row_names(tags):
        wanted = choose_entry(list(tags), source.entry, str(path))
    table, shapes = Table(path, body.dialect), set()
    for line_number, cells in body:
        if is_number(cells[0]) and cells[0] != wanted and tags[cells[0]] == 1:
            raise HltError(f"{body.where(line_number)} starts with a number, where a tag belongs.")
        if wanted in (None, cells[0]):
            table.add(line_number, cells[1:])
            shapes.add(body.shape(line_number))
            if len(shapes) > 1:
                raise HltError(
                    f"{body.where(line_number)} has other brackets than the lines before."
                )
        elif tags[cells[0]] == 1 < tags[wanted or ""]:
            warn(
                "lone-tag",
                f"{path.name}, line {line_number} is the only one of its tag. Is the tag damaged?",
            )
    values = table.finish(flag_undefined_columns)
    if body.unfinished_line == table.line_numbers[-1]:
        check_ending(values, path, body.unfinished_line)
    if shape := shapes.pop():
        values = values if table.imaginary is None else values + 1j * table.imaginary
        return _pick_from_nested(values, shape, source, path)
    raw = split_numbers(Raw(values, table.imaginary, axes_known=True), source, str(path))
    return apply_index(raw, source, str(path))


def _pick_from_nested(
    values: Floats, shape: tuple[int, ...], source: FileSource, path: Path
) -> Raw:
    """Return the correlator or matrix that `index` picks, where each line holds an array.

    Any axis of that array may be time, so `index` must cover all axes: a short one would be a
    guess.
    """
    array = values.reshape(len(values), *shape)
    is_matrix = source.operators is not None and len(shape) == 3 and not source.index
    if len(source.index or ()) != array.ndim and not is_matrix:
        axes = ['":"' if k == np.argmax(shape) else "0" for k in range(len(shape))]
        raise SelectionNeeded(
            f"{path} has an array of the shape {shape} on each line. Pick one correlator with "
            f'`index` under `data`, as in [":", {", ".join(axes)}].',
            f"--index :,{','.join(axes)}".replace('"', ""),
        )
    return replace(from_array(array, source, str(path)), axes_known=True)
