"""The columns of the CSV files of results."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hlt.arrays import as_typed
from hlt.details import ReferenceMatch
from hlt.inverse.kernels import has_unitless_width
from hlt.results.budget import ENTRIES
from hlt.results.record import Result
from hlt.storage.files import write_columns
from hlt.widths import is_varying

_LEADING = ("recipe", "kernel", "sigma", "energy", "rho", "stat", "syst", "total")
_INTERVALS = ("lower_68", "upper_68", "lower_95", "upper_95")


def spectrum_columns(spectra: list[Result]) -> list[dict[str, object]]:
    """Return the columns of spectrum.csv for each result.

    A column that only some results have is NaN for the others.
    """
    no_bound = np.nan if any(result.bounds for result in spectra) else None
    no_interval = np.nan if any(result.method.intervals is not None for result in spectra) else None

    def columns(result: Result) -> dict[str, object]:
        scale, method = result.mev, result.method
        bounds = {name: getattr(result.bounds, name, None) for name in ("lower", "upper")}
        intervals: Any = [no_interval] * 4 if method.intervals is None else method.intervals
        return {
            **{name: getattr(result, name) for name in _LEADING},
            "lambda": method.lambda_,
            **{name: getattr(method, name) for name in ("delta", "A", "B", "mismatch")},
            "poor_match": result.poor_match,
            "numerical_error": method.numerical_error,
            "first_slice": method.times[0] if len(method.times) else None,
            "weight": result.weight or None,
            "true": result.true,
            **{name: no_bound if bound is None else bound for name, bound in bounds.items()},
            "sigma_mev": None
            if has_unitless_width(result.kernel)
            else scale and as_typed(result.sigma * scale),
            "energy_mev": scale and as_typed(result.energy * scale),
            **{name: result.flags.get(name) for name in ("disagrees", "below_ground_state")},
            "poor_fit": result.poor_fit if result.limit_flags else None,
            **dict(zip(_INTERVALS, intervals, strict=True)),
            "sigma_label": _name_width(result, spectra),
        }

    return list(map(columns, spectra))


def _name_width(result: Result, results: Sequence[Result]) -> str | None:
    """Return what tells a result's rows from the others, where the column `sigma` varies."""
    return result.sigma_label if any(is_varying(other.sigma) for other in results) else None


def comparison_columns(name: str, result: Result, results: Sequence[Result]) -> dict[str, object]:
    """Return the columns of comparison.csv for one of the `results`."""
    is_fitted = result.method.p_value is not None or result.limit_flags
    return {
        "name": name,
        **{
            key: getattr(result, key)
            for key in (*_LEADING[:2], "units", *_LEADING[2:], "poor_match")
        },
        "p_value": result.method.p_value,
        "poor_fit": result.poor_fit if is_fitted else None,
        "true": result.true,
        **{key: getattr(result.details.reference, key, None) for key in ReferenceMatch._fields},
        **result.limit_flags,
        **{key: result.flags.get(key) for key in ("disagrees", "below_ground_state")},
        "sigma_label": _name_width(result, results),
    }


def integral_columns(result: Result) -> dict[str, Any]:
    """Return an integral's row of integrals.csv: plain numbers, and None for what it lacks."""
    scan = result.details.cut_scan
    columns: dict[str, Any] = {
        "value": result.rho,
        **{name: getattr(result, name) for name in ("stat", "syst", "total", "poor_match")},
        **{
            name: result.budget.get(name, np.zeros(1))
            for name in (*ENTRIES[1:6], "variations", "stated")
        },
        **{name: getattr(result.bounds, name, None) for name in ("lower", "upper")},
        "true": result.true,
        "p_value": result.method.p_value,
        "poor_fit": result.poor_fit if result.limit_flags else None,
        "cut": scan.cut.astype(int) if scan else None,
        **dict.fromkeys(
            ["plain_sum", "plain_sum_error", "bounding", "bounding_error", "bounding_cut"]
        ),
    }
    if scan:
        columns["plain_sum"], columns["plain_sum_error"] = scan.plain_sum[:, -1]
    if scan and scan.bounding is not None:
        best = np.argmin(scan.bounding[1])
        columns["bounding"], columns["bounding_error"] = scan.bounding[:, best]
        columns["bounding_cut"] = scan.cuts[best].astype(int)
    if scan and scan.improved_bounding is not None:
        best = np.argmin(scan.improved_bounding[1])
        names = "improved_bounding", "improved_bounding_error"
        columns |= dict(zip(names, scan.improved_bounding[:, best], strict=True))
    further = {name: e for name, e in result.budget.items() if name not in ("statistics", *columns)}
    columns |= further
    for name, (shift, error) in result.details.variations.items():
        columns |= {f"shift_{name}": shift, f"shift_error_{name}": error}
    units = "physical" if result.units == "MeV" else "lattice"
    return {"integral": result.kernel, "recipe": result.recipe, "units": units} | {
        name: None if column is None else column.item() for name, column in columns.items()
    }


def write_budget_table(path: Path, spectra: list[Result]) -> None:
    """Write budget.csv. An entry that a result does not have is 0."""
    names = ("recipe", "kernel", "units", "sigma", "energy", "rho")
    # Programs find `total` in its place, so further entries follow it.
    columns = *ENTRIES[:7], "total", "momenta", "variations", "stated"
    write_columns(
        path,
        [
            {name: getattr(spectrum, name) for name in names}
            | dict.fromkeys(columns, 0.0)
            | spectrum.budget
            | {"total": spectrum.total, "sigma_label": _name_width(spectrum, spectra)}
            for spectrum in spectra
        ],
    )
