"""From single measurements to bins: order, cut, reweight, fold, check and bin."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.config.settings import PrepareSettings
from hlt.correlator import checks
from hlt.correlator.folding import fold
from hlt.correlator.operators import check_entries, symmetric
from hlt.correlator.record import Singles, moments
from hlt.errors import HltError, warn
from hlt.montecarlo.autocorrelation import History
from hlt.montecarlo.binning import Chain, stretch
from hlt.reading.raw import Raw, replica_rows

_log = logging.getLogger(__name__)


def require_several(count: int, what: str) -> None:
    if count < 2:
        raise HltError(
            f"There {'is a single' if count else 'is no'} {what}, and errors need at least two. "
            "For data without noise set `exact: true` under `data`; for a mean, `covariance`."
        )


def from_measurements(
    raw: Raw,
    settings: PrepareSettings,
    times: Integers,
    extent: int,
    weights: Floats | None,
    trusted: bool,
) -> dict[str, Any]:
    """The fields of a `Correlator`."""
    require_several(len(raw.values), "measurement")
    selections = _select(raw, settings)
    kept = np.concatenate(selections)
    require_several(len(kept), "measurement after `skip` and `stride`")
    is_all = np.array_equal(kept, np.arange(len(raw.values)))
    values = raw.values if is_all else raw.values[kept]
    rows, folded_times = fold(values, times, settings.boundary, extent)
    rows *= settings.factor
    weights = None if weights is None else weights[kept]

    automatic = settings.bin == "auto"
    chain = Chain.of(_reweighted(rows, weights), _history(raw, selections))
    size = chain.automatic_bin(min(map(len, selections))) if automatic else int(settings.bin)
    symptoms = {}
    if not trusted:
        scatter = checks.Scatter(1 / math.sqrt(len(values)), chain)
        imaginary = None if raw.imaginary is None else raw.imaginary[kept]
        symptoms = checks.symptoms(values, imaginary, times, extent, settings, scatter)
        mean, deviation, _ = moments(rows)
        symptoms |= checks.resampled_look(rows, mean, deviation)
        checks.check_outlier(rows, mean, deviation, kept)
        checks.check_copies(values, kept)
        checks.check_numbers(raw, selections, None if automatic else size)
        if raw.matrix is not None:
            own = raw if is_all else replace(raw, matrix=raw.matrix[kept])
            check_entries(own, times, extent, settings, scatter)

    whole = np.concatenate([np.arange(len(c)) < len(c) // size * size for c in selections])
    if whole.sum() < 2 * size:
        raise HltError(f"`bin: {size}` leaves fewer than two bins of {len(rows)} measurements.")
    history = chain.history
    if not whole.all():
        _log.info("Dropped a remainder of %d measurements that fill no bin.", (~whole).sum())
        rows = rows[whole]
        history = _history(raw, [c[: len(c) // size * size] for c in selections if len(c) >= size])
    rows = _reweighted(rows, None if weights is None else weights[whole])
    matrix = None
    if raw.matrix is not None:
        matrix = fold(symmetric(raw.matrix[kept[whole]]), times, settings.boundary, extent)[0]
        flat = settings.factor * matrix.reshape(len(rows), -1)
        matrix = _reweighted(flat, None if weights is None else weights[whole]).reshape(
            matrix.shape
        )
    bins = rows.reshape(-1, size, rows.shape[1]).mean(axis=1) if size > 1 else rows
    stretched = stretch(bins, rows, history) if chain.needs_stretching(automatic) else None
    is_stretched = automatic and stretched is not None
    if len(bins) < 10:
        warn(f"There are only {len(bins)} measurements, so the errors are themselves uncertain.")
    if not trusted:
        if stretched is not None and not automatic:
            chain.warn_if_understated(bins, stretched, "Set `bin: auto`.")
        chain.warn_if_short(automatic)
    _, deviation, correlation = moments(stretched if automatic and stretched is not None else bins)
    numbers = None if raw.numbers is None else raw.numbers[kept][whole]
    names = [
        n for n, own in zip(raw.stated_names or (), selections, strict=False) if len(own) >= size
    ]
    return {
        "times": folded_times,
        "mean": bins.mean(axis=0),
        "error": deviation / math.sqrt(len(bins)),
        "correlation": correlation,
        "rows": bins,
        "matrix": matrix,
        "count": len(bins),
        "numbers": numbers,
        "positions": np.r_[kept[whole], len(raw.values)],
        "singles": Singles(rows, numbers, history.lengths.tolist(), names),
        "bin": size,
        "symptoms": symptoms,
        "stretched": stretched,
        "is_stretched": is_stretched,
        "unbinned": rows if is_stretched else None,
        "places": history.numbers if is_stretched else None,
        "replicas": history.lengths,
        **chain.summary(),
    }


def _select(raw: Raw, settings: PrepareSettings) -> list[Integers]:
    """The rows of each replica in Monte Carlo order, after `skip` and `stride`."""
    chains = replica_rows(raw)
    if settings.skip >= (shortest := min(map(len, chains))):
        raise HltError(f"`skip: {settings.skip}` leaves nothing of {shortest} measurements.")
    if (numbers := raw.numbers) is not None:
        # Numbers that repeat may be replicas, whose order is then better than theirs.
        chains = [
            rows[np.argsort(numbers[rows])] if len(np.unique(numbers[rows])) == len(rows) else rows
            for rows in chains
        ]
    return [rows[settings.skip :: settings.stride] for rows in chains]


def _history(raw: Raw, selections: list[Integers]) -> History:
    numbers = [rows if raw.numbers is None else raw.numbers[rows] for rows in selections]
    numbers = [own if (np.diff(own) >= 0).all() else np.arange(len(own)) for own in numbers]
    return History(np.concatenate(numbers), list(map(len, numbers)))


def _reweighted(rows: Floats, weights: Floats | None) -> Floats:
    """Rows whose plain mean is ⟨wC⟩/⟨w⟩, and whose scatter is that ratio's to first order."""
    if weights is None:
        return rows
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
