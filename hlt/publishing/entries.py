"""Read what the report says of an ensemble or a comparison from its files."""

import csv
import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hlt.boundaries import BOUNDARIES
from hlt.config.fields import split_quantity
from hlt.config.outlines import TO_QUOTE
from hlt.errors import Notice
from hlt.figure_names import FIGURES, STUDIES, is_drawn
from hlt.inverse.kernels import has_unitless_width
from hlt.publishing import latex
from hlt.reading.hdf5 import open_hdf5
from hlt.results.record import LIMIT_FLAGS
from hlt.storage.records import Provenance, notices_in, read_fields, read_provenance

_SPACING_ERRORS = ("lattice_spacing_error", "lattice_spacing_shared_error")
_FLAGS = ("poor_match", "disagrees", "below_ground_state", "poor_fit")
_EXCERPT_ENERGIES, _EXCERPT_WIDTHS = 8, 4
Row = dict[str, str]
"""A row is a line of a CSV file, by the names of its columns."""


@dataclass(frozen=True)
class Entry:
    """An entry holds what the report says of one folder of results."""

    name: str
    title: str = ""
    failure: str = ""
    mass: dict[str, Any] = field(default_factory=dict)
    provenance: Provenance | None = None
    warnings: list[Notice] = field(default_factory=list)
    figures: list[Path] = field(default_factory=list)
    closure: list[dict[str, str]] = field(default_factory=list)
    levels: list[str] = field(default_factory=list)
    integrals: list[dict[str, str]] = field(default_factory=list)
    """These are the rows of integrals.csv, each with its `quoted` value."""
    outcome: str = ""
    """A comparison has here its one number, or how it agrees with a table at the smallest width."""
    recipe: str = ""
    """This is the recipe to quote, or else the first."""
    unflagged: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    """Each width of that recipe has the number of energies with a result and no flag, and the
    number of all."""
    folder: str = ""
    """This is the path within results/."""
    tables: list[str] = field(default_factory=list)
    """These are the names of the folder's CSV files."""
    excerpt: list[list[str]] = field(default_factory=list)
    """This is a header, and then the result at a few energies."""
    lattice: dict[str, Any] = field(default_factory=dict)
    """This is an ensemble's row in the table of the ensembles."""
    splitting: str = ""
    """A difference has here the difference of its members' masses."""

    @property
    def settings(self) -> dict[str, Any]:
        return self.provenance.settings if self.provenance else {}

    @property
    def label(self) -> str:
        """The label says whether the data are synthetic, and whether the results are blind."""
        data = self.settings.get("data", {})
        model = "synthetic stand-in" if data.get("stand_in") else "synthetic" * ("model" in data)
        return ", ".join(filter(None, [model, "blind" * bool(self.settings.get("blinding"))]))

    @property
    def shown(self) -> str:
        """A table shows the entry under its title or name, with its label."""
        return (self.title or self.name) + (f" ({self.label})" if self.label else "")

    def quoted_mass(self, as_latex: bool = False) -> str:
        """Return the ground state's mass as value(error), or an empty string if none was fitted."""
        if self.mass.get("mass") is None:
            return ""
        mass = latex.format_value_error(self.mass["mass"], self.mass["error"], latex=as_latex)
        return latex.mark_plateau(mass, self.mass.get("is_plateau", False), as_latex)

    @property
    def finding(self) -> str:
        """The finding sums up the results in one line, for the terminal."""
        good, count = (sum(counts[k] for counts in self.unflagged.values()) for k in (0, 1))
        parts = ["BLIND"] * bool(self.settings.get("blinding"))
        parts += [f"am₀ = {self.quoted_mass()}"] * bool(self.quoted_mass())
        parts += [f"the masses am₀ differ by {self.splitting}"] * bool(self.splitting)
        best = latex.choose_recipe_to_quote([row["recipe"] for row in self.integrals])
        parts += [
            f"{row['integral']} = {row['quoted']}"
            for row in self.integrals
            if row["recipe"] == best
        ]
        parts += [self.outcome] * bool(self.outcome)
        parts += [f"`{self.recipe}` has {good} of {count} points without a flag"] * bool(count)
        return "; ".join(parts)

    @property
    def is_all_flagged(self) -> bool:
        return bool(self.unflagged) and not any(good for good, _ in self.unflagged.values())

    @property
    def verdict(self) -> str:
        """The verdict says which recipe to quote, and how many of its energies have no flag."""
        if not self.unflagged:
            return ""
        counts = [
            f"{good} of {count} at {width}" for width, (good, count) in self.unflagged.items()
        ]
        lead = f"Quote `{self.recipe}`."
        if self.settings.get("data", {}).get("noise") == 0 or self.settings["data"].get("exact"):
            lead = f"The data are exact, and the recipe is `{self.recipe}`."
        elif self.recipe not in TO_QUOTE:
            lead = (
                f"The errors of `{self.recipe}` are often too small: for a number to quote, use "
                "`calibrated`."
            )
        return f"{lead} Energies without a flag: {', '.join(counts)}."


def _read_rows(path: Path) -> list[Row]:
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def _is_flagged(row: Row) -> bool:
    return "1" in map(row.get, _FLAGS)


def _quote(row: Row, value: str = "rho", error: str = "total") -> str:
    """Return two columns of a row as value(error), or "" if the row has no such value."""
    if not row.get(value):
        return ""
    return latex.format_value_error(float(row[value]), float(row[error]), latex=False)


def _count_unflagged(rows: list[Row], is_on_line: bool) -> dict[str, tuple[int, int]]:
    """Return for each width how many of its rows have a result and no flag, and of how many."""
    by_width: dict[str, list[bool]] = defaultdict(list)
    for group in _group_by_width(rows):
        first = group[0]
        in_mev = first.get("sigma_mev") or first.get("units") == "MeV"
        size = _describe_width(group, 4 if in_mev else 3)
        width = f"σ = {size} MeV" if in_mev else f"aσ = {size}"
        if is_on_line or has_unitless_width(first["kernel"]) or size == "0" or size.endswith("E"):
            width = f"σ = {size}"
        good = [row["rho"] != "nan" and not _is_flagged(row) for row in group]
        by_width["its own width" if first["sigma"] == "nan" else width] += good
    return {width: (sum(good), len(good)) for width, good in by_width.items()}


def _group_by_width(rows: list[Row]) -> list[list[Row]]:
    """Return the rows of each width. Where widths vary, `sigma_label` tells them apart."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.get("sigma_label") or row["sigma"]].append(row)
    return list(groups.values())


def _describe_width(rows: list[Row], digits: int) -> str:
    """Return the width of these rows in a few characters, in MeV where that is known."""
    if (stated := rows[0].get("sigma_label", "")).endswith("E"):
        return stated
    widths = [float(row.get("sigma_mev") or row["sigma"]) for row in rows]
    return " to ".join(dict.fromkeys(f"{end(widths):.{digits}g}" for end in (min, max)))


def _pick_evenly(items: list[Any], most: int) -> list[Any]:
    """Return at most this many of the items, evenly spread from the first to the last."""
    return [items[k] for k in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def _make_excerpt(rows: list[Row], is_on_line: bool) -> list[list[str]]:
    """Return a header and a line for each of a few energies, with a column for each width."""
    in_mev = "energy_mev" in rows[0] or rows[0].get("units") == "MeV"

    def format_energy(row: Row) -> str:
        return f"{float(row.get('energy_mev') or row['energy']):.4g}"

    groups = _pick_evenly(_group_by_width(rows), _EXCERPT_WIDTHS)
    columns = [_pick_evenly(group, _EXCERPT_ENERGIES) for group in groups]
    header = [
        "E⋆ [MeV]" if in_mev else "ω⋆" if is_on_line else "aE⋆",
        *(f"σ = {_describe_width(group, 4)}" for group in groups),
    ]
    lines = [
        [format_energy(line[0]), *(_quote(row) + " †" * _is_flagged(row) for row in line)]
        for line in zip(*columns, strict=True)
    ]
    return [header, *lines]


def _read_lattice(folder: Path, mass: Mapping[str, Any]) -> dict[str, Any]:
    """Return an ensemble's row of ensembles.csv, without reading its many measurements."""
    with open_hdf5(folder / "correlator.h5") as file:
        correlator = dict(file["0"].attrs)
    settings = read_provenance(folder / "spectrum.h5").settings
    spacing = settings.get("lattice_spacing")
    count = correlator["count"] if isinstance(correlator["count"], np.number) else None
    return {
        "spacing_fm": spacing and split_quantity(spacing)[0],
        "spacing_error_fm": spacing
        and math.hypot(*(split_quantity(settings.get(key) or 0)[0] for key in _SPACING_ERRORS)),
        "time_extent": None
        if BOUNDARIES[correlator["boundary"]].is_line
        else int(correlator["time_extent"]),
        "boundary": correlator["boundary"],
        "bins": count and int(count),
        "bin": int(correlator["bin"]),
        "first_slice": settings.get("times", {}).get("start", 1),
        "last_slice": mass["last_slice"],
        "slice_step": settings.get("times", {}).get("step", 1),
        **{key: mass[key] for key in ("mass", "error", "e0")},
    }


def _read_splitting(path: Path) -> str:
    """Return the difference of two masses as value(error), or "" if the result has none."""
    splitting = read_fields(path, "hlt-spectrum")[0]["details"].get("splitting")
    return "" if splitting is None else latex.format_value_error(*splitting, latex=False)


def _quote_integral(row: Row) -> Row:
    """Return a row of integrals.csv with its value, plain sum and bounds as value(error)."""
    return row | {
        "plain_sum": _quote(row, "plain_sum", "plain_sum_error"),
        "bounding": _quote(row, "bounding", "bounding_error"),
        "quoted": _quote(row, "value") + " (flagged)" * _is_flagged(row),
    }


def _quote_level(row: Row) -> str:
    """Return a row of levels.csv as its energy and any decay constant, with a mark for a flag."""
    energy = _quote(row, "energy", "error")
    text = f"E = {energy} MeV" if row.get("units") == "MeV" else f"aE = {energy}"
    if decay_constant := _quote(row, "decay_constant_mev", "decay_constant_error_mev"):
        text += f" with f = {decay_constant} MeV"
    return text + " (flagged)" * ("1" in map(row.get, LIMIT_FLAGS))


def _describe_outcome(rows: list[Row]) -> str:
    """Return a comparison's χ² against a table, or else its result if that is one number."""
    row, *others = rows
    if "chi2" not in row:
        return "" if others else f"the result is {_quote(row)}"
    chi2, p_value = float(row["chi2"]), float(row["p_value"])
    return f"χ² = {chi2:.3g} for {row['freedom']} against the table (p = {p_value:.2g})"


def read_entry(folder: Path, listed: Mapping[str, Any], failure: str, current: set[str]) -> Entry:
    """Read what the report says of one folder, from those of its files that are `current`."""
    title = listed["title"] or ""
    studies = [study for study in listed["studies"] if f"{study}.h5" in current]
    if "warnings.json" not in current:
        return Entry(folder.name, title, failure or "It did not finish.")
    is_ensemble, has_result = "/" not in listed["folder"], "spectrum.h5" in current
    figures = [
        f"figures/{name}.png"
        for name in FIGURES
        if is_drawn(name, listed["figures"]) and (name in studies or name not in STUDIES)
    ]
    warnings = notices_in({"warning_records": (folder / "warnings.json").read_bytes()})
    for study in studies:
        warnings += read_provenance(folder / f"{study}.h5").warnings
    study_rows = {
        study: _read_rows(folder / f"{study}.csv") for study in studies if study != "resolution"
    }
    table = "spectrum" if is_ensemble else "comparison"
    rows = _read_rows(folder / f"{table}.csv") if has_result else []
    recipe = latex.choose_recipe_to_quote([row["recipe"] for row in rows])
    rows_to_quote = [row for row in rows if row["recipe"] == recipe]
    mass = json.loads((folder / "mass.json").read_bytes()) if is_ensemble else {}
    stored = ["spectrum"] * has_result + studies
    provenance = read_provenance(folder / f"{stored[0]}.h5") if stored else None
    is_on_line = provenance is not None and BOUNDARIES[provenance.settings["boundary"]].is_line
    return Entry(
        folder.name,
        title,
        failure,
        mass=mass,
        provenance=provenance,
        warnings=list(dict.fromkeys(warnings)),
        figures=[folder / file for file in figures if file in current],
        closure=[row for row in study_rows.get("closure", []) if row["family"] == "all"],
        levels=list(map(_quote_level, study_rows.get("levels", []))),
        integrals=list(map(_quote_integral, study_rows.get("integrals", []))),
        outcome="" if is_ensemble or not has_result else _describe_outcome(rows),
        folder=listed["folder"],
        tables=[
            f"{name}.csv"
            for name in (table, "budget", "variations", "models", *studies)
            if f"{name}.csv" in current
        ],
        excerpt=_make_excerpt(rows_to_quote, is_on_line) if has_result else [],
        lattice=_read_lattice(folder, mass) if is_ensemble else {},
        recipe=recipe,
        unflagged=_count_unflagged(rows_to_quote, is_on_line),
        splitting="" if is_ensemble or not has_result else _read_splitting(folder / "spectrum.h5"),
    )


def alike_warnings(entries: Sequence[Entry]) -> list[tuple[str, list[str]]]:
    """Return one example of each kind of warning, with the entries that have it, rarest first."""
    kinds: dict[str, tuple[str, dict[str, None]]] = {}
    for entry in entries:
        for text in entry.warnings:
            kind = f"{text.code} {text.scope.get('recipe')}"
            kinds.setdefault(kind, (text, {}))[1][entry.name] = None
    return sorted(
        ((text, list(names)) for text, names in kinds.values()), key=lambda example: len(example[1])
    )
