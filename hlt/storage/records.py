"""Groups of fields in HDF5 and JSON, each file with its format version and provenance."""

import io
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from hlt.errors import HltError, Notice, texts
from hlt.reading.hdf5 import open_hdf5
from hlt.storage.files import write_file
from hlt.version import __version__

FORMAT_VERSION = 1
_COMPRESSED = range(50_000, 20_000_000)
"""An array is worth the time to compress it if its size in bytes is in this range."""
Fields = dict[str, Any]


@dataclass(frozen=True)
class Provenance:
    """The provenance says from which data, settings and release a file was made."""

    input_hash: str
    """This is the SHA-256 of the data."""
    settings: dict[str, Any]
    """These are the settings that this step and the steps before it read."""
    warnings: Sequence[Notice] = ()
    """These are the warnings of this step and of the steps before it."""
    package_version: str = __version__
    stamp: Fields | None = None
    """These are the fields of the `Stamp` of the job that wrote the file, if the workflow did."""

    def leads_to(self, later: Self) -> bool:
        """Return whether a later step went on from these data and settings."""
        agrees = all(later.settings.get(key) == value for key, value in self.settings.items())
        return agrees and self.input_hash == later.input_hash

    def flattened(self) -> Fields:
        """Return the stored fields of the provenance."""
        return vars(self) | warning_fields(self.warnings)

    @classmethod
    def nested(cls, stored: Fields) -> Self:
        """Return the provenance that these stored fields describe."""
        known = stored["input_hash"], stored["settings"], notices_in(stored)
        return cls(*known, stored["package_version"], stored.get("stamp"))


def warning_fields(notices: Sequence[Notice]) -> Fields:
    """Return the stored fields of warnings: their texts for readers, and the records as JSON."""
    records = json.dumps(
        [[notice, notice.code, notice.scope] for notice in notices], ensure_ascii=False
    )
    return {"warnings": texts(notices), "warning_records": records}


def notices_in(stored: Fields) -> list[Notice]:
    """Return the warnings among stored fields. Earlier releases stored the texts alone."""
    if "warning_records" not in stored:
        return list(map(Notice, stored["warnings"]))
    return [Notice(*record) for record in json.loads(stored["warning_records"])]


def _check_format(path: Path, kind: Any, version: Any, wanted: str) -> None:
    """Raise an error if a file is of another kind than is wanted, or from a later release."""
    if kind != wanted:
        raise HltError(f"{path} is not an {wanted} file.")
    if version > FORMAT_VERSION:
        raise HltError(f"{path} has format version {version}, from a later hlt. Upgrade hlt.")


def write_fields(
    path: Path, kind: str, groups: Sequence[Fields], provenance: Provenance, **further: Fields
) -> None:
    """Write records to an HDF5 file, or one record to a .json file, with their provenance.

    The groups 0, 1, … hold one record each, and those of `further` stand beside them.
    """
    header = {"format": kind, "format_version": FORMAT_VERSION}
    if path.suffix == ".json":
        content = header | groups[0] | {"provenance": provenance.flattened()}
        text = json.dumps(
            content, indent=1, ensure_ascii=False, default=lambda array: array.tolist()
        )
        return write_file(path, text + "\n")
    # HDF5 does not recover from a failed write, so the file is assembled in memory.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(header)
        for name, value in provenance.flattened().items():
            file.attrs[name] = value if isinstance(value, str) else json.dumps(value)
        _write_group(file, {str(k): group for k, group in enumerate(groups)} | further)
    return write_file(path, buffer.getbuffer())


def _write_group(group: Any, values: dict[str, Any]) -> None:
    """Write dicts as groups, arrays and lists as datasets, and the rest as attributes."""
    for name, value in values.items():
        if isinstance(value, dict):
            _write_group(group.create_group(name), value)
        elif isinstance(value, list) and all(isinstance(entry, str) for entry in value):
            group.create_dataset(name, data=value, shape=len(value), dtype=h5py.string_dtype())
        elif isinstance(value, np.ndarray) and value.nbytes in _COMPRESSED:
            # Shuffled, the leading and the last bytes of doubles repeat.
            rows = max(2**20 * len(value) // value.nbytes, 1)
            chunks = min(rows, len(value)), *value.shape[1:]
            group.create_dataset(name, data=value, chunks=chunks, shuffle=True, compression=1)
        elif isinstance(value, list | np.ndarray | h5py.ExternalLink):
            group[name] = value
        else:
            group.attrs[name] = h5py.Empty("f") if value is None else value


def _read_group(group: Any) -> dict[str, Any]:
    """Return all that an HDF5 group holds as nested dicts, except its links to other files."""
    values = {
        name: None if isinstance(value, h5py.Empty) else np.asarray(value).item()
        for name, value in group.attrs.items()
    }
    for name in group:
        if isinstance(group.get(name, getlink=True), h5py.ExternalLink):
            continue
        if isinstance(member := group[name], h5py.Group):
            values[name] = _read_group(member)
        else:
            values[name] = member.asstr()[()].tolist() if member.dtype.kind == "O" else member[()]
    return values


@contextmanager
def _open_hdf5(path: Path) -> Iterator[Any]:
    """Open an HDF5 file to read. Raise an error that says what to do if it is missing or
    damaged."""
    try:
        with open_hdf5(path) as file:
            yield file
    except (OSError, KeyError) as error:
        fault = "is damaged. Delete it, and run" if path.exists() else "does not exist. Run"
        raise HltError(f"{path} {fault} the workflow to make it.") from error


def read_format(path: Path) -> str:
    """Read which kind of HDF5 file this is, such as `hlt-levels`."""
    with _open_hdf5(path) as file:
        return str(file.attrs.get("format"))


def read_provenance(path: Path) -> Provenance:
    """Read the provenance of an HDF5 or JSON file, without its records."""
    if path.suffix == ".json":
        return Provenance.nested(json.loads(path.read_text(encoding="utf-8"))["provenance"])
    with _open_hdf5(path) as file:
        parsed = {
            key: json.loads(file.attrs[key])
            for key in ("settings", "warnings", "stamp")
            if key in file.attrs
        }
        return Provenance.nested(dict(file.attrs) | parsed)


def read_fields(path: Path, kind: str) -> list[Fields]:
    """Read the fields of each record in a file, which must be of this kind."""
    if path.suffix == ".json":
        content = json.loads(path.read_text(encoding="utf-8"))
        _check_format(path, content.get("format"), content.get("format_version"), kind)
        return [content]
    with _open_hdf5(path) as file:
        _check_format(path, file.attrs.get("format"), file.attrs.get("format_version"), kind)
        return [_read_group(file[name]) for name in sorted(filter(str.isdecimal, file), key=int)]


def read_further(path: Path) -> dict[str, Fields]:
    """Read the groups that stand beside the numbered ones."""
    with _open_hdf5(path) as file:
        return {name: _read_group(file[name]) for name in file if not name.isdecimal()}
