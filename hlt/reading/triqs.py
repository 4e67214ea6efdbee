"""Read a Green's function from an HDF5 archive of TRIQS, in τ or at Matsubara frequencies.

Each is a group with `data`, as points × orbitals × orbitals × (re, im), and a `mesh` that has β.
"""

import math
from itertools import islice
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hlt import limits
from hlt.config.sources import FileSource
from hlt.errors import HltError
from hlt.reading import hdf5
from hlt.reading.raw import Axis, Raw, SelectionNeeded, choose_entry, resolve_index


def matches(path: Path) -> bool:
    """Return whether the file is HDF5, with a group that TRIQS has marked, and that has a mesh."""
    if not hdf5.matches(path):
        return False
    with hdf5.open_hdf5(path) as file:
        is_marked = any(_name_scheme(node) for node in islice(file.values(), 100) if node)
    return is_marked and bool(entries(path))


def _name_scheme(group: Any) -> str:
    """Return the kind of object that TRIQS saved as this group, or ""."""
    name = group.attrs.get("Format", group.attrs.get("TRIQS_HDF5_data_scheme", ""))
    return name.decode() if isinstance(name, bytes) else str(name)


def entries(path: Path) -> list[str]:
    """Return the names of the Green's functions."""
    names: list[str] = []
    with hdf5.open_hdf5(path) as file:
        file.visit(names.append)
    groups = [name.removesuffix("/mesh") for name in names if name.endswith("/mesh")]
    return [group for group in groups if f"{group}/data" in names]


def read(path: Path, source: FileSource, single: bool) -> Raw:
    """Read the diagonal entry that `index` picks. A dataset's own name reads it as plain HDF5."""
    with hdf5.open_hdf5(path) as file:
        if source.entry and isinstance(file.get(source.entry), h5py.Dataset):
            return hdf5.read(path, source, single)
        name = choose_entry(entries(path), source.entry, str(path))
        group, where = file[name], f"{path}, '{name}'"
        data, mesh = group["data"], group["mesh"]
        scheme = _name_scheme(mesh) or _name_scheme(group)
        if not scheme.endswith(("MeshImTime", "GfImTime", "MeshImFreq", "GfImFreq")):
            raise HltError(f"{where} is on a {scheme}. Only MeshImTime and MeshImFreq are read.")
        limits.check_slices(len(data) // 2, where, limits.POINTS)
        is_complex = "__complex__" in data.attrs
        values = data[:, *_choose_orbital(data.shape[1 : data.ndim - is_complex], source, where)]
        values = values @ [1, 1j] if is_complex else values
        domain = mesh.get("domain", mesh)
        beta, is_fermion = float(domain["beta"][()]), domain["statistic"][()] == b"F"
        is_positive = any(mesh[key][()] for key in {"positive_freq_only", "start_at_0"} & {*mesh})
    if is_matsubara := scheme.endswith("Freq"):
        # Each negative frequency has the complex conjugate of a positive one.
        values = values if is_positive else values[len(values) // 2 :]
        places = (2 * np.arange(len(values)) + is_fermion) * math.pi / beta
    else:
        places = np.linspace(0, beta, len(values))
    axis = Axis(places, is_matsubara, beta, "fermion" if is_fermion else "boson")
    return Raw(values.real[None], values.imag[None], axes_known=True, axis=axis)


def _choose_orbital(shape: tuple[int, ...], source: FileSource, where: str) -> tuple[Any, ...]:
    """Return the position of one diagonal entry among the orbitals' axes, which have this shape."""
    if math.prod(shape) == 1 and not source.index:
        return (0,) * len(shape)
    index = source.index or []
    if len(index) != len(shape) or len(set(index)) > 1 or not isinstance(index[0], int):
        zeros = ["0"] * len(shape)
        raise SelectionNeeded(
            f"{where} has orbitals of the shape {shape}. Pick a diagonal entry with `index` under "
            f"`data`, as in [{', '.join(zeros)}]. The others have no positive spectrum.",
            f"--index {','.join(zeros)}",
        )
    return resolve_index(shape, index, where)
