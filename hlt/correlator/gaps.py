"""Slices that a file leaves undefined, as in a thinned or trimmed pyerrors `Corr`."""

from dataclasses import replace

import numpy as np

from hlt.arrays import Floats
from hlt.boundaries import BOUNDARIES
from hlt.reading.raw import Raw, interpolated, rearranged


def close_gaps(raw: Raw, boundary: str) -> Raw:
    """An undefined slice takes the values of its mirror image, so that folding gives just those.

    `undefined` then holds the slices that lack both. They keep values that only hold their place.
    """
    mirror, first, extent = BOUNDARIES[boundary].mirror, raw.first_time or 0, raw.time_extent
    end = first + raw.values.shape[1]
    extent = extent or end
    if raw.undefined is None or not mirror or not extent // 2 + 1 < end <= extent + 1:
        return raw
    times = np.arange(first, max(end, extent - max(first, 1) + 1))
    known = (times < end) & ~np.isin(times, list(raw.undefined))
    images, is_early = extent - times - first, 2 * times <= extent
    has_image = (images >= 0) & (images < len(times))
    taken = np.flatnonzero(~known & is_early & has_image & known[images * has_image])
    known[taken] = True
    late = np.flatnonzero(~known & ~is_early)

    def closed(values: Floats) -> Floats:
        values = np.pad(values, [(0, 0), (0, times[-1] + 1 - end)] + [(0, 0)] * (values.ndim - 2))
        values[:, taken] = mirror * values[:, images[taken]]
        values[:, is_early] = interpolated(values[:, is_early], known[is_early])
        values[:, late] = mirror * values[:, images[late]]
        return values

    return replace(rearranged(raw, closed), undefined=frozenset(times[~known & is_early].tolist()))
