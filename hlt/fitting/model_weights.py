"""The one average over fits and windows."""

from typing import Any

import numpy as np

from hlt.arrays import Floats


def model_weights(chi2: Floats, penalty: Any, axis: int | None = None) -> Floats:
    """Akaike's exp(−(χ² + penalty)/2), normalised along `axis`. An infinite χ² gets none."""
    score = -(chi2 + penalty) / 2
    weights = np.exp(score - score.max(axis=axis, keepdims=True))
    return weights / weights.sum(axis=axis, keepdims=True)


def averaged(weights: Floats, values: Floats, variances: Floats) -> tuple[Any, Any]:
    """The mean, and its error: the models' own, and the spread between them."""
    mean = np.tensordot(weights, values, weights.ndim)
    return mean, np.sqrt(np.tensordot(weights, variances + (values - mean) ** 2, weights.ndim))
