"""Tell a column of configuration numbers from C(0). Mistaking one shifts every slice by 1."""

from dataclasses import replace

import numpy as np

from hlt.arrays import Floats
from hlt.config.sources import FileSource
from hlt.errors import HltError, listing
from hlt.reading.raw import Raw


def is_whole(column: Floats) -> bool:
    """Return whether all values are whole numbers that a float holds exactly."""
    return bool((column == np.round(column)).all() and np.abs(column).max() < 1e15)


def is_clearly_numbered(values: Floats) -> bool:
    """Return whether the first column has whole numbers that rise, but for a few restarts."""
    first = values[:, 0]
    if len(first) < 6 or not is_whole(first):
        return False
    return bool(np.mean(np.diff(first) > 0) >= (0.85 if len(first) > 20 else 1))


def drop_first_column(raw: Raw) -> Raw:
    """Remove the first column, and keep it as the configuration numbers if it is whole numbers."""
    first = raw.values[:, 0]
    return replace(
        raw,
        values=raw.values[:, 1:],
        imaginary=None if raw.imaginary is None else raw.imaginary[:, 1:],
        numbers=first.astype(np.int64) if is_whole(first) else None,
    )


def _looks_like_labels(values: Floats) -> bool:
    """Return whether the first column is mostly whole or rising numbers, and the others are not."""
    first, last = values[:, 0], values[:, -1]
    if len(first) > 9 and (np.diff(first) > 0).all():
        return True
    whole = np.mean((first == np.round(first)) & (np.abs(first) < 1e15)) > 0.5
    # Large values that were printed with few digits are whole too.
    nearby = values[:, min(2, values.shape[1] - 1)]
    coarse = np.mean(nearby == np.round(nearby)) > 0.05 and np.abs(first).min() > 1e4
    return bool(whole and np.ptp(first) > 0 and not coarse and (last != np.round(last)).any())


def _rises_as_time(values: Floats) -> bool:
    """Return whether column 1 rises in fractional steps, while column 2 changes manyfold."""
    first, second = values[:, 0], np.abs(values[:, 1])
    if len(first) < 6 or is_whole(first) or not (np.diff(first) > 0).all():
        return False
    is_smooth = np.abs(np.diff(second)).sum() < 0.25 * len(second) * np.ptp(second)
    return bool(first[-1] > 2 * first[0] and second.max() > 3 * second.min() and is_smooth)


def split_numbers(raw: Raw, source: FileSource, where: str) -> Raw:
    """Take configuration numbers out of the first column, or ask if it may hold them."""
    if raw.values.shape[1] < 2 or not raw.values.size or source.config_column is False:
        return raw
    if _rises_as_time(raw.values):
        raise HltError(
            f"{where} has a line for each time or distance, {listing(raw.values[:3, 0])}, …, and "
            "these are not whole slices. Give t = 0, 1, 2, … in the first column, and then the "
            "mean and its error, or a column for each measurement."
        )
    if not (source.config_column or is_clearly_numbered(raw.values)):
        if _looks_like_labels(raw.values):
            _refuse_further_labels(drop_first_column(raw), source, where)
            raise HltError(
                f"{where}: column 1 may hold configuration numbers or C(0). "
                "Set `config_column: true` or `false` under `data`."
            )
        return _refuse_further_labels(raw, source, where)
    raw = drop_first_column(raw)
    second = raw.values[:, 0]
    # A constant may be a coupling or a source's position. But C(0) = 1 is a normalisation.
    constant = len(second) > 1 and np.ptp(second) == 0 and second[0] != 1
    if source.index is None and (constant or _looks_like_labels(raw.values)):
        raise HltError(
            f"{where}: column 2 looks like a second label. Leave it out with "
            '`index: [":", "1:"]` under `data`, or keep it with `index: [":", ":"]`.'
        )
    return _refuse_further_labels(raw, source, where)


def _refuse_further_labels(raw: Raw, source: FileSource, where: str) -> Raw:
    """Return the data, unless a column of small whole numbers varies among columns of real ones."""
    sample = raw.values[:2000]
    is_real = (sample != np.round(sample)).mean(axis=0) > 0.9
    is_label = (sample == np.round(sample)).all(axis=0) & (np.ptp(sample, axis=0) > 0)
    is_label &= np.abs(sample).min(axis=0) < 10
    if source.index is None and len(sample) > 9 and is_label.any() and is_real.any():
        raise HltError(
            f"{where}: column {np.argmax(is_label) + 1 + (raw.numbers is not None)} holds whole "
            "numbers, as labels such as t or a momentum do. If each line is one slice, name the "
            "columns with `columns` under `data` (--columns). If not, pick the slices with `index`."
        )
    return raw
