"""The calls of the library."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hlt.analysis.ingest import load_weights
from hlt.analysis.jobs import jobs_for, make_setup
from hlt.analysis.whole import analyse
from hlt.arrays import Floats
from hlt.config.project import check_size
from hlt.config.settings import AnalysisSettings, Covariance, DataSettings, PrepareSettings
from hlt.config.sources import FileSource, ModelSource
from hlt.correlator.prepare import prepare
from hlt.correlator.record import Correlator
from hlt.correlator.sums import is_rearranged, read_terms, summed
from hlt.diagnosis.examine import examine
from hlt.diagnosis.layouts import Input
from hlt.diagnosis.verdict import Verdict
from hlt.errors import HltError, HltWarning, collect_warnings, listing, warn
from hlt.exchange.inputs import Data, as_raw, is_gvar
from hlt.exchange.origins import origin_of
from hlt.inverse.balls import precision
from hlt.reading.raw import Raw
from hlt.recipes.contract import recipe_named
from hlt.spectrum import Spectrum
from hlt.storage import outdated
from hlt.storage.results import read_results
from hlt.studies.levels import Levels, resolved_levels


@contextmanager
def _issuing_warnings() -> Iterator[list[str]]:
    with collect_warnings() as messages:
        try:
            # Also outside the solver, no other thread and no caller sets the precision.
            with precision(53):
                yield messages
        finally:
            # They often name the cause of an error that follows.
            for message in messages:
                warnings.warn(message, HltWarning, stacklevel=4)


def read(data: Any = None, **keys: Any) -> Data:
    """A correlator from files, as the workflow reads it. Give a path, or the keys of `data`.

    The result goes to `reconstruct`, and has `values`, `times` and `configurations`.
    """
    source = DataSettings.parse({"data": FileSource.shorthand(data or {}) | keys}).data
    if isinstance(source, ModelSource):
        raise HltError("`read` takes files. A model is for a config.")
    with _issuing_warnings() as messages:
        found = Data(read_terms(source, Path("results/.downloads"), as_matrix=True), messages)
        if not is_rearranged(found._terms):
            summed(found._terms, PrepareSettings(boundary="open"))  # To refuse a mismatch at once.
    return found


def reconstruct(measurements: Any, **settings: Any) -> Spectrum:
    """The smeared spectral density of a correlator, for one recipe and one σ.

    `measurements` is an N × T or N × T × K × K array, what `read` gives, a pyerrors `Corr` or list
    of `Obs`, an array of gvars, or one row of exact values as strings, `Decimal` or mpmath numbers.
    The settings are an ensemble's keys (docs/config.md), with `lambda_` for `lambda`. Only
    `boundary` is required.

    Bad input raises `HltError`. Doubts are issued as `HltWarning`, and kept in `.warnings`.
    """
    parsed = _parsed(settings)
    if len(parsed.recipe) > 1 or len(parsed.sigma) > 1:
        raise HltError("`reconstruct` takes one `recipe` and one `sigma`. See `reconstruct_all`.")
    with _issuing_warnings() as messages:
        (spectrum,) = _analyse(measurements, parsed)
    return replace(spectrum, warnings=messages)


def reconstruct_all(measurements: Any, **settings: Any) -> list[Spectrum]:
    """As `reconstruct`, for lists of `recipe` and `sigma`: each recipe at each width, in turn.

    They share their decomposition, their posterior and their samples, and are checked against
    each other.
    """
    with _issuing_warnings() as messages:
        spectra = _analyse(measurements, _parsed(settings))
    own = {text for spectrum in spectra for text in spectrum.warnings}
    shared = [text for text in messages if text not in own]
    return [replace(spectrum, warnings=shared + spectrum.warnings) for spectrum in spectra]


def levels(measurements: Any, **settings: Any) -> Levels:
    """The energy levels that the data resolve, lowest first, with their errors and weights.

    `measurements` and the settings are as for `reconstruct`. A matrix goes through the GEVP.
    """
    parsed = _parsed({key: value for key, value in settings.items() if key != "levels"})
    with _issuing_warnings() as messages:
        raw, weights, correlator = _prepared(measurements, parsed)
        if Verdict(correlator, parsed).lacks_mass:
            parsed = parsed.model_copy(update={"e0": 0.0})
        ground = examine(correlator, parsed, lambda: Input(raw, weights, parsed))
        found = resolved_levels(make_setup(correlator, ground, parsed), ground, parsed)
    return replace(found, warnings=messages)


def _parsed(settings: dict[str, Any]) -> AnalysisSettings:
    if "lambda_" in settings:
        settings["lambda"] = settings.pop("lambda_")
    check_size(parsed := AnalysisSettings.parse(settings))
    return parsed


def _prepared(
    measurements: Any, settings: PrepareSettings
) -> tuple[Raw, Floats | None, Correlator]:
    for text in measurements.warnings if isinstance(measurements, Data) else ():
        warn(text)
    raw = as_raw(measurements, settings)
    weights = load_weights(settings, raw)
    return raw, weights, prepare(raw, settings, weights)


def _analyse(measurements: Any, settings: AnalysisSettings) -> list[Spectrum]:
    if is_gvar(measurements):
        settings = _without_a_count(settings)
    raw, weights, correlator = _prepared(measurements, settings)
    ground = examine(correlator, settings, lambda: Input(raw, weights, settings))
    results = analyse(correlator, ground, settings, jobs_for(correlator, ground, settings))
    origin = origin_of(measurements, raw, correlator, settings)
    return [Spectrum._of(result, origin) for result in results]


def _without_a_count(settings: AnalysisSettings) -> AnalysisSettings:
    """gvars do not say how many measurements they are from."""
    needs_it = any(recipe_named(name).of == "measurements" for name in settings.recipe)
    if settings.configurations or settings.covariance.of or not needs_it:
        return settings
    warn(
        "Without `configurations`, λ is chosen with the covariance of the mean, unlike the paper's."
    )
    covariance = Covariance(of="mean", form=settings.covariance.form)
    return settings.model_copy(update={"covariance": covariance})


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
