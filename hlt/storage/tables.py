"""The CSV files of an ensemble."""

from pathlib import Path
from typing import Any

import numpy as np

from hlt.config.units import inverse_spacing
from hlt.inverse.kernels import has_unitless_width
from hlt.results.budget import ENTRIES, budget
from hlt.results.record import Result
from hlt.storage.files import write_columns
from hlt.studies.closure import Trials

_INTERVALS = ("lower_68", "upper_68", "lower_95", "upper_95")


def write_spectrum_table(path: Path, spectra: list[Result]) -> None:
    """A row for each recipe, kernel, σ and energy."""
    write_columns(path, spectrum_columns(spectra))


def spectrum_columns(spectra: list[Result]) -> list[dict[str, object]]:
    def columns(spectrum: Result) -> dict[str, object]:
        scale = 1.0 if spectrum.units == "MeV" else inverse_spacing(spectrum.lattice_spacing)
        return {
            "recipe": spectrum.recipe,
            "kernel": spectrum.kernel,
            "sigma": spectrum.sigma,
            "energy": spectrum.energy,
            "rho": spectrum.rho,
            "stat": spectrum.stat,
            "syst": spectrum.syst,
            "total": spectrum.total,
            "lambda": spectrum.lambda_,
            "delta": spectrum.delta,
            "A": spectrum.A,
            "B": spectrum.B,
            "mismatch": spectrum.mismatch,
            "poor_match": spectrum.poor_match,
            "numerical_error": spectrum.numerical_error,
            "first_slice": spectrum.times[0] if len(spectrum.times) else None,
            "weight": spectrum.weight or None,
            "true": spectrum.true,
            "lower": bound(spectrum.lower),
            "upper": bound(spectrum.upper),
            "sigma_mev": None
            if has_unitless_width(spectrum.kernel)
            else scale and spectrum.sigma * scale,
            "energy_mev": scale and spectrum.energy * scale,
            "disagrees": spectrum.disagrees,
            "below_ground_state": spectrum.below_ground_state,
            "poor_fit": spectrum.poor_fit if spectrum.flags else None,
            **dict(zip(_INTERVALS, intervals(spectrum), strict=True)),
        }

    def intervals(spectrum: Result) -> Any:
        if spectrum.intervals is not None:
            return spectrum.intervals
        return [np.nan if any(item.intervals is not None for item in spectra) else None] * 4

    def bound(values: object) -> object:
        bounded = any(item.confidence for item in spectra)
        return np.nan if bounded and values is None else values

    return [columns(spectrum) for spectrum in spectra]


def write_budget_table(path: Path, spectra: list[Result]) -> None:
    """An entry that a result does not have is 0."""
    names = ("recipe", "kernel", "units", "sigma", "energy", "rho")
    write_columns(
        path,
        [
            {name: getattr(spectrum, name) for name in names}
            | dict.fromkeys(ENTRIES, 0.0)
            | budget(spectrum)
            | {"total": spectrum.total}
            for spectrum in spectra
        ],
    )


def write_closure_table(path: Path, trials: list[Trials]) -> None:
    """A row for each recipe and width over all spectra, then one for each family."""
    rows = []
    for trial in trials:
        families = np.array(trial.families)
        for family in ("all", *dict.fromkeys(trial.families)):
            chosen = np.flatnonzero((families == family) | (family == "all"))
            names = {"recipe": trial.recipe, "sigma": trial.sigma, "family": family}
            rows.append(names | trial.summary(chosen))
    write_columns(path, rows)
