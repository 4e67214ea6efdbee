"""Estimate the errors of a Green's function from how its neighbouring points scatter.

The fourth differences of a smooth curve on a fine grid vanish. Those of independent noise have 70
times its variance.
"""

import numpy as np

from hlt.arrays import Floats
from hlt.errors import HltError

FEWEST_POINTS = 500
_WINDOW = 101
"""The variance at a point is averaged over this many neighbours."""
_CAVEAT = "which is too little if their noise is correlated"


def estimate_errors(mean: Floats) -> Floats:
    """Return the error of each point of a fine grid in τ."""
    from scipy.ndimage import convolve1d

    if len(mean) < FEWEST_POINTS:
        raise HltError(f"`noise: auto` needs {FEWEST_POINTS} points in τ or more. Give a number.")
    variances = np.pad(np.diff(mean, 4) ** 2 / 70, 2, "edge")
    return np.sqrt(convolve1d(variances, np.ones(_WINDOW) / _WINDOW))


def suggest_noise(mean: Floats, is_matsubara: bool) -> str:
    """Return a phrase that says what to give as `noise`.

    On a coarse grid the median skips the points at which the curve bends. It is 0.6745 deviations.
    """
    if len(mean) >= FEWEST_POINTS and not is_matsubara:
        return f"`auto` takes it from the scatter of neighbouring points, {_CAVEAT}"
    typical = np.median(np.abs(np.diff(mean, 4))) / 0.6745 / np.sqrt(70)
    return f"neighbouring points scatter by about {typical:.2g}, {_CAVEAT}"
