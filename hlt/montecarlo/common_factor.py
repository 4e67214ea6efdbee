"""The error of a factor that all slices share, such as a renormalisation constant.

Inside a covariance it lets a fit shrink the data as a whole, which biases the result low
(the D'Agostini bias). Taken out, it just multiplies the result.
"""

import math

import numpy as np

from hlt.arrays import Floats
from hlt.montecarlo.covariance import Moments, split_covariance

_MATTERS = 0.01


def _signal(found: Moments) -> Floats:
    """C over its error. A slice without an error only holds a place, and gets 0."""
    return found.mean / np.where(found.deviation > 0, found.deviation, np.inf)


def common_error(found: Moments) -> float:
    """The largest relative error that all columns can have in common: 1/√(CᵀCov⁻¹C)."""
    is_noisy = found.deviation > 0
    if not found.mean[is_noisy].any():
        return 0.0
    values, vectors = np.linalg.eigh(found.correlation[np.ix_(is_noisy, is_noisy)])
    along = _signal(found)[is_noisy] @ vectors
    return 1 / math.sqrt((along**2 / np.maximum(values, 1e-14)).sum())


def without_common_factor(found: Moments) -> tuple[Moments, float]:
    """The rest, and the relative error that was taken out. Nothing is, if it is small."""
    if not _MATTERS < (whole := common_error(found)) < 0.5:
        return found, 0.0
    signal = _signal(found)
    rest = found.correlation - whole**2 * np.outer(signal, signal)
    # A little must stay, or C would have no error along itself. It depends on the rest alone.
    shown = signal != 0
    kept = max((np.diag(rest)[shown] / signal[shown] ** 2).min() / len(signal), 1e-8 * whole**2)
    kept = min(kept, whole**2)
    rest += kept * np.outer(signal, signal)
    return Moments(found.mean, *split_covariance(rest, found.deviation)), math.sqrt(whole**2 - kept)
