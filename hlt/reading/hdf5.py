"""Read any numeric HDF5 dataset, chosen by its name or its group's attributes, as in Hadrons.

A name with `{cfg}` or `{source}` in place of numbers reads one measurement from each dataset.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hlt.config.sources import FileSource
from hlt.errors import HltError, suggest
from hlt.reading.raw import NotFound, Raw, choose_entry, from_array, is_numeric
from hlt.reading.stacking import stack_measurements

_FIELDS = {"{cfg}": r"(?P<cfg>\d{1,15})", "{source}": r"(?P<source>\d{1,4})", "*": "[^/]*"}
_HINT = " To read many as measurements, name them as in 'cfg{cfg}/t0_{source}/pion'."


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Open an HDF5 file to read, without a lock, which the file systems of clusters may lack.

    HDF5 refuses to open a file twice with different locking. So if this process has it open, as a
    notebook may, that handle is used, and it shows what was not yet written out too.
    """
    for file in map(h5py.File, h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE)):
        if file.driver == "sec2" and os.path.samestat(
            os.fstat(file.id.get_vfd_handle()), path.stat()
        ):
            yield file
            return
    with h5py.File(path, "r", locking=False) as file:
        yield file


def matches(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"\x89HDF" or bool(h5py.is_hdf5(path))


def _list_attributes(group: Any) -> list[str]:
    """Return a group's attributes that have a single value, as words of the form key=value."""
    words = []
    for key, stored in group.attrs.items():
        values = np.ravel(stored)
        if len(values) == 1 and not key.startswith("_"):
            value = (
                values[0].decode(errors="replace") if isinstance(values[0], bytes) else values[0]
            )
            words.append("".join(f"{key}={value}".split())[:80])
    return words


def _describe(dataset: Any) -> list[str]:
    """Return the attributes of a dataset's group. Hadrons keeps those of a baryon in a subgroup."""
    groups = [dataset.parent, dataset.parent.get("info")] if dataset.parent.name != "/" else []
    return [
        word
        for group in groups
        if isinstance(group, h5py.Group)
        for word in _list_attributes(group)
    ]


def _find_datasets(file: Any) -> dict[str, str]:
    """Return the name of each numeric dataset, keyed by that name with its group's attributes."""
    names = {}

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.shape and is_numeric(node.dtype):
            names[" ".join([name, *_describe(node)])] = name

    file.visititems(visit)
    return names


def entries(path: Path) -> list[str]:
    """Return the datasets that `select` can choose from, each with its group's attributes."""
    with open_hdf5(path) as file:
        return list(_find_datasets(file))


def _select_datasets(file: Any, source: FileSource, path: Path) -> dict[str, dict[str, int]]:
    """Return the names of the selected datasets, each with the numbers that its path gives."""
    name = source.entry
    if name is not None and isinstance(file.get(name), h5py.Dataset):
        return {name: {}}
    datasets = _find_datasets(file)
    if name is None or not ("{cfg}" in name or "{source}" in name):
        return {datasets[choose_entry(list(datasets), name, str(path), _HINT)]: {}}
    parts = re.split(r"(\{cfg\}|\{source\}|\*)", name.strip("/"))
    pattern = re.compile("".join(_FIELDS.get(part) or re.escape(part) for part in parts))
    labels = {
        match[0]: {field: int(digits) for field, digits in sorted(match.groupdict().items())}
        for match in map(pattern.fullmatch, datasets.values())
        if match
    }
    if not labels:
        raise NotFound(f"{path} has no dataset like '{name}'. {suggest(name, datasets.values())}")
    return dict(sorted(labels.items(), key=lambda item: list(item[1].values())))


def read_layout(path: Path, source: FileSource) -> tuple[tuple[int, ...], int]:
    """Return the shape of the selected array, and the bytes of one entry times their number."""
    with open_hdf5(path) as file:
        datasets = [file[name] for name in _select_datasets(file, source, path)]
        return datasets[0].shape, datasets[0].dtype.itemsize * len(datasets)


def read(path: Path, source: FileSource, single: bool) -> Raw:
    """Read the part of each selected dataset that `index` picks."""
    with open_hdf5(path) as file:
        selected, parts = _select_datasets(file, source, path), {}
        labels = list(selected.values())
        for name in selected:
            dataset, where = file[name], f"{path}, dataset '{name}'"
            if not dataset.shape or not is_numeric(dataset.dtype):
                raise HltError(f"{where} is not an array of real or complex numbers.")
            raw = from_array(dataset, source, where, single or bool(labels[0]))
            parts[where] = replace(
                raw, attributes=(*_describe(dataset), *_list_attributes(dataset))
            )
    if not labels[0]:
        return parts[where]
    numbers, sources = (
        np.array([label[field] for label in labels]) if field in labels[0] else None
        for field in ("cfg", "source")
    )
    raw = stack_measurements(parts.items(), len(parts), source)
    return replace(raw, numbers=numbers, sources=sources, axes_known=True)
