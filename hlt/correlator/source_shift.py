"""Bring the source to t = 0, and read the correlator forward or backward from there."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.boundaries import BOUNDARIES
from hlt.config.settings import PrepareSettings
from hlt.correlator.record import Model, Symptoms
from hlt.correlator.source_search import (
    falls_through_source,
    find_relative_shifts,
    find_sources,
    flips_at_the_end,
)
from hlt.errors import HltError
from hlt.reading.per_row import resolve_per_row
from hlt.reading.raw import Raw, apply_replica_lengths, map_arrays, take_columns

_log = logging.getLogger(__name__)
_JUMP = 10
"""If |C| grows by this factor across the end of the file, the lattice is not a torus."""


def find_source_slices(raw: Raw, settings: PrepareSettings) -> Integers:
    """Return the slice of the file at which each row's source sits, or one slice for all."""
    given, first = None if raw.is_at_source else settings.source_time, raw.first_time or 0
    if given == "auto":
        columns = find_sources(raw.values, BOUNDARIES[settings.boundary].mirror)
        # Data that start after their source peak in their first column too.
        return first + columns if columns.any() else columns
    if given is None and raw.sources is not None:
        sources = raw.sources.astype(float)
    elif given is None or isinstance(given, int):
        sources = np.array([given or 0], float)
    else:
        sources = resolve_per_row(given, "source_time", raw)
    end = raw.time_extent or first + raw.values.shape[1]
    if (wrong := (sources != np.round(sources)) | (sources < 0) | (sources >= end)).any():
        raise HltError(
            f"`source_time`: {sources[wrong][0]:g} is not among the file's slices, 0…{end - 1}."
        )
    return (sources[:1] if np.ptp(sources) == 0 else sources).astype(np.int64)


class Arrangement(NamedTuple):
    """This says where the file has the slices from t = `start` on, with a row for each source."""

    columns: Integers
    signs: Integers
    """A slice that wraps around the lattice has `wrap_sign` here, and any other has 1."""
    start: int
    extent: int


def arrange_columns(raw: Raw, sources: Integers, settings: PrepareSettings) -> Arrangement:
    """Return the file's columns in the order of the time t since the source.

    They run for as long as every row has slices. Those before the source follow, as on a torus.
    """
    is_backward = settings.direction == "backward"
    first, count = raw.first_time or 0, raw.values.shape[1]
    extent = raw.time_extent or first + count
    if not sources.any() and not is_backward:
        return Arrangement(np.arange(count)[None], np.ones((1, count), int), first, extent)
    if count > extent:
        raise HltError(f"`time_extent` is {extent}, but the data have {count} slices.")
    if first and raw.time_extent is None and (is_backward or BOUNDARIES[settings.boundary].mirror):
        raise HltError(f"The data start at t = {first}, so set `time_extent`.")
    slices = sources[:, None] + (-1 if is_backward else 1) * np.arange(extent) % extent
    columns = (slices - first) % extent
    present = np.append((columns < count).all(axis=0), False)
    start = int(np.argmax(present))
    stop = start + int(np.argmin(present[start:]))
    if not BOUNDARIES[settings.boundary].mirror and len(sources) == 1:
        stop = min(stop, _find_time_boundary(raw.values, columns[0], start, stop))
    if stop - start < 3 or (is_backward and start > max(first, 1) + extent // 4):
        raise HltError(
            f"The file has too few of the {extent} slices {'before' if is_backward else 'after'} "
            "the source. Check `source_time`, `direction` and `time_extent`."
        )
    signs = np.where(slices[:, start:stop] >= extent, settings.wrap_sign or 1, 1)
    return Arrangement(columns[:, start:stop], signs, start, extent)


def reorder_from_source(raw: Raw, sources: Integers, settings: PrepareSettings) -> Raw:
    """Return the data with their columns in the order of the time t since the source."""
    if not sources.any() and settings.direction == "forward":
        return raw
    (columns, signs, start, extent), count = (
        arrange_columns(raw, sources, settings),
        raw.values.shape[1],
    )
    lacking = np.isin(columns + (raw.first_time or 0), list(raw.undefined or ())).any(axis=0)

    def reorder(values: Floats) -> Floats:
        further = tuple(range(2, values.ndim))
        taken = np.take_along_axis(values, np.expand_dims(columns, further), axis=1)
        return taken * np.expand_dims(signs, further)

    covariance = raw.covariance
    if covariance is not None and covariance.shape == (count, count):
        covariance = reorder(reorder(covariance).T)
    return replace(
        map_arrays(raw, reorder),
        covariance=covariance,
        digits=raw.digits
        and tuple(
            _apply_sign(raw.digits[column], sign)
            for column, sign in zip(columns[0], signs[0], strict=True)
        ),
        first_time=start,
        time_extent=extent,
        undefined=raw.undefined and frozenset((start + np.flatnonzero(lacking)).tolist()),
    )


def _find_time_boundary(values: Floats, columns: Integers, start: int, stop: int) -> int:
    """Return the t at which the data meet the lattice's boundary in time, or else `stop`.

    The boundary shows where the data jump up, or have no noise, on passing the file's end. Neither
    happens on a torus.
    """
    seams = start + 1 + np.flatnonzero(np.abs(np.diff(columns[start:stop])) > 1)
    if not len(seams) or seams[0] < start + 3:
        return stop
    seam = int(seams[0])
    size = np.abs(values[:, columns[seam - 3 : min(seam + 2, stop)]]).mean(axis=0)
    is_fixed = len(values) > 1 and not np.ptp(values[:, columns[seam]])
    return seam if is_fixed or size[3:].max() > _JUMP * size[:3].max() else stop


def _apply_sign(digits: str, sign: int) -> str:
    """Multiply a decimal number, given as text, by ±1."""
    return digits if sign > 0 else digits[1:] if digits[0] == "-" else f"-{digits}"


def apply_stated_geometry(raw: Raw, settings: PrepareSettings) -> Raw:
    """Return the data with the first slice, extent and replicas that the settings state, if any.

    A last column that repeats t = 0 as t = T is dropped.
    """
    if raw.is_at_source:
        return apply_replica_lengths(raw, settings.replicas)
    if (
        raw.undefined
        and (offset := (settings.first_time or 0) - (raw.first_time or 0))
        and settings.first_time is not None
    ):
        raw = replace(raw, undefined=frozenset(t + offset for t in raw.undefined))
    if None not in (raw.first_time, settings.first_time) and raw.first_time != settings.first_time:
        _log.info("`first_time` overrides the file's own t = %s.", raw.first_time)
    raw = replace(
        apply_replica_lengths(raw, settings.replicas),
        first_time=raw.first_time if settings.first_time is None else settings.first_time,
        time_extent=settings.time_extent or raw.time_extent,
    )
    # On a torus the slice T is the slice 0 again.
    has_both_ends = not raw.first_time and raw.values.shape[1] - 1 == raw.time_extent
    is_torus = BOUNDARIES[settings.boundary].mirror
    return take_columns(raw, slice(0, -1)) if has_both_ends and is_torus else raw


def shift_source_to_origin(
    raw: Raw, settings: PrepareSettings, model: Model | None = None
) -> tuple[Raw, Symptoms]:
    """Shift each row so that its source is at t = 0.

    Return the data, and any evidence that `source_time` is wrong.
    """
    raw, symptoms = apply_stated_geometry(raw, settings), Symptoms()
    sources = find_source_slices(raw, settings)
    columns, is_open = sources - (raw.first_time or 0), settings.boundary == "open"
    if settings.wrap_sign is None and flips_at_the_end(raw.values, columns, is_open):
        symptoms["wrap"] = "The correlator changes sign from the file's last slice to its first."
    if falls_through_source(raw.values, columns):
        symptoms["source"] = "The correlator is larger before `source_time` than on it."
    raw = replace(reorder_from_source(raw, sources, settings), sources=None)
    if not model and find_relative_shifts(raw.values) is not None:
        symptoms["moved"] = "The source is not on the same slice in every measurement."
    return raw, symptoms
