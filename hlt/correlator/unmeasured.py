"""Find the slices whose numbers are no measurements: padding, and digits lost in printing."""

from dataclasses import replace

import numpy as np

from hlt.errors import HltError, warn
from hlt.reading.raw import Raw, interpolate_gaps, map_arrays

_LEAST_SCATTER = 0.6
"""Rounding biases a mean unless the scatter is at least this share of the last printed digit."""


def mark_unmeasured_slices(raw: Raw) -> Raw:
    """Return the data with undefined slices where they are padded with zeros, or rounded away.

    Rounding to steps of q shifts a mean by up to (q/π)·exp(−2π²σ²/q²), if the measurements scatter
    by σ. At σ = q/2 that is 0.002 q. The steps must be a power of ten, as counts are not rounded.
    """
    if raw.digits or raw.covariance is not None or len(raw.values) < 2:
        return raw
    sample, first = np.sort(raw.values[:2000], axis=0), raw.first_time or 0
    gaps, is_zero = np.diff(sample, axis=0), ~raw.values.any(axis=0)
    steps = np.where(gaps > 0, gaps, 1).min(axis=0)
    is_rounded = (abs((np.log10(steps) + 0.5) % 1 - 0.5) < 1e-6) & (steps < 0.5)
    is_rounded &= (sample.std(axis=0) < _LEAST_SCATTER * steps) & (len(sample) > 9)
    is_lost = is_rounded | (is_zero & (np.arange(len(steps)) >= np.abs(sample).max(0).argmax()))
    (lost,) = np.nonzero(is_lost)
    # A symmetry or a wall can make one slice vanish.
    if not is_rounded.any() and not (np.diff(lost) == 1).any():
        return raw
    is_lost[lost[0] : lost[-1]] = True
    span = f"t = {first + lost[0]}…{first + lost[-1]}"
    fault = f"C is 0 in every measurement at {span}"
    if is_rounded.any():
        fault = (
            f"The file's numbers are rounded to {steps[is_rounded].min():.0e}, which is coarser "
        )
        fault += f"than their scatter at {span}"
    advice = " Print more digits, as with %.15e." * bool(is_rounded.any())
    if np.count_nonzero(~is_lost) < 3:
        raise HltError(f"There is no signal. {fault}.{advice}")
    warn("rounded" if advice else "zeros", f"{fault}, so those slices are left out.{advice}")
    undefined = frozenset((first + np.flatnonzero(is_lost)).tolist()) | (raw.undefined or set())
    return replace(
        map_arrays(raw, lambda values: interpolate_gaps(values, ~is_lost)), undefined=undefined
    )
