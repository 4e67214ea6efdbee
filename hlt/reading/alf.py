"""Read `g_dat`, which the analysis of the program ALF writes for each Green's function.

Its first line has the number of points, and in later versions that of bins, β, the number of
orbitals and the channel. Lines of `τ G error` follow, and then any covariance, one entry on a line.
"""

import math
from itertools import islice
from pathlib import Path

import numpy as np

from hlt import limits
from hlt.config.sources import FileSource
from hlt.errors import HltError, warn
from hlt.reading.cells import Body, is_number, is_whole_number
from hlt.reading.raw import Axis, Raw, refuse_select
from hlt.reading.table import Table, check_ending

_CHANNELS = {"P": "fermion", "P_PH": "fermion", "PH": "boson", "PH_C": "boson", "PP": "boson"}


def matches(path: Path) -> bool:
    """Return whether a count heads lines of three numbers, which start at τ = 0 in small steps."""
    body = Body(path)
    first, *lines = (cells for _, cells in islice(body, 4))
    if not first[0].isdecimal() or len(first) > 5 or [*map(len, lines)] != [3] * 3:
        return False
    times = [cells[0] for cells in lines]
    if not all(map(is_number, times)) or is_whole_number(times[1]):
        return False
    return int(first[0]) > 2 and body.dialect.numbers(times, str(path), True)[0] == 0


def entries(path: Path) -> list[str]:
    """Return no names, since the file holds one function."""
    return []


def read(path: Path, source: FileSource, single: bool) -> Raw:
    """Read the mean with its errors. One that was folded about β/2 gets its second half back."""
    refuse_select(source, str(path))
    if source.index:
        raise HltError(f"{path} holds one Green's function, so remove `index`.")
    lines = iter(body := Body(path))
    line_number, header = next(lines)
    count, bins, beta = [*body.dialect.numbers(header[:3], body.where(line_number)), 0, 0][:3]
    channel = header[4].upper() if len(header) > 4 else None
    if channel and channel not in _CHANNELS:
        raise HltError(f"{path} has the channel {channel}. Only {', '.join(_CHANNELS)} are read.")
    limits.check_slices(count := int(count), str(path), limits.POINTS)
    points, entries = Table(path, body.dialect), Table(path, body.dialect)
    for line_number, cells in lines:
        (points if len(points.line_numbers) < count else entries).add(line_number, cells)
    found = len(points.line_numbers), len(entries.line_numbers) * entries.width
    if points.width != 3 or found not in ((count, 0), (count, count**2)):
        raise HltError(
            f"{path} announces {count} points, but has {found[0]} lines for `τ G error` and "
            f"{found[1]} entries of their covariance. Was it cut?"
        )
    check_ending((entries if found[1] else points).finish()[-1:], path, body.unfinished_line)
    places, mean, errors = points.finish().T
    if (errors < 0).any():
        raise HltError(f"{path} has a negative error, {errors.min():g}.")
    covariance = entries.finish().reshape(count, count) if found[1] else None
    order = np.arange(count)
    if beta and abs(2 * places[-1] - beta) < 1.5 * places[1]:
        limits.check_slices(count, f"{path}, which is folded,")
        early = order[::-1][int(math.isclose(2 * places[-1], beta, rel_tol=1e-5)) :]
        order, places = np.r_[order, early], np.r_[places, beta - places[early]]
        if covariance is None:
            warn("no-correlations", f"{path.name} has no covariance. Set N_cov = 1 in ALF.")
            covariance, bins = np.diag(errors**2), 0
        covariance = covariance[np.ix_(order, order)]
    boundary = _CHANNELS.get(channel or "")
    axis = Axis(places, False, beta or None, boundary, errors[order], int(bins) or None)
    return Raw(mean[None, order], covariance=covariance, axes_known=True, axis=axis)
