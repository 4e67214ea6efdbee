"""The CSV files of an ensemble."""

from pathlib import Path

import numpy as np

from hlt.analysis.closure import Trials
from hlt.analysis.spectrum import Spectrum
from hlt.config.units import inverse_spacing
from hlt.storage.files import write_columns


def write_spectrum_table(path: Path, spectra: list[Spectrum]) -> None:
    """A row for each recipe, kernel, σ and energy."""

    def columns(spectrum: Spectrum) -> dict[str, object]:
        scale = inverse_spacing(spectrum.lattice_spacing)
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
            "first_slice": spectrum.times[0],
            "weight": spectrum.weight or None,
            "true": spectrum.true,
            "lower": bound(spectrum.lower),
            "upper": bound(spectrum.upper),
            "sigma_mev": scale and spectrum.sigma * scale,
            "energy_mev": scale and spectrum.energy * scale,
            "disagrees": spectrum.disagrees,
            "below_ground_state": spectrum.below_ground_state,
        }

    def bound(values: object) -> object:
        bounded = any(item.confidence for item in spectra)
        return np.nan if bounded and values is None else values

    write_columns(path, [columns(spectrum) for spectrum in spectra])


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
