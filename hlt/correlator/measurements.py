"""From single measurements to bins: order, cut, reweight, fold and bin."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.config.settings import PrepareSettings
from hlt.correlator.operators import packed
from hlt.errors import HltError, warn
from hlt.montecarlo.autocorrelation import History
from hlt.montecarlo.binning import Chain
from hlt.montecarlo.samples import Configurations, Samples
from hlt.reading.raw import Raw, replica_rows, take_rows

_log = logging.getLogger(__name__)
_SURELY_SEEN = 200
"""From this many rows on, a correlation that does not show is too weak to matter."""


class Unfolded(NamedTuple):
    """The rows in use as they were measured, for the checks."""

    raw: Raw
    to_error: float = 1.0
    """Takes their scatter to the error of their mean."""
    history: History | None = None
    singles: tuple[Floats, Integers] | None = None
    """Of measurements: the folded rows, before any weights, and their positions in the file."""


Folding = Callable[[Floats], Floats]
"""Folds rows × slices × …, and applies `factor`."""


def require_several(count: int, what: str) -> None:
    if count < 2:
        raise HltError(
            f"There {'is a single' if count else 'is no'} {what}, and errors need at least two. "
            "For data without noise set `exact: true` under `data`; for a mean, `covariance`."
        )


def from_measurements(
    whole: Raw, settings: PrepareSettings, folded: Folding, weights: Floats | None
) -> tuple[Samples, Samples | None, Unfolded]:
    """The data of the values and of the matrix, if there is one."""
    require_several(len(whole.values), "measurement")
    selections = _select(whole, settings)
    kept = np.concatenate(selections)
    require_several(len(kept), "measurement after `skip` and `stride`")
    is_all = np.array_equal(kept, np.arange(len(whole.values)))
    raw, weights = (
        whole if is_all else take_rows(whole, kept),
        None if weights is None else weights[kept],
    )
    rows, history = folded(raw.values), _history(whole, selections)
    unfolded = Unfolded(raw, 1 / math.sqrt(len(rows)), history, (rows, kept))

    automatic, chain = settings.bin == "auto", Chain.of(_reweighted(rows, weights), history)
    shortest = min(map(len, selections))
    size = (
        chain.automatic_bin(len(rows), rows.shape[1], shortest) if automatic else int(settings.bin)
    )
    fills = np.concatenate([np.arange(len(c)) < len(c) // size * size for c in selections])
    if fills.sum() < 2 * size:
        raise HltError(f"`bin: {size}` leaves fewer than two bins of {len(rows)} measurements.")
    if not fills.all():
        _log.info("Dropped a remainder of %d measurements that fill no bin.", (~fills).sum())
        rows, weights = rows[fills], None if weights is None else weights[fills]
        history = _history(
            whole, [c[: len(c) // size * size] for c in selections if len(c) >= size]
        )

    numbers = None if raw.numbers is None else raw.numbers[fills]
    names = [n for n, c in zip(raw.stated_names or (), selections, strict=False) if len(c) >= size]
    may_inflate = chain.is_correlated or (automatic and len(kept) < _SURELY_SEEN)
    samples = Samples(
        _reweighted(rows, weights),
        Configurations(kept[fills], len(whole.values), size, numbers, history.lengths, names),
        chain=chain,
        may_inflate=may_inflate,
        is_inflated=automatic and may_inflate,
        history=history,
        weighted_count=None if weights is None else _worth(weights.reshape(-1, size).sum(axis=1)),
    )
    if raw.matrix is None:
        return samples, None, unfolded
    matrix = _reweighted(folded(packed(raw)[fills]).reshape(len(rows), -1), weights)
    return samples, replace(samples, rows=matrix, history=history if automatic else None), unfolded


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


def _worth(weights: Floats) -> int:
    """Kish's effective number, (Σw)²/Σw². Signs do not make the scatter less well known."""
    sizes = np.abs(weights) / np.abs(weights).max()
    return max(round(float(sizes.sum() ** 2 / (sizes @ sizes))), min(len(weights), 4))


def _reweighted(rows: Floats, weights: Floats | None) -> Floats:
    """Rows whose plain mean is ⟨wC⟩/⟨w⟩, and whose scatter gives that ratio's jackknife error.

    To first order in the weights it would be too small, since a heavy row draws the mean to itself.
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
    left = np.maximum(np.abs(len(rows) - weights), 0.05 * len(rows))
    result *= (weights * (len(rows) - 1) / left)[:, None]
    result += mean - result.mean(axis=0)
    return result
