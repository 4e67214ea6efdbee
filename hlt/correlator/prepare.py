"""From the rows of a file to a `Correlator`: find the source, fold, check and bin."""

import logging
import math
from dataclasses import replace
from decimal import Context, Decimal
from typing import Any

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.boundaries import BOUNDARIES
from hlt.config.elements import element_vectors
from hlt.config.settings import PrepareSettings
from hlt.correlator import checks
from hlt.correlator.folding import find_extent, fold, mirror_pairs
from hlt.correlator.gaps import close_gaps
from hlt.correlator.measurements import from_measurements, require_several
from hlt.correlator.operators import check_entries, operators_of, symmetric, with_guide
from hlt.correlator.record import (
    Correlator,
    Symptoms,
    is_square,
    matrix_root,
    moments,
    split_covariance,
)
from hlt.correlator.source_search import flips_at_the_end, relative_shifts, rises_before
from hlt.correlator.source_shift import from_source, source_slices
from hlt.errors import HltError
from hlt.montecarlo.autocorrelation import History
from hlt.montecarlo.binning import Chain, stretch
from hlt.montecarlo.exact import last_places
from hlt.reading.raw import Raw, with_lengths

_log = logging.getLogger(__name__)
CHAIN_KEYS = ("skip", "stride", "bin", "replicas", "weights")


def prepare(
    raw: Raw, settings: PrepareSettings, weights: Floats | None = None, trusted: bool = False
) -> Correlator:
    """`trusted` data come from a model, and skip the checks that are about real files."""
    raw, symptoms = arranged(with_guide(raw, settings), settings, trusted)
    raw = close_gaps(raw, settings.boundary)
    first = raw.first_time or 0
    times = first + np.arange(raw.values.shape[1])
    if len(times) < 3:
        raise HltError(f"The data have {len(times)} time slices; at least 3 are needed.")
    if settings.factor == 0:
        raise HltError("`factor` must not be 0.")
    extent = find_extent(raw.values.mean(axis=0), first, settings.boundary, raw.time_extent)
    if BOUNDARIES[settings.boundary].mirror and 2 * (first + 1) >= extent:
        raise HltError(f"The data start at t = {first}, which leaves nothing before T/2.")

    kind = "exact" if raw.digits else "covariance" if raw.covariance is not None else None
    if kind and settings.resampled:
        raise HltError("`resampled` does not apply to exact data or a mean with its covariance.")
    kind = kind or settings.resampled or "measurements"
    if kind == "measurements":
        if settings.configurations:
            raise HltError("`configurations` is for resampled data or a mean with its covariance.")
        found = from_measurements(raw, settings, times, extent, weights, trusted)
    else:
        for key in CHAIN_KEYS:
            if getattr(settings, key) not in (PrepareSettings.model_fields[key].default, "auto"):
                raise HltError(f"`{key}` needs single measurements, but these data are {kind}.")
        build = {"exact": _from_digits, "covariance": _from_covariance}.get(kind, _from_samples)
        found = build(raw, settings, times, extent)
    found["symptoms"] = symptoms | found["symptoms"]
    if raw.undefined:
        found["undefined"] = np.array(sorted(raw.undefined))
    correlator = Correlator(settings.boundary, extent, kind=kind, **found)
    if raw.matrix is None:
        return correlator
    vectors = element_vectors(settings.element, names := operators_of(raw))
    correlator = replace(correlator, operators=names, element=vectors)
    if is_square(vectors):
        return correlator
    entry = correlator.of_series(series := correlator.series(*vectors))
    singles = correlator.singles and correlator.singles._replace(rows=series)
    return replace(
        entry, matrix=correlator.matrix, operators=names, element=vectors, singles=singles
    )


def as_stated(raw: Raw, settings: PrepareSettings) -> Raw:
    """With the first slice, the extent and the replicas of the settings, where they state them."""
    if raw.is_at_source:
        return with_lengths(raw, settings.replicas)
    if (
        raw.undefined
        and (moved := (settings.first_time or 0) - (raw.first_time or 0))
        and settings.first_time is not None
    ):
        raw = replace(raw, undefined=frozenset(t + moved for t in raw.undefined))
    if None not in (raw.first_time, settings.first_time) and raw.first_time != settings.first_time:
        _log.info("`first_time` overrides the file's own t = %s.", raw.first_time)
    return replace(
        with_lengths(raw, settings.replicas),
        first_time=raw.first_time if settings.first_time is None else settings.first_time,
        time_extent=settings.time_extent or raw.time_extent,
    )


def arranged(raw: Raw, settings: PrepareSettings, trusted: bool = False) -> tuple[Raw, Symptoms]:
    """With the source at t = 0, and the signs that it is not."""
    raw, symptoms = as_stated(raw, settings), Symptoms()
    sources = source_slices(raw, settings)
    columns, is_open = sources - (raw.first_time or 0), settings.boundary == "open"
    if settings.wrap_sign is None and flips_at_the_end(raw.values, columns, is_open):
        symptoms["wrap"] = "The correlator changes sign from the file's last slice to its first."
    if rises_before(raw.values, columns):
        symptoms["source"] = "The correlator is larger before `source_time` than on it."
    raw = from_source(raw, sources, settings)
    if not trusted and relative_shifts(raw.values) is not None:
        symptoms["moved"] = "The source is not on the same slice in every measurement."
    return raw, symptoms


def _from_samples(
    raw: Raw, settings: PrepareSettings, times: Integers, extent: int
) -> dict[str, Any]:
    count = len(raw.values)
    require_several(count, "sample")
    is_jackknife = settings.resampled == "jackknife"
    # The jackknife's variance is (N − 1)/N·Σ(x − x̄)²; the bootstrap's is the samples' own.
    to_error = (count - 1) / math.sqrt(count) if is_jackknife else 1.0
    rows, folded_times = fold(raw.values, times, settings.boundary, extent)
    rows *= settings.factor
    mean, deviation, correlation = moments(rows)
    found: dict[str, Any] = {}
    chain = None
    if is_jackknife:
        rows = mean + (rows - mean) * to_error
        # Each sample lacks one measurement, so the samples still show the chain's history.
        chain = Chain.of(rows, History(np.arange(count)))
        if chain.is_correlated:
            found = chain.summary() | {"stretched": stretch(rows, rows, chain.history)}
            advice = "Give the measurements with `bin: auto`, or bin them before the jackknife."
            chain.warn_if_understated(rows, found["stretched"], advice)
    scatter = checks.Scatter(to_error, chain)
    if raw.matrix is not None:
        check_entries(raw, times, extent, settings, scatter)
        matrix = settings.factor * fold(symmetric(raw.matrix), times, settings.boundary, extent)[0]
        found["matrix"] = matrix.mean(axis=0) + (matrix - matrix.mean(axis=0)) * to_error
    return found | {
        "times": folded_times,
        "mean": mean,
        "error": deviation * to_error,
        "correlation": correlation,
        "rows": rows,
        "count": settings.configurations or (count if is_jackknife else None),
        "symptoms": checks.symptoms(raw.values, raw.imaginary, times, extent, settings, scatter),
    }


def _from_covariance(
    raw: Raw, settings: PrepareSettings, times: Integers, extent: int
) -> dict[str, Any]:
    covariance, size = raw.covariance, len(times)
    assert covariance is not None
    if covariance.shape != (size, size):
        raise HltError(
            f"`covariance` has the shape {covariance.shape}; the mean has {size} slices."
        )
    valid = bool(np.isfinite(covariance).all() and (np.diag(covariance) >= 0).all())
    if valid:
        deviation, correlation = split_covariance(covariance)
        symmetric = np.abs(covariance - covariance.T) <= 1e-5 * np.outer(deviation, deviation)
        valid = bool(symmetric.all() and np.linalg.eigvalsh(correlation)[0] > -1e-5)
    if not valid:
        raise HltError("`covariance` is not a symmetric matrix without negative eigenvalues.")
    # Rows that have this mean and covariance let the checks run as for samples.
    spread = matrix_root(correlation).T * deviation * math.sqrt(size - 0.5)
    mock = raw.values + np.vstack([spread, -spread])
    folding, folded_times = fold(np.eye(size), times, settings.boundary, extent)
    error, correlation = split_covariance(folding.T @ covariance @ folding, abs(settings.factor))
    return {
        "times": folded_times,
        "mean": settings.factor * raw.values[0] @ folding,
        "error": error,
        "correlation": correlation,
        "rows": np.empty((0, len(error))),
        "count": settings.configurations,
        "symptoms": checks.symptoms(mock, None, times, extent, settings, checks.Scatter(1.0)),
    }


def _from_digits(
    raw: Raw, settings: PrepareSettings, times: Integers, extent: int
) -> dict[str, Any]:
    assert raw.digits is not None
    if not np.isfinite(raw.values).all():
        raise HltError("The exact data hold a value that is not a finite number.")
    symptoms = checks.symptoms(raw.values, None, times, extent, settings, checks.Scatter(1.0))
    numbers = list(map(Decimal, raw.digits))
    places = last_places(numbers)
    exactly = Context(prec=max(len(number.as_tuple().digits) for number in numbers) + 40)
    if mirror := BOUNDARIES[settings.boundary].mirror:
        for early, late in zip(*mirror_pairs(times, extent), strict=True):
            numbers[early] = exactly.divide(exactly.fma(mirror, numbers[late], numbers[early]), 2)
            places[early] = places[[early, late]].max()
        times = times[2 * times <= extent]
    numbers, places = numbers[: len(times)], places[: len(times)]
    if settings.factor != 1:
        numbers = [exactly.multiply(x, Decimal(repr(settings.factor))) for x in numbers]
        places = places + math.ceil(math.log10(abs(settings.factor)))
    return {
        "times": times,
        "mean": np.array(list(map(float, numbers))),
        "error": np.zeros(len(times)),
        "correlation": np.eye(len(times)),
        "rows": np.empty((0, len(times))),
        "digits": list(map(str, numbers)),
        "last_places": places,
        "symptoms": symptoms,
    }
