"""Read NumPy's .npy and .npz. Pickles are never loaded."""

import math
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from hlt import limits
from hlt.config.sources import FileSource
from hlt.errors import HltError
from hlt.reading.raw import Raw, choose_entry, from_array, refuse_select


def matches(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6).startswith((b"\x93NUMPY", b"PK\x03\x04"))


def _is_archive(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"PK"


def entries(path: Path) -> list[str]:
    """Return the names of the arrays in an .npz file. An .npy file has none."""
    if not _is_archive(path):
        return []
    with zipfile.ZipFile(path) as archive:
        return [name[:-4] for name in archive.namelist() if name.endswith(".npy")]


def _read_header(stream: Any) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """Return the shape and the type that the header of an .npy stream states."""
    major, _ = npy.read_magic(stream)
    read = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype


def read_layout(path: Path, source: FileSource) -> tuple[tuple[int, ...], int]:
    """Return the shape of the selected array, and the bytes of one entry."""
    with ExitStack() as stack:
        stream: Any = stack.enter_context(path.open("rb"))
        if names := entries(path):
            name = choose_entry(names, source.entry, str(path))
            stream = stack.enter_context(zipfile.ZipFile(stream)).open(f"{name}.npy")
        shape, dtype = _read_header(stream)
    return shape, dtype.itemsize


def _check_header(stream: Any, size: int, where: str) -> None:
    """Judge an array by its header, before any of it is loaded."""
    shape, dtype = _read_header(stream)
    if dtype.hasobject:
        raise HltError(f"{where} is a pickle, which could run code. Save it as a float array.")
    promised = math.prod(shape) * dtype.itemsize
    if promised > limits.UNPACKED_BYTES:
        raise HltError(f"{where} is larger than the limit of {limits.UNPACKED_BYTES // 2**20} MiB.")
    if stream.tell() + promised != size:
        raise HltError(f"{where} does not have the size that its header states. Was it cut?")
    stream.seek(0)


def read(path: Path, source: FileSource, single: bool) -> Raw:
    """Read the part of the selected array that `index` picks."""
    if not _is_archive(path):
        refuse_select(source, str(path))
        with path.open("rb") as file:
            _check_header(file, path.stat().st_size, str(path))
        return from_array(np.load(path, mmap_mode="r"), source, str(path), single)
    name = choose_entry(entries(path), source.entry, str(path))
    where = f"{path}, array '{name}'"
    with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as member:
        _check_header(member, archive.getinfo(f"{name}.npy").file_size, where)
        if source.index is None:
            shape = sorted(read_layout(path, source)[0]) or [1]
            limits.check_shape(shape[-1], min(math.prod(shape[:-1]), limits.SLICES), where)
        return from_array(npy.read_array(member, allow_pickle=False), source, where, single)
