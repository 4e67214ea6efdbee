"""Read a table that stands beside a correlator: a covariance, weights, or a reference curve."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hlt.arrays import Floats
from hlt.config.sources import FileSource
from hlt.errors import HltError
from hlt.headings import parse_heading
from hlt.reading.cells import Body
from hlt.reading.columns import Columns
from hlt.reading.formats import detect_format, read_file
from hlt.reading.headed import Headed
from hlt.reading.table import Table

_EDGES = ("lower edge", "upper edge")
_ROLES_IN_A_CURVE = ("energy", "squared energy", *_EDGES, "error", "configuration")
_CURVE_ADVICE = (
    "Name them with `table_columns`, from E, s, Emin, Emax, value, error, error%, rel_error, "
    "variance and skip."
)


def read_table(path: Path) -> tuple[Floats, list[str], str]:
    """Return the numbers of a table in text, .npy or HDF5, its headings, and all text above it."""
    if detect_format(path) in ("npy", "hdf5", "jld2"):
        return read_file(path, FileSource(path=[str(path)])).values, [], ""
    # Text that differs between the lines may say what they belong to, and so cannot be left out.
    headed = Headed(path)
    body = headed if len(headed.entries()) == len(headed.dropped) == 1 else Body(path)
    table = Table(path, body.dialect)
    for line_number, cells in body:
        table.add(line_number, cells)
    return table.finish(), body.find_header(table.width), body.remarks


def read_columns(
    path: Path, names: Sequence[str] | None, roles: Sequence[str], advice: str
) -> Columns:
    """Return a table under its headings, or under the `names` that count in their place."""
    values, header, remarks = read_table(path)
    if names and len(names) != values.shape[1]:
        raise HltError(f"{path} has {values.shape[1]} columns, but {len(names)} are named.")
    headings = list(map(parse_heading, names or header))
    return Columns(values, headings, roles, str(path), advice, "" if names else remarks)


class TabulatedCurve(NamedTuple):
    """A curve is linear between its points. A bin has two, which share its value and its error."""

    energies: Floats
    values: Floats
    errors: Floats
    """There is one for each line of the table. It is 0 if the table gives none."""
    unit: str
    """The heading of the energies states this unit, in lower case, or it is ""."""


def read_curve(path: Path, names: Sequence[str] | None = None) -> TabulatedCurve:
    """Return the curve in a file, whose energies may be given as s = E², or as edges of bins."""
    columns = read_columns(path, names, _ROLES_IN_A_CURVE, _CURVE_ADVICE)
    columns = columns if columns.headings else _assume_energy_first(columns)
    axes = _EDGES if any(edge in columns for edge in _EDGES) else ("energy",)
    energies: Floats
    if "squared energy" in columns and axes[0] not in columns:
        axes, energies = ("squared energy",), np.sqrt(np.abs(columns["squared energy"]))
    else:
        energies = np.transpose([columns[axis] for axis in axes])
        energies = np.sort(energies, axis=1)[:, :: 1 if energies[0, 0] < energies[-1, 0] else -1]
    unit = max(columns.heading(axis).unit for axis in axes).removesuffix("2")
    errors = columns.compute_errors() if "error" in columns else 0 * columns["value"]
    return TabulatedCurve(energies.ravel(), columns["value"].repeat(len(axes)), errors, unit)


def _assume_energy_first(columns: Columns) -> Columns:
    """Return a table without headings as `E value [error]`, unless its numbers speak against it."""
    first, *others = columns.values.T
    doubts = {f"it has {len(others) + 1} columns": len(others) not in (1, 2)}
    if len(others) == 2:
        (second, third), is_long = others, len(first) > 3
        is_count = is_long and first[0] in (0, 1) and (np.diff(first) == 1).all()
        doubts["the third column may not be the error"] = np.median(third - abs(second)) > 0
        doubts["the first two look like edges of bins"] = is_long and all(first[1:] == second[:-1])
        doubts["the first column may count the lines"] = is_count and all(np.diff(second) > 0)
    for doubt in filter(doubts.get, doubts):
        raise HltError(f"{columns.where} has no headings, and {doubt}. {_CURVE_ADVICE}")
    names = ["E", "value", "error"][: len(others) + 1]
    return replace(columns, headings=list(map(parse_heading, names)))
