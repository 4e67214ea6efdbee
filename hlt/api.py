"""The two calls of the library."""

import os
import warnings
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import mpmath
import numpy as np

from hlt.analysis.ingest import load_weights
from hlt.analysis.jobs import jobs_for
from hlt.analysis.steps import analyse, combine
from hlt.config.project import check_size
from hlt.config.settings import AnalysisSettings
from hlt.diagnosis.examine import examine
from hlt.diagnosis.layouts import Input
from hlt.errors import HltError, HltWarning, collect_warnings, listing
from hlt.inverse.balls import precision
from hlt.reading import exact, pyerrors_json
from hlt.reading.raw import Raw
from hlt.reading.source import checked, from_measurements
from hlt.recipes.bounds import find_bounds
from hlt.spectrum import Spectrum
from hlt.statistics.prepare import prepare
from hlt.storage import outdated
from hlt.storage.results import read_results

__all__ = ["Spectrum", "load", "load_all", "reconstruct"]


def reconstruct(measurements: Any, **settings: Any) -> Spectrum:
    """The smeared spectral density of a correlator, for one recipe and one σ.

    `measurements` is an N × T array, a pyerrors `Corr`, or one row of exact values as strings,
    `Decimal` or mpmath numbers. The settings are an ensemble's keys (docs/config.md), with
    `lambda_` for `lambda`. Only `boundary` is required.

    Bad input raises `HltError`. Doubts are issued as `HltWarning`, and kept in `.warnings`.
    """
    if "lambda_" in settings:
        settings["lambda"] = settings.pop("lambda_")
    parsed = AnalysisSettings.parse(settings)
    if len(parsed.recipe) > 1 or len(parsed.sigma) > 1:
        raise HltError("`reconstruct` takes one `recipe` and one `sigma`. Call it for each.")
    check_size(parsed)
    with collect_warnings() as messages:
        try:
            # Also outside the solver, no other thread and no caller sets the precision.
            with precision(53):
                spectrum = _analyse(_as_raw(measurements), parsed)
        finally:
            # They often name the cause of an error that follows.
            for message in messages:
                warnings.warn(message, HltWarning, stacklevel=2)
    return replace(spectrum, warnings=messages)


def _analyse(raw: Raw, settings: AnalysisSettings) -> Spectrum:
    weights = load_weights(settings, raw)
    correlator = prepare(raw, settings, weights)
    ground = examine(correlator, settings, lambda: Input(raw, weights, settings))
    jobs = jobs_for(correlator, ground, settings)
    results = analyse(jobs, ground, settings)
    bounds = [find_bounds(jobs[0][1], settings.bounds)] if settings.bounds else []
    return Spectrum._of(combine(results, correlator, ground, settings.lattice_spacing, bounds)[0])


def _as_raw(measurements: Any) -> Raw:
    if hasattr(measurements, "content") and hasattr(measurements, "N"):
        return checked(pyerrors_json.from_corr(measurements), "The Corr")
    is_sequence = isinstance(measurements, list | tuple) or np.ndim(measurements) == 1
    if is_sequence and len(measurements) and _is_exact(measurements[0]):
        if not all(map(_is_exact, measurements)):
            raise HltError("Exact data must all be strings, Decimal or mpmath numbers.")
        return exact.from_decimals(_decimals(measurements), "The correlator")
    return from_measurements(measurements)


def _is_exact(value: Any) -> bool:
    return isinstance(value, str | Decimal) or hasattr(value, "_mpf_")


def _decimals(values: Any) -> list[str]:
    """mpmath numbers get the digits that their longest mantissa holds, not the global setting."""
    bits = max(value._mpf_[3] if hasattr(value, "_mpf_") else 0 for value in values)
    figures = max(int(bits * 0.30103), 1)
    return [mpmath.nstr(x, figures) if hasattr(x, "_mpf_") else str(x) for x in values]


def load(
    path: str | os.PathLike[str], recipe: str | None = None, sigma: float | None = None
) -> Spectrum:
    """One result of the workflow, from `results/<ensemble>`.

    Name the `recipe`, and `sigma` in lattice units, where there are several. A result that a
    later run failed to replace comes with an `HltWarning`.
    """
    spectra = _read(Path(path))
    found = [
        spectrum
        for spectrum in spectra
        if recipe in (None, spectrum.recipe)
        and (sigma is None or np.isclose(spectrum.sigma, sigma, rtol=1e-3, atol=0))
    ]
    if len(found) != 1:
        known = listing((f"recipe='{s.recipe}', sigma={s.sigma:.4g}" for s in spectra), 12)
        raise HltError(f"{len(found)} results of {path} fit. Choose one of: {known}.")
    return found[0]


def load_all(path: str | os.PathLike[str]) -> list[Spectrum]:
    """Every result in `results/<ensemble>`, in the order of spectrum.csv."""
    return _read(Path(path))


def _read(path: Path) -> list[Spectrum]:
    file = path if path.suffix == ".h5" else path / "spectrum.h5"
    spectra = list(map(Spectrum._of, read_results(file)))
    if (reason := outdated.reason(file.parent)) is None:
        return spectra
    message = f"{file} is from an earlier run, and may not match the settings or data. {reason}"
    warnings.warn(message, HltWarning, stacklevel=3)
    return [replace(item, warnings=[message, *item.warnings]) for item in spectra]
