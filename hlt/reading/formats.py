"""Choose the reader of a file. A reader is a module with `matches`, `entries` and `read`."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from hlt.config.sources import FileSource
from hlt.errors import HltError
from hlt.reading import (
    acflow,
    alf,
    chroma,
    gvar,
    hdf5,
    hirep,
    jld2,
    long,
    milc,
    numpy_files,
    pyerrors_json,
    rows,
    triqs,
)
from hlt.reading.raw import Raw
from hlt.text import open_bytes, require_file

_SAVE = "then save it with `pyerrors.Corr(…).dump(name)`"


class Reader(Protocol):
    def matches(self, path: Path) -> bool:
        """Return whether the file's content is of this format."""

    def entries(self, path: Path) -> list[str]:
        """Return the names that `select` can choose from."""

    def read(self, path: Path, source: FileSource, single: bool) -> Raw:
        """Read the selected correlator. `single` says that the file holds one configuration."""


# In the order in which they are tried: the most particular first.
READERS: dict[str, Reader] = {
    "npy": numpy_files,
    "npz": numpy_files,
    "jld2": jld2,
    "triqs": triqs,
    "hdf5": hdf5,
    "pyerrors": pyerrors_json,
    "chroma": chroma,
    "milc": milc,
    "hirep": hirep,
    "gvar": gvar,
    "alf": alf,
    "acflow": acflow,
    "long": long,
    "rows": rows,
}


@contextmanager
def report_damage(path: Path, format_name: str) -> Iterator[None]:
    """Turn any exception from reading the file into one error that calls it damaged.

    Libraries raise all kinds of exception on a damaged file. To the user they are one.
    """
    require_file(path)
    try:
        yield
    except (HltError, MemoryError):
        raise
    except Exception as error:
        raise HltError(
            f"{path} cannot be read as {format_name} ({type(error).__name__}: {str(error)[:200]}). "
            "It is damaged, or of another `format`."
        ) from error


def detect_format(path: Path) -> str:
    """Return the name of the first format that the file's content matches."""
    with report_damage(path, "a correlator"):
        _refuse_if_foreign(path)
        return next(name for name, reader in READERS.items() if reader.matches(path))


def entries(path: Path, format_name: str) -> list[str]:
    """Return the names in the file that `select` can choose from."""
    with report_damage(path, format_name):
        return READERS[format_name].entries(path)


def read_file(path: Path, source: FileSource, single: bool = False) -> Raw:
    """Read one file in its stated or detected format. `single` says it holds one configuration."""
    format_name = source.format or detect_format(path)
    with report_damage(path, format_name):
        return READERS[format_name].read(path, source, single)


def _refuse_if_foreign(path: Path) -> None:
    """Raise an error that says how to convert the file, if it comes from R, sfcf or openQCD.

    These formats are not read. The tools that write them convert them in a line or two.
    """
    # Only the start is read, so the file may be of any size.
    with open_bytes(path, most_bytes=sys.maxsize) as stream:
        start = stream.read(2000)
    if re.match(rb"RD[XAB]\d\n|X\n\0\0\0[\2\3]", start):
        raise HltError(
            f"{path} is a file of R. Load it there, and write the measurements as text: for a `cf` "
            'of hadron, `write.table(x$cf, "c.txt", row.names = FALSE, col.names = FALSE)`.'
        )
    if re.search(rb"^\[run\]\s+version\s", start, re.MULTILINE):
        raise HltError(
            f"{path} is an sfcf file. Read it with `pyerrors.input.sfcf.read_sfcf`, {_SAVE}."
        )
    if re.search(r"\.ms\d*[\w.]*\.dat$", path.name) and b"\0\0" in start and start.count(0) < 999:
        raise HltError(
            f"{path} is a binary file of openQCD. Read it with `pyerrors.input.openQCD`, as with "
            f"`read_ms5_xsf`, {_SAVE}."
        )
