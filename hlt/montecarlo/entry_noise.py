"""Weights for the entries of a matrix on all slices, which are far more than the measurements.

Their covariance is a model with three stages, each of which removes the correlations that the one
before has left. Weights that were fitted to the same rows as they act on would follow those rows'
noise: errors would look too small, and skewed noise would bias the result. So each part of the
chain is weighted with the model of the other parts.
"""

from typing import NamedTuple

import numpy as np

from hlt.arrays import Floats, triangular_inverse
from hlt.errors import Refusal
from hlt.montecarlo.covariance import banded, error_inflation, moments
from hlt.montecarlo.samples import Samples

_PARTS = 6
_RIDGES = np.array([1e-3, 1e-2, 0.1, 0.3, 1, 3, 10, 1e6])


class Weighted(NamedTuple):
    whitening: Floats
    """Makes the errors of the mean independent and of size 1, as far as the model knows."""
    data: Floats
    """The mean in those terms, with each row under the weights of the other parts."""
    held_out: Floats
    """Rows R, such that RᵀR is the covariance that `data` really has."""


def weighted(data: Samples, slices: int) -> Weighted:
    rows, count = data.scatter - data.mean, len(data.scatter)
    parts, whitenings = np.array_split(np.arange(count), _PARTS), []
    for part in parts:
        others = np.delete(rows, part, axis=0).reshape(count - len(part), slices, -1)
        n_effective = round(data.n_effective * len(others) / count)
        whitenings.append(_whitening(others - others.mean(axis=0), n_effective))
    # In the terms of one of them, all are well conditioned.
    frame, back = whitenings[0], np.linalg.inv(whitenings[0])
    precisions = [own.T @ own for own in (whitening @ back for whitening in whitenings)]
    root = np.linalg.cholesky(np.average(precisions, axis=0, weights=list(map(len, parts))))
    scores = [rows[part] @ frame.T @ own for part, own in zip(parts, precisions, strict=True)]
    held_out = np.linalg.solve(root, np.vstack(scores).T).T
    shift, whitening = held_out.mean(axis=0), root.T @ frame
    held_out = (held_out - shift) / np.sqrt(count - 1)
    whitening, to_mean = whitening * np.sqrt(data.per_mean), data.direction * np.sqrt(count)
    return Weighted(whitening, whitening @ data.mean + to_mean * shift, held_out)


def _whitening(rows: Floats, n_effective: int) -> Floats:
    """For single rows, given as rows × slices × entries with the mean 0."""
    _, slices, count = rows.shape
    unit = np.abs(rows).max(axis=(0, 2)) + 1e-300
    mixing = _between_entries(rows / unit[:, None])
    rows = rows / unit[:, None] @ mixing.T
    along, inflations = np.zeros((slices, count, slices, count)), []
    for k in range(count):
        _, deviation, correlation = moments(rows[:, :, k])
        if not deviation.all():
            raise Refusal("Some of its entries do not fluctuate.")
        band, order = banded(correlation, n_effective)
        own = triangular_inverse(np.linalg.cholesky(band)) / deviation
        along[:, k] = own[:, :, None] * mixing[k] / unit[:, None]
        rows[:, :, k] = rows[:, :, k] @ own.T
        inflations.append(error_inflation(order, n_effective))
    left_over = _between_neighbours(rows.reshape(len(rows), -1), count, n_effective)
    return left_over / np.tile(inflations, slices)[:, None] @ along.reshape(slices * count, -1)


def _between_entries(rows: Floats) -> Floats:
    """Combinations of the entries whose noise is independent, on average over the early slices."""
    early = rows[:, : max(rows.shape[1] // 2, 4)]
    early = early / early.std(axis=(0, 2))[:, None]
    _, deviation, same = moments(early.reshape(-1, rows.shape[2]))
    values, vectors = np.linalg.eigh(same)
    mixing = (vectors / np.sqrt(np.maximum(values, 1e-10))).T / (deviation + 1e-300)
    # Of all such sets, the one that parts noise of long range from noise of short range.
    steps = np.diff(early @ mixing.T, axis=1).reshape(-1, rows.shape[2])
    return np.linalg.eigh(steps.T @ steps)[1].T @ mixing


def _between_neighbours(rows: Floats, count: int, n_effective: int) -> Floats:
    """Regress each column on those of its own slice and the one before, as far as that predicts.

    The strength of each ridge regression, and the variance that it leaves, come from leaving out
    one row at a time.
    """
    whitening, share = np.zeros((rows.shape[1],) * 2), len(rows) / n_effective
    gram = rows.T @ rows
    for k in range(rows.shape[1]):
        near = slice(max(k // count - 1, 0) * count, k)
        squares, right = np.linalg.eigh(gram[near, near])
        singular = np.sqrt(np.maximum(squares, 1e-9 * len(rows)))
        left = rows[:, near] @ right / singular
        kept = singular**2 / (singular**2 + _RIDGES[:, None] * len(rows))
        along = left.T @ rows[:, k]
        leverage = np.minimum(share * kept @ (left**2).T, 0.9)
        variances = (((rows[:, k] - (kept * along) @ left.T) / (1 - leverage)) ** 2).sum(axis=1)
        best = int(np.argmin(variances))
        whitening[k, near] = -right @ (kept[best] * along / singular)
        whitening[k, k] = 1
        whitening[k] /= np.sqrt(variances[best] / (len(rows) - 1))
    return whitening
