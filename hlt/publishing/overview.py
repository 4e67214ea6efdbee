"""Short tables over a whole run: a few numbers of each result, and the ensembles' settings."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hlt.config.fields import split_quantity
from hlt.publishing.latex import tabular, value_error
from hlt.publishing.tex_text import escape
from hlt.storage.files import write_csv, write_file

_ENERGIES, _WIDTHS = 8, 4


def _some(items: list[Any], most: int) -> list[Any]:
    return [items[k] for k in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def excerpt(rows: list[dict[str, str]], recipe: str, flags: Sequence[str]) -> list[list[str]]:
    """From spectrum.csv or comparison.csv: a line for each energy, and a column for each width."""
    rows = [row for row in rows if row["recipe"] == recipe]
    in_mev = "energy_mev" in rows[0] or rows[0].get("units") == "MeV"

    def place(row: dict[str, str], key: str) -> str:
        return f"{float(row.get(f'{key}_mev') or row[key]):.4g}"

    def cell(row: dict[str, str]) -> str:
        quoted = value_error(float(row["rho"]), float(row["total"]), latex=False)
        return quoted + " †" * ("1" in map(row.get, flags))

    widths = _some(list(dict.fromkeys(row["sigma"] for row in rows)), _WIDTHS)
    columns = [_some([row for row in rows if row["sigma"] == own], _ENERGIES) for own in widths]
    header = [
        "E⋆ [MeV]" if in_mev else "aE⋆",
        *(f"σ = {place(own[0], 'sigma')}" for own in columns),
    ]
    return [
        header,
        *([place(line[0], "energy"), *map(cell, line)] for line in zip(*columns, strict=True)),
    ]


def lattice_of(folder: Path) -> dict[str, Any]:
    """Read without the rows, which may be many."""
    with h5py.File(folder / "correlator.h5", locking=False) as file:
        own = dict(file["0"].attrs)
    with h5py.File(folder / "spectrum.h5", locking=False) as file:
        settings, mass = (
            json.loads(file.attrs["settings"]),
            json.loads((folder / "mass.json").read_bytes()),
        )
    spacing, error = (settings.get(key) for key in ("lattice_spacing", "lattice_spacing_error"))
    count = own["count"] if isinstance(own["count"], np.number) else None
    return {
        "spacing_fm": spacing and split_quantity(spacing)[0],
        "spacing_error_fm": spacing and split_quantity(error or 0)[0],
        "time_extent": int(own["time_extent"]),
        "boundary": own["boundary"],
        "bins": count and int(count),
        "bin": int(own["bin"]),
        "first_slice": settings.get("times", {}).get("start", 1),
        "last_slice": mass["last_slice"],
        "slice_step": settings.get("times", {}).get("step", 1),
        **{key: mass[key] for key in ("mass", "error", "e0")},
    }


def write_ensembles(results: Path, lattices: Mapping[tuple[str, str], dict[str, Any]]) -> None:
    """The keys hold each name, and how a table shows it."""
    header = ["name", *next(iter(lattices.values()), {})]
    write_csv(
        results / "ensembles.csv",
        header,
        ([key[0], *own.values()] for key, own in lattices.items()),
    )
    has_spacing = any(own["spacing_fm"] for own in lattices.values())

    def number(value: float | None, error: float | None) -> str:
        return (
            "--"
            if value is None
            else f"${value_error(value, error)}$"
            if error
            else f"${value:.4g}$"
        )

    rows = [
        [
            escape(shown),
            *[number(own["spacing_fm"], own["spacing_error_fm"])] * has_spacing,
            *(str(own[key] or "--") for key in ("time_extent", "bins", "bin")),
            f"{own['first_slice']}--{own['last_slice']}"
            + f", by {own['slice_step']}" * (own["slice_step"] > 1),
            number(own["mass"], own["error"]),
            number(own["e0"], None),
        ]
        for (_, shown), own in lattices.items()
    ]
    names = [
        "Ensemble",
        *["$a$ [fm]"] * has_spacing,
        "$T/a$",
        "Bins",
        "Size",
        "$t/a$",
        "$am_0$",
        "$aE_0$",
    ]
    write_file(results / "ensembles.tex", tabular("Ensembles", names, rows))
