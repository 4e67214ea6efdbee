"""From the rows of a file to a `Correlator`: cut, reweight, fold, check and bin."""

import logging
import math
from decimal import Context, Decimal
from typing import Any

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.boundaries import BOUNDARIES
from hlt.config.settings import PrepareSettings
from hlt.errors import HltError, warn
from hlt.reading.raw import Raw
from hlt.statistics import autocorrelation, checks
from hlt.statistics.correlator import Correlator, matrix_root, moments, split_covariance
from hlt.statistics.digits import last_places
from hlt.statistics.folding import find_extent, fold, mirror_pairs

_log = logging.getLogger(__name__)
_CHAIN_KEYS = ("skip", "stride", "bin", "replicas", "weights")


def prepare(
    raw: Raw, settings: PrepareSettings, weights: Floats | None = None, trusted: bool = False
) -> Correlator:
    """`trusted` data come from a model, and skip the checks that are about real files."""
    if None not in (raw.first_time, settings.first_time) and raw.first_time != settings.first_time:
        _log.info("`first_time` overrides the file's own t = %s.", raw.first_time)
    first = settings.first_time if settings.first_time is not None else raw.first_time or 0
    times = first + np.arange(raw.values.shape[1])
    if len(times) < 3:
        raise HltError(f"The data have {len(times)} time slices; at least 3 are needed.")
    if settings.factor == 0:
        raise HltError("`factor` must not be 0.")
    stated = settings.time_extent or raw.time_extent
    extent = find_extent(raw.values.mean(axis=0), first, settings.boundary, stated)
    if BOUNDARIES[settings.boundary].mirror and 2 * (first + 1) >= extent:
        raise HltError(f"The data start at t = {first}, which leaves nothing before T/2.")

    kind = "exact" if raw.digits else "covariance" if raw.covariance is not None else None
    if kind and settings.resampled:
        raise HltError("`resampled` does not apply to exact data or a mean with its covariance.")
    kind = kind or settings.resampled or "measurements"
    if kind == "measurements":
        if settings.configurations:
            raise HltError("`configurations` is for resampled data or a mean with its covariance.")
        found = _from_measurements(raw, settings, times, extent, weights, trusted)
    else:
        for key in _CHAIN_KEYS:
            if getattr(settings, key) not in (PrepareSettings.model_fields[key].default, "auto"):
                raise HltError(f"`{key}` needs single measurements, but these data are {kind}.")
        build = {"exact": _from_digits, "covariance": _from_covariance}.get(kind, _from_samples)
        found = build(raw, settings, times, extent)
    correlator = Correlator(settings.boundary, extent, kind=kind, **found)
    if not trusted:
        checks.check_oscillation(correlator)
    return correlator


def _require_several(count: int, what: str) -> None:
    if count < 2:
        raise HltError(
            f"There {'is a single' if count else 'is no'} {what}, and errors need at least two. "
            "For data without noise set `exact: true` under `data`; for a mean, `covariance`."
        )


def _select(raw: Raw, settings: PrepareSettings) -> list[Integers]:
    """The rows of each replica that remain after `skip` and `stride`."""
    total = len(raw.values)
    lengths = settings.replicas or raw.replicas or [total]
    if sum(lengths) != total:
        raise HltError(f"`replicas` add up to {sum(lengths)}, but there are {total} measurements.")
    if settings.skip >= min(lengths):
        raise HltError(f"`skip: {settings.skip}` leaves nothing of {min(lengths)} measurements.")
    chains = np.split(np.arange(total), np.cumsum(lengths)[:-1])
    return [chain[settings.skip :: settings.stride] for chain in chains]


def _from_measurements(
    raw: Raw,
    settings: PrepareSettings,
    times: Integers,
    extent: int,
    weights: Floats | None,
    trusted: bool,
) -> dict[str, Any]:
    _require_several(len(raw.values), "measurement")
    selections = _select(raw, settings)
    kept = np.concatenate(selections)
    _require_several(len(kept), "measurement after `skip` and `stride`")
    values = raw.values if len(kept) == len(raw.values) else raw.values[kept]
    rows, folded_times = fold(values, times, settings.boundary, extent)
    rows *= settings.factor
    if not trusted:
        checks.check_scatter(rows, *moments(rows)[:2])
        numbers = [] if raw.numbers is None else [raw.numbers[chain] for chain in selections]
        checks.check_duplicates(values, numbers)
    if weights is not None:
        if len(weights) != len(raw.values):
            raise HltError(
                f"There are {len(weights)} `weights` for {len(raw.values)} measurements."
            )
        weights = weights[kept]

    ends = np.cumsum([len(chain) for chain in selections])[:-1]
    chains = np.split(rows if weights is None else _reweighted(rows, weights), ends)
    tau, tau_error = autocorrelation.integrated_times(chains)
    slowest = autocorrelation.slowest(tau, tau_error)
    size = settings.bin if isinstance(settings.bin, int) else 0
    size = size or autocorrelation.automatic_bin(slowest, chains)
    if not trusted:
        to_error = math.sqrt(2 * slowest / len(values))
        checks.check_symmetry(values, times, settings.boundary, extent, to_error)
        if raw.imaginary is not None:
            checks.check_imaginary(raw.values, raw.imaginary, times, to_error)
        if (missed := autocorrelation.missed_variance(slowest, size)) > 0.25:
            warn(
                f"The autocorrelation time is {slowest:.1f} measurements, so bins of {size} are "
                f"too short: errors are about {1 - math.sqrt(1 - missed):.0%} too small. "
                + ("More data are needed." if settings.bin == "auto" else "Set `bin: auto`.")
            )

    whole = np.concatenate([np.arange(len(c)) < len(c) // size * size for c in selections])
    if whole.sum() < 2 * size:
        raise HltError(f"`bin: {size}` leaves fewer than two bins of {len(rows)} measurements.")
    if not whole.all():
        _log.info("Dropped a remainder of %d measurements that fill no bin.", (~whole).sum())
        rows = rows[whole]
    if weights is not None:
        rows = _reweighted(rows, weights[whole])
    if size > 1:
        rows = rows.reshape(-1, size, rows.shape[1]).mean(axis=1)
    mean, deviation, correlation = moments(rows)
    if len(rows) < 10:
        warn(f"There are only {len(rows)} measurements, so the errors are themselves uncertain.")
    return {
        "times": folded_times,
        "mean": mean,
        "error": deviation / math.sqrt(len(rows)),
        "correlation": correlation,
        "rows": rows,
        "count": len(rows),
        "numbers": None if raw.numbers is None else raw.numbers[kept][whole],
        "bin": size,
        "tau": tau,
        "tau_error": tau_error,
    }


def _reweighted(rows: Floats, weights: Floats) -> Floats:
    """Rows whose plain mean is ⟨wC⟩/⟨w⟩, and whose scatter is that ratio's to first order."""
    if not np.isfinite(weights).all() or not abs(weights.mean()) > 1e-12 * np.abs(weights).max():
        raise HltError("`weights` must be finite, and must not average to 0.")
    weights = weights / weights.mean()
    if (effective := len(weights) / np.mean(weights**2)) < 0.1 * len(weights):
        warn(f"The `weights` leave only {effective:.0f} effective measurements of {len(weights)}.")
    mean = weights @ rows / len(rows)
    result = rows - mean
    result *= weights[:, None]
    result += mean
    return result


def _from_samples(
    raw: Raw, settings: PrepareSettings, times: Integers, extent: int
) -> dict[str, Any]:
    count = len(raw.values)
    _require_several(count, "sample")
    is_jackknife = settings.resampled == "jackknife"
    # The jackknife's variance is (N − 1)/N·Σ(x − x̄)²; the bootstrap's is the samples' own.
    to_error = (count - 1) / math.sqrt(count) if is_jackknife else 1.0
    checks.check_symmetry(raw.values, times, settings.boundary, extent, to_error)
    if raw.imaginary is not None:
        checks.check_imaginary(raw.values, raw.imaginary, times, to_error)
    rows, times = fold(raw.values, times, settings.boundary, extent)
    rows *= settings.factor
    mean, deviation, correlation = moments(rows)
    return {
        "times": times,
        "mean": mean,
        "error": deviation * to_error,
        "correlation": correlation,
        "rows": mean + (rows - mean) * to_error if is_jackknife else rows,
        "count": settings.configurations or (count if is_jackknife else None),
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
    # Rows that have this mean and covariance let the check of symmetry run as for samples.
    spread = matrix_root(correlation).T * deviation * math.sqrt(size - 0.5)
    mock = raw.values + np.vstack([spread, -spread])
    checks.check_symmetry(mock, times, settings.boundary, extent, 1.0)
    folding, folded_times = fold(np.eye(size), times, settings.boundary, extent)
    error, correlation = split_covariance(folding.T @ covariance @ folding, abs(settings.factor))
    return {
        "times": folded_times,
        "mean": settings.factor * raw.values[0] @ folding,
        "error": error,
        "correlation": correlation,
        "rows": np.empty((0, len(error))),
        "count": settings.configurations,
    }


def _from_digits(
    raw: Raw, settings: PrepareSettings, times: Integers, extent: int
) -> dict[str, Any]:
    assert raw.digits is not None
    if not np.isfinite(raw.values).all():
        raise HltError("The exact data hold a value that is not a finite number.")
    checks.check_symmetry(raw.values, times, settings.boundary, extent, 1.0)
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
    }
