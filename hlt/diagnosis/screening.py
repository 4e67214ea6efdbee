"""Step 1: prepare the correlator, and check its rows for signs that they are faulty or misread."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hlt.boundaries import BOUNDARIES
from hlt.config.settings import PrepareSettings
from hlt.correlator.given import Given
from hlt.correlator.prepare import prepare
from hlt.correlator.record import Correlator
from hlt.correlator.uncertain_inputs import add_formula_errors, attach_known_states
from hlt.diagnosis import checks
from hlt.errors import HltError, warn
from hlt.fitting.parities import assign_parities
from hlt.montecarlo.binning import Chain, standardise_columns
from hlt.montecarlo.covariance import moments
from hlt.montecarlo.samples import Samples
from hlt.reading.blinding import read_blinding

_LONG_ENOUGH = 60
"""A chain should be this many τ long, or an error is itself uncertain by over a quarter."""
_TOO_SMALL = 1.2
"""Errors get a warning if autocorrelation would make them larger by more than this factor."""


def read_and_ingest(read: Callable[[], Given], settings: PrepareSettings) -> Correlator:
    """Read the rows and ingest them. The rows bring their settings, so `settings` is not used."""
    return ingest(read())


def ingest(given: Given) -> Correlator:
    """Return the folded correlator with the symptoms of its rows, and warn of other faults."""
    blinding = read_blinding(given.settings.blinding)
    given = given.blinded(blinding.factor) if blinding.label else given
    correlator, (raw, to_error, history, singles) = prepare(given)
    correlator = add_formula_errors(replace(correlator, blinding=blinding.label), given)
    if given.settings.staggered:
        if BOUNDARIES[correlator.boundary].mirror and correlator.time_extent % 2:
            raise HltError(f"`staggered` needs an even T, not {correlator.time_extent}.")
        correlator = assign_parities(
            correlator, given.settings.staggered == "partner", given.settings.positive
        )
    if known := given.settings.known:
        correlator = attach_known_states(correlator, known, given, blinding.factor)
    data, settings, extent = correlator.element, given.settings, correlator.time_extent
    if singles and (count := correlator.samples.n_bins) < 10:
        warn(
            "few-measurements",
            f"There are only {count} measurements, so the errors are themselves uncertain.",
        )
    if given.model:
        return correlator
    places = singles[1] if singles else np.arange(len(raw.values))
    counted = slice(None) if given.weights is None else given.weights[places] != 0
    checks.check_zeros(raw.values[counted], places[counted])
    scatter = checks.Scatter(
        to_error, history, correlator.samples.chain.slowest if history else 0.5
    )
    times = correlator.times[0] + np.arange(raw.values.shape[1])
    # Modes have no geometry, and the fit of a spectrum to them tests their errors.
    symptoms = (
        {}
        if correlator.line
        else checks.find_symptoms(raw.values, raw.imaginary, times, extent, settings, scatter)
    )
    if singles:
        mean, deviation, _ = moments(singles[0])
        if not correlator.line:
            symptoms |= checks.detect_resampled_rows(singles[0], mean, deviation)
        geometry = raw.values, times, settings.boundary, extent, scatter
        if "precision" in symptoms and checks.mirror_confirms_errors(*geometry):
            del symptoms["precision"]
        checks.check_outlier(singles[0], mean, deviation, singles[1])
        checks.check_copies(raw.values, singles[1])
        checks.check_numbers(raw, None if settings.bin == "auto" else int(settings.bin))
    if isinstance(data, Samples):
        checks.check_one_chain(raw.values, raw.numbers)
    if raw.matrix is not None:
        checks.check_entries(raw, times, extent, settings, scatter)
    if isinstance(data, Samples) and data.may_inflate and not data.is_inflated:
        jackknife = "Give the measurements with `bin: auto`, or bin them before the jackknife."
        _check_bins(data, "Set `bin: auto`." if singles else jackknife)
    if singles:
        _check_length(correlator.samples.chain, len(raw.values), settings.bin == "auto")
    return replace(correlator, symptoms=correlator.symptoms | symptoms)


def _check_bins(data: Samples, advice: str) -> None:
    """Warn if the bins are too short for the autocorrelation, so that the errors are too small."""
    scaled, unit = standardise_columns(data.bins)
    wider = (data.inflated_bins - data.mean) / unit
    leading = np.linalg.eigh(scaled.T @ scaled)[1][:, -1]
    factor = max(
        np.percentile(wider.std(axis=0), 75), (wider @ leading).std() / (scaled @ leading).std()
    )
    if factor > _TOO_SMALL:
        warn(
            "autocorrelation",
            f"The autocorrelation time is {data.chain.slowest:.1f} measurements, so errors are too "
            f"small by a factor of up to {factor:.1f}. {advice}",
        )


def _check_length(chain: Chain, count: int, is_automatic: bool) -> None:
    """Warn if a chain of `count` measurements is too short to know its autocorrelation time."""
    if count >= _LONG_ENOUGH * chain.slowest:
        return
    if chain.is_correlated:
        warn(
            "short-chain",
            f"The chain is too short to know its autocorrelation time: {count} "
            f"measurements, with τ ≈ {chain.slowest:.2g} or more. Errors may still be too "
            f"small. More data are needed, about {math.ceil(100 * chain.slowest)} measurements.",
        )
    elif is_automatic:
        warn(
            "short-chain",
            f"With {count} measurements the chain is too short to know its "
            "autocorrelation. If they are independent, set `bin: 1`.",
        )
