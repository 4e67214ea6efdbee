"""Write levels.csv, levels.tex and their macros."""

from pathlib import Path
from typing import Any

import numpy as np

from hlt.arrays import Floats
from hlt.publishing.latex import (
    format_cells,
    format_value_error,
    join_caption,
    tabular,
    with_aliases,
)
from hlt.publishing.tex_text import macro_name
from hlt.results.budget import ENTRIES
from hlt.results.conversion import in_mev
from hlt.results.levels import DECAY_CONSTANT, ENERGY, LevelTable, select_quantity
from hlt.results.record import Result
from hlt.storage.files import write_csv, write_file

_QUOTED = {
    "Level": ("$aE$", "energy", "error"),
    "LevelMeV": ("$E$ [MeV]", "energy_mev", "error_mev"),
    "Weight": ("weight", "weight", "weight_error"),
    "DecayConstant": ("$f$ [MeV]", "decay_constant_mev", "decay_constant_error_mev"),
}
"""Each macro has a heading in levels.tex, and the columns of its value and its error."""


def _convert(results: list[Result], value: str, error: str) -> dict[str, Floats]:
    """Return the results in MeV and their errors as two columns, or none without a spacing."""
    if not results or results[0].mev is None or np.isnan(results[0].scale_error):
        return {}
    converted = [in_mev(result, 1.0) for result in results]
    return {
        value: np.concatenate([result.rho for result in converted]),
        error: np.concatenate([result.total for result in converted]),
    }


def tabulate_decay_constants(levels: LevelTable) -> dict[str, Floats]:
    """Return the columns of the decay constants in MeV, or none if they were not asked for."""
    results = select_quantity(levels._results, DECAY_CONSTANT)
    return _convert(results, "decay_constant_mev", "decay_constant_error_mev")


def _collect_columns(levels: LevelTable) -> dict[str, Any]:
    """Return the columns of levels.csv. The last ones split `error` by its causes."""
    energies = select_quantity(levels._results, ENERGY)
    columns: dict[str, Any] = {
        "level": np.arange(len(levels.energy)),
        **{key: getattr(levels, key) for key in ("energy", "error", "weight", "weight_error")},
        "window_from": levels.window[:, 0],
        "window_to": levels.window[:, 1],
        "method": [levels.method] * len(levels.energy),
        **_convert(energies, "energy_mev", "error_mev"),
    }
    if levels.overlaps is not None and levels.overlap_errors is not None:
        for k, name in enumerate(levels.operators):
            columns[f"overlap_{name}"] = levels.overlaps[:, k].real
            if np.iscomplexobj(levels.overlaps):
                columns[f"imaginary_overlap_{name}"] = levels.overlaps[:, k].imag
            columns[f"error_of_overlap_{name}"] = levels.overlap_errors[:, k]
    columns["doubtful_rank"] = levels.doubtful_rank
    if levels.chance_of_missed is not None:
        columns["chance_of_missed"] = levels.chance_of_missed
    columns |= tabulate_decay_constants(levels)
    columns["units"] = [result.units for result in energies]
    for flag in dict.fromkeys(flag for result in energies for flag in result.limit_flags):
        columns[flag] = np.concatenate([result.flags[flag] for result in energies])
    present = dict.fromkeys(entry for result in energies for entry in result.budget)
    for entry in (entry for entry in dict.fromkeys([*ENTRIES, *present]) if entry in present):
        columns[entry] = [float(result.budget.get(entry, [0])[0]) for result in energies]
    for name in dict.fromkeys(name for result in energies for name in result.details.variations):
        lacking = np.full((2, 1), np.nan)
        shifts = np.hstack([result.details.variations.get(name, lacking) for result in energies])
        columns[f"shift_{name}"], columns[f"shift_error_{name}"] = shifts
    return columns


def write_levels(folder: Path, levels: LevelTable) -> None:
    """Write the table of the levels as CSV and as LaTeX, and a macro for each of its numbers."""
    columns, energies = _collect_columns(levels), select_quantity(levels._results, ENERGY)
    write_csv(folder / "levels.csv", list(columns), zip(*columns.values(), strict=True))
    quoted = {
        macro: (head, columns[value], columns[error])
        for macro, (head, value, error) in _QUOTED.items()
        if value in columns and np.isfinite(columns[value]).any()
        if macro != "Level" or energies[0].units == "lattice"
    }
    marks = [r"\ensuremath{{}^\ddagger}" * bool(result.poor_fit[0]) for result in energies]
    names = [f"{level}{mark}" for level, mark in enumerate(marks)]
    cells = [format_cells(values, errors) for _, values, errors in quoted.values()]
    caption = join_caption(folder.name, energies[0].label if energies else "")
    heads, rows = [head for head, *_ in quoted.values()], list(zip(names, *cells, strict=True))
    note = "% A double dagger marks a level with a flag in levels.csv.\n"
    table = tabular(caption, ["$n$", *heads], rows)
    write_file(folder / "levels.tex", note + table if table else "% The data resolve no level.\n")
    write_file(folder / "level-macros.tex", _define_macros(folder.name, quoted, marks))


def _define_macros(
    name: str, quoted: dict[str, tuple[str, Floats, Floats]], marks: list[str]
) -> str:
    r"""Return the definitions of \hltNameLevel{n} and its like, as value(error)."""
    lines = []
    for macro, (_, values, errors) in quoted.items():
        cases = r"\or".join(
            rf"\ensuremath{{{format_value_error(value, error)}}}{mark}"
            for value, error, mark in zip(values, errors, marks, strict=True)
        )
        lines.append(
            rf"\newcommand{{\{macro_name(name)}{macro}}}[1]{{\ifcase#1\relax{cases}"
            r"\else\errmessage{hlt has no level #1}\fi}"
        )
    return with_aliases(name, lines)
