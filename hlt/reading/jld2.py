"""Read Julia's JLD2, which is HDF5, as users of SmoQyDEAC save their bins in it.

Beside the bins, a file may have `β`, and the points as `τs` or as the frequencies `ωns`.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hlt import limits
from hlt.arrays import Floats
from hlt.config.sources import FileSource
from hlt.errors import HltError
from hlt.reading import hdf5
from hlt.reading.raw import Axis, Raw
from hlt.reading.stacking import transpose

entries = hdf5.entries
_TIMES = ("τs", "τ", "taus", "tau")
_FREQUENCIES = ("ωns", "ωₙs", "ωₙ", "ωn", "wns", "wn")


def matches(path: Path) -> bool:
    """Return whether the file starts as JLD2 does."""
    with path.open("rb") as file:
        return file.read(28) == b"HDF5-based Julia Data Format"


def read(path: Path, source: FileSource, single: bool) -> Raw:
    """Read the selected dataset, with the frequencies if it is complex, and otherwise with τ."""
    raw = hdf5.read(path, source, single)
    with hdf5.open_hdf5(path) as file:
        beta = next((float(file[name][()]) for name in ("β", "beta") if name in file), None)
        has_frequencies = any(name in file for name in _FREQUENCIES)
        is_matsubara = has_frequencies and raw.imaginary is not None
        names = _FREQUENCIES if is_matsubara else _TIMES
        places = next((_read_places(file[name], path) for name in names if name in file), None)
    if places is None:
        return replace(raw, axis=Axis(beta=beta)) if beta else raw
    boundary = ("fermion" if places[0] else "boson") if is_matsubara else None
    raw = replace(raw, axis=Axis(places, is_matsubara, beta, boundary))
    if source.transpose is not None or raw.values.shape.count(len(places)) != 1:
        return raw
    return replace(transpose(raw) if len(raw.values) == len(places) else raw, axes_known=True)


def _read_places(dataset: Any, path: Path) -> Floats:
    """Return the numbers of a vector, or of one of Julia's two kinds of range."""
    limits.check_slices(dataset.size, str(path), limits.POINTS)
    stored, fields = dataset[()], dataset.dtype.names or ()
    if not fields:
        return np.ravel(stored).astype(float)
    limits.check_slices(count := int(stored["len"]), str(path), limits.POINTS)
    if "stop" in fields:
        return np.linspace(stored["start"], stored["stop"], count)
    if "step" in fields:
        steps = np.arange(1, count + 1) - stored["offset"]
        return sum(stored["ref"].tolist()) + steps * sum(stored["step"].tolist())
    raise HltError(
        f"{path}: '{dataset.name}' is neither a vector nor a range. Save `collect` of it."
    )
