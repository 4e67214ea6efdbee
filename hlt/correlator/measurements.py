"""Turn single measurements into bins: order, cut, reweight, fold and bin them."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.config.settings import PrepareSettings
from hlt.correlator.operators import pack_hermitian
from hlt.errors import HltError, warn
from hlt.montecarlo.autocorrelation import History
from hlt.montecarlo.binning import Chain
from hlt.montecarlo.samples import Configurations, Samples
from hlt.reading.raw import Raw, list_replica_rows, take_rows

_log = logging.getLogger(__name__)
_SURELY_SEEN = 200
"""From this many rows on, a correlation that does not show is too weak to matter."""


class Unfolded(NamedTuple):
    """This holds the rows in use as they were measured, which the checks need."""

    raw: Raw
    to_error: float = 1.0
    """The standard deviation of the rows, times this factor, is the error of their mean."""
    history: History | None = None
    singles: tuple[Floats, Integers] | None = None
    """Single measurements have their folded, unweighted rows here, and their places in the file."""


Folding = Callable[[Floats], Floats]
"""A folding takes rows × slices × …, folds them about T/2, and multiplies them by `factor`."""


def require_several(count: int, noun: str) -> None:
    """Raise an error if there are fewer than two rows, since these give no errors."""
    if count < 2:
        raise HltError(
            f"There {'is a single' if count else 'is no'} {noun}, and errors need at least two. "
            "For data without noise set `exact: true` under `data`; for a mean, `covariance`."
        )


def bin_measurements(
    whole: Raw, settings: PrepareSettings, fold: Folding, weights: Floats | None
) -> tuple[Samples, Samples | None, Unfolded]:
    """Select, fold, reweight and bin the measurements, as the settings say.

    Return the samples of the correlator, those of the matrix or None, and the unfolded rows.
    """
    require_several(len(whole.values), "measurement")
    selections = select_rows(whole, settings)
    kept = np.concatenate(selections)
    require_several(len(kept), "measurement after `skip` and `stride`")
    is_all = np.array_equal(kept, np.arange(len(whole.values)))
    raw, weights = (
        whole if is_all else take_rows(whole, kept),
        None if weights is None else weights[kept],
    )
    rows, history = fold(raw.values), _build_history(whole, selections)
    unfolded = Unfolded(raw, 1 / math.sqrt(len(rows)), history, (rows, kept))

    automatic, chain = settings.bin == "auto", Chain.of(reweight(rows, weights), history)
    shortest = min(map(len, selections))
    size = (
        chain.choose_bin_size(len(rows), rows.shape[1], shortest)
        if automatic
        else int(settings.bin)
    )
    is_binned = np.concatenate(
        [np.arange(len(replica)) < len(replica) // size * size for replica in selections]
    )
    if is_binned.sum() < 2 * size:
        raise HltError(f"`bin: {size}` leaves fewer than two bins of {len(rows)} measurements.")
    if not is_binned.all():
        _log.info("Dropped a remainder of %d measurements that fill no bin.", (~is_binned).sum())
        rows, weights = rows[is_binned], None if weights is None else weights[is_binned]
        history = _build_history(
            whole,
            [
                replica[: len(replica) // size * size]
                for replica in selections
                if len(replica) >= size
            ],
        )

    numbers = None if raw.numbers is None else raw.numbers[is_binned]
    names = [
        name
        for name, replica in zip(raw.stated_names or (), selections, strict=False)
        if len(replica) >= size
    ]
    may_inflate = chain.is_correlated or (automatic and len(kept) < _SURELY_SEEN)
    worth = None if weights is None else _count_effective(weights.reshape(-1, size).sum(axis=1))
    samples = Samples(
        reweight(rows, weights),
        Configurations(kept[is_binned], len(whole.values), size, numbers, history.lengths, names),
        chain=chain,
        may_inflate=may_inflate,
        is_inflated=automatic and may_inflate,
        history=history,
        weighted_count=min(filter(None, (whole.worth, worth)), default=None),
    )
    if raw.matrix is None:
        return samples, None, unfolded
    matrix = reweight(fold(pack_hermitian(raw)[is_binned]).reshape(len(rows), -1), weights)
    return samples, replace(samples, rows=matrix, history=history if automatic else None), unfolded


def select_rows(raw: Raw, settings: PrepareSettings) -> list[Integers]:
    """Return the rows of each replica in Monte Carlo order, after `skip` and `stride`."""
    chains = list_replica_rows(raw)
    if settings.skip >= (shortest := min(map(len, chains))):
        raise HltError(f"`skip: {settings.skip}` leaves nothing of {shortest} measurements.")
    if (numbers := raw.numbers) is not None:
        # Numbers that repeat may be replicas, whose order is then better than theirs.
        chains = [
            rows[np.argsort(numbers[rows])] if len(np.unique(numbers[rows])) == len(rows) else rows
            for rows in chains
        ]
    return [rows[settings.skip :: settings.stride] for rows in chains]


def _build_history(raw: Raw, selections: list[Integers]) -> History:
    """Return the Monte Carlo time of the selected rows of each replica.

    That is the configuration number, or else the position in the file. Where those do not rise, the
    rows are simply counted.
    """
    numbers = [rows if raw.numbers is None else raw.numbers[rows] for rows in selections]
    numbers = [chain if (np.diff(chain) >= 0).all() else np.arange(len(chain)) for chain in numbers]
    return History(np.concatenate(numbers), list(map(len, numbers)))


def _count_effective(weights: Floats) -> int:
    """Return Kish's effective number of measurements, (Σ|w|)²/Σw², for the weights w.

    The sizes |w| enter because signs do not make the scatter less well known. The result is at
    least 4, if there are that many weights.
    """
    sizes = np.abs(weights) / np.abs(weights).max()
    return max(round(float(sizes.sum() ** 2 / (sizes @ sizes))), min(len(weights), 4))


def reweight(rows: Floats, weights: Floats | None) -> Floats:
    """Return rows whose plain mean is R = ⟨wC⟩/⟨w⟩, and whose scatter gives R's jackknife error.

    For N weights scaled to ⟨w⟩ = 1, leaving out row i changes R by −wᵢ(Cᵢ − R)/(N − wᵢ). The rows
    returned are the jackknife's pseudo-values,

        R + (N − 1)·wᵢ(Cᵢ − R)/(N − wᵢ),

    shifted to have the mean R, and with |N − wᵢ| kept above N/20. To first order in the weights the
    error would be too small, since a heavy row draws the mean to itself.
    """
    if weights is None:
        return rows
    if not np.isfinite(weights).all() or not abs(weights.mean()) > 1e-12 * np.abs(weights).max():
        raise HltError("`weights` must be finite, and must not average to 0.")
    weights = weights / weights.mean()
    if (effective := len(weights) / np.mean(weights**2)) < 0.1 * len(weights):
        warn(
            "few-effective",
            f"The `weights` leave only {effective:.0f} effective measurements of {len(weights)}.",
        )
    mean = weights @ rows / len(rows)
    result = rows - mean
    remaining_weight = np.maximum(np.abs(len(rows) - weights), 0.05 * len(rows))
    result *= (weights * (len(rows) - 1) / remaining_weight)[:, None]
    result += mean - result.mean(axis=0)
    return result
