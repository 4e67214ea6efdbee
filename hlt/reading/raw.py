"""What a reader returns, and the rules that every reader shares."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, product
from typing import Any

import numpy as np

from hlt import limits
from hlt.arrays import Flags, Floats, Integers
from hlt.config.sources import MEAN, FileSource
from hlt.errors import HltError, listing, suggest, warn

CANCELLING = "They cancel: use `sum`, with a `factor` for each."


@dataclass(frozen=True)
class Raw:
    """A correlator as the file has it: a row for each measurement, a column for each slice."""

    values: Floats
    imaginary: Floats | None = None
    numbers: Integers | None = None
    """The configuration number of each row."""
    several_numbers: bool = False
    """Whether the rows come from files whose names differ in more than one number."""
    replicas: tuple[int, ...] | None = None
    """How many rows each replica has."""
    replica_names: tuple[str, ...] | None = None
    stated_names: tuple[str, ...] | None = None
    """pyerrors' own names of the replicas."""
    is_reweighted: bool = False
    """pyerrors' mark, which its results carry on."""
    replicas_shuffled: bool = False
    """Whether the format put the replicas in an order that a user would not: r1, r10, r2."""
    first_time: int | None = None
    """The slice in the first column, where the file states it."""
    time_extent: int | None = None
    digits: tuple[str, ...] | None = None
    """Exact data, in decimal."""
    covariance: Floats | None = None
    """The covariance of the mean, which is then the one row."""
    axes_known: bool = False
    """Whether the format itself says which axis is time."""
    undefined: frozenset[int] | None = None
    """For a format that can leave slices out: those between the first and the last column."""
    is_at_source: bool = False
    """Whether `source_time` has been applied, as it is to the terms of some sums."""
    matrix: Any = None
    """Measurements × slices × K × K, real or complex. `values` then hold one of its elements."""
    operators: tuple[str, ...] | None = None
    has_phases: bool = False
    """Whether the matrix was found to have an imaginary part that is more than noise."""


def filled(matrix: Any) -> Any:
    """Where only one triangle was measured, it stands for both."""
    if matrix is None:
        return None
    is_empty = ~matrix.any(axis=(0, 1))
    is_taken = is_empty & ~is_empty.T
    return np.where(is_taken, matrix.swapaxes(2, 3).conj(), matrix) if is_taken.any() else matrix


def with_gaps_of(raw: Raw, parts: Sequence[Raw]) -> Raw:
    """A slice that one part lacks is lacking in all, and one reweighted part marks all."""
    gaps = [part.undefined for part in parts if part.undefined is not None]
    extent = next((part.time_extent for part in parts if part.time_extent), None)
    raw = replace(raw, is_reweighted=any(part.is_reweighted for part in parts))
    return replace(raw, undefined=frozenset().union(*gaps) if gaps else None, time_extent=extent)


def interpolated(values: Floats, known: Flags) -> Floats:
    """With straight lines across the other columns, so that they disturb no check."""
    places = np.flatnonzero(known)
    position = np.interp(np.arange(len(known)), places, np.arange(len(places)))
    below, above = places[np.floor(position).astype(int)], places[np.ceil(position).astype(int)]
    share = (position % 1).reshape(-1, *[1] * (values.ndim - 2))
    return values[:, below] + share * (values[:, above] - values[:, below])


def rearranged(raw: Raw, change: Callable[[Floats], Floats]) -> Raw:
    """With the same change to the first two axes of the values, their imaginary part and matrix."""
    arrays = {name: getattr(raw, name) for name in ("values", "imaginary", "matrix")}
    return replace(raw, **{n: change(own) for n, own in arrays.items() if own is not None})  # type: ignore[arg-type]


def with_replicas(raw: Raw, names: Sequence[str]) -> Raw:
    """Given the name of each row's replica."""
    groups = [(name, len(list(rows))) for name, rows in groupby(names)]
    return replace(
        raw, replicas=tuple(n for _, n in groups), replica_names=tuple(name for name, _ in groups)
    )


def with_lengths(raw: Raw, lengths: Sequence[int] | None) -> Raw:
    """With the replicas that the setting `replicas` states, if it does."""
    if not lengths or tuple(lengths) == raw.replicas:
        return raw
    if sum(lengths) != len(raw.values):
        raise HltError(
            f"`replicas` add up to {sum(lengths)}, but there are {len(raw.values)} measurements."
        )
    return replace(
        raw, replicas=tuple(lengths), replica_names=None, stated_names=None, replicas_shuffled=False
    )


def replica_rows(raw: Raw) -> list[Integers]:
    return np.split(np.arange(len(raw.values)), np.cumsum(raw.replicas or [])[:-1].astype(int))


def take_rows(raw: Raw, rows: Integers | slice) -> Raw:
    """These rows, with their numbers and replicas. Each replica's must stay together."""
    lengths = raw.replicas or (len(raw.values),)
    owners = np.repeat(np.arange(len(lengths)), lengths)[rows]
    kept, counts = np.unique(owners, return_counts=True)
    return replace(
        rearranged(raw, lambda values: values[rows]),
        numbers=None if raw.numbers is None else raw.numbers[rows],
        replicas=raw.replicas and tuple(counts.tolist()),
        replica_names=raw.replica_names and tuple(raw.replica_names[k] for k in kept),
        stated_names=raw.stated_names and tuple(raw.stated_names[k] for k in kept),
        replicas_shuffled=raw.replicas_shuffled and len(kept) > 1,
    )


def take_columns(raw: Raw, columns: slice) -> Raw:
    """Slices keep the times that the file states, unless a step says that not all are slices."""
    start, _, step = columns.indices(raw.values.shape[1])
    is_square = getattr(raw.covariance, "shape", ()) == raw.values.shape[1:] * 2
    return replace(
        rearranged(raw, lambda values: values[:, columns]),
        digits=raw.digits and raw.digits[columns],
        covariance=raw.covariance[columns, columns] if is_square else raw.covariance,  # type: ignore[index]
        first_time=None if raw.first_time is None else (raw.first_time + start) // step,
    )


class SelectionNeeded(HltError):
    """The file can be read in several ways, and the settings name none."""

    def __init__(self, message: str, option: str = "--select") -> None:
        super().__init__(message)
        self.option = option


class NotFound(HltError):
    """The file has nothing of the name in `select`."""


def choose(entries: Sequence[str], select: str | None, where: str) -> int:
    """The position of the entry that `select` names: whole, by its first word, or by its words."""
    if not entries:
        raise HltError(f"{where} holds no correlator.")
    if select is None:
        if len(entries) > 1:
            raise SelectionNeeded(
                f"{where} holds {len(entries)} correlators: {listing(entries, 12)}. "
                "Name one with `select` under `data`."
            )
        return 0
    words = set(map(_plain, select.split()))
    tests: list[Callable[[str], bool]] = [
        lambda entry: entry.strip("/") == select.strip("/"),
        lambda entry: words <= set(map(_plain, entry.split())),
        lambda entry: entry.startswith(select.strip("/") + "/"),
    ]
    for test in tests:
        found = [position for position, entry in enumerate(entries) if test(entry)]
        if len(found) == 1:
            return found[0]
        if found:
            names = listing(entries[position] for position in found)
            raise HltError(f"{where}: `select: {select}` fits several: {names}. Add to it.")
    raise NotFound(f"{where} has no '{select}'. {suggest(select, entries)}")


def _plain(word: str) -> str:
    """So that mass=-0.60 equals mass=-0.600000, and /etas equals etas."""
    key, _, value = word.partition("=")
    try:
        return f"{key}={float(value)!r}"
    except ValueError:
        return word.strip("/")


def refuse_select(source: FileSource, where: str) -> None:
    if source.select is not None:
        raise HltError(f"{where} holds one correlator and no names, so remove `select`.")


def from_array(array: Any, source: FileSource, where: str, single: bool = False) -> Raw:
    """Apply `index` to an array that may still be on disk, and load only what it picks."""
    own_axes = 1 if single else 2
    key = index_key(array.shape, source.index, where, own_axes)
    shape = [
        len(range(size)[part])
        for size, part in zip(array.shape, key, strict=True)
        if isinstance(part, slice)
    ]
    shape = [size for size in shape if size != 1] if len(shape) > 2 else shape
    pair = _equal_axes(shape) if source.operators is not None and len(shape) == own_axes + 2 else ()
    if len(shape) > 2 and not pair:
        example = ", ".join(['":"'] * own_axes + ["0"] * (array.ndim - own_axes))
        raise SelectionNeeded(
            f"{where} has the shape {array.shape}. Pick one correlator with `index` under "
            f"`data`, as in [{example}]."
            + " If it is a matrix of operators, give `element`."
            * bool(_equal_axes(shape)),
            f"--index {','.join('0' * (len(shape) - 2))} (the shape is {array.shape})"
            + ", or --operators with a name for each" * bool(_equal_axes(shape)),
        )
    table = [1, 1, *(size for axis, size in enumerate(shape) if axis not in pair)][-2:]
    limits.check_matrix(table[0], table[1], shape[pair[0]] if pair else 1, where)

    def loaded(own: tuple[int | slice, ...]) -> Any:
        values = np.asarray(array[own]).reshape(shape)
        if not pair:
            return values.reshape(table)
        return np.moveaxis(values, pair, (-2, -1)).reshape(*table, *[shape[pair[0]]] * 2)

    stated = _spelt_out(array.shape, source.index, where, own_axes)
    axes = [
        range(size) if entry == MEAN else [own]
        for entry, size, own in zip(stated, array.shape, key, strict=True)
    ]
    if (count := math.prod(map(len, axes))) == 1:
        return from_parts(*split_complex(loaded(key), where))
    if count > limits.AVERAGED or count * math.prod(shape) > 16 * limits.VALUES:
        raise HltError(f"{where}: `mean` in `index` would average too many values. Pick some.")
    return _mean(map(loaded, product(*axes)), where)


def _equal_axes(shape: Sequence[int]) -> tuple[int, ...]:
    """The last two neighbouring axes of one length, or none."""
    return next(((k - 1, k) for k in range(len(shape) - 1, 0, -1) if shape[k] == shape[k - 1]), ())


def from_parts(real: Floats, imaginary: Floats | None = None) -> Raw:
    """Of a table, or of a matrix in the last two of four axes."""
    if real.ndim == 2:
        return Raw(real, imaginary)
    return Raw(real[:, :, 0, 0], matrix=real if imaginary is None else real + 1j * imaginary)


def _mean(arrays: Iterable[Any], where: str) -> Raw:
    """One at a time, so that the axis need not fit in memory."""
    total, means = np.zeros(1), []
    for array in arrays:
        parts = [part for part in split_complex(array, where) if part is not None]
        total = total + np.array(parts)
        means.append(clear_mean(parts[0]))
    if any(have_opposite_signs(mean, means[0]) for mean in means):
        warn(
            "cancelling",
            f"{where}: `mean` in `index` averages parts of opposite sign. {CANCELLING}",
        )
    return from_parts(*(total / len(means)))


def clear_mean(values: Floats) -> Floats:
    """The mean of each column where it is clearly not zero, and else 0."""
    mean = values.mean(axis=0)
    return mean * (np.abs(mean) * np.sqrt(len(values) - 1) > 5 * values.std(axis=0))


def have_opposite_signs(one: Floats, two: Floats) -> bool:
    agreement = np.sign(one) * np.sign(two)
    return bool(agreement.sum() < -0.5 * np.abs(agreement).sum())


def pick(raw: Raw, source: FileSource, where: str) -> Raw:
    """Apply `index` to a table that is already in memory."""
    rows, columns = index_key(raw.values.shape, source.index, where)
    if source.index and source.index[0] == MEAN:
        imaginary = None if raw.imaginary is None else raw.imaginary.mean(axis=0)[None]
        raw = Raw(
            raw.values.mean(axis=0)[None], imaginary, first_time=raw.first_time, axes_known=True
        )
        rows = slice(None)
    if not isinstance(rows, slice) or not isinstance(columns, slice):
        raise HltError(f'{where} has two axes, so `index` takes two ranges, as in [":", "1:"].')
    return take_columns(take_rows(raw, rows), columns)


def _spelt_out(
    shape: tuple[int, ...], index: Sequence[int | str] | None, where: str, own_axes: int
) -> list[int | str]:
    entries = list(index or [":"] * len(shape))
    if len(entries) == len(shape) - own_axes:
        entries = [":"] * own_axes + entries
    if len(entries) != len(shape):
        raise HltError(f"{where} has the shape {shape}, so `index` needs {len(shape)} entries.")
    return entries


def index_key(
    shape: tuple[int, ...], index: Sequence[int | str] | None, where: str, own_axes: int = 2
) -> tuple[int | slice, ...]:
    """An axis that is averaged has the position 0 here."""
    key: list[int | slice] = []
    for stated, size in zip(_spelt_out(shape, index, where, own_axes), shape, strict=True):
        entry = 0 if stated == MEAN else stated
        if isinstance(entry, str):
            key.append(slice(*(int(part) if part else None for part in entry.split(":"))))
        elif -size <= entry < size:
            key.append(entry % size)
        else:
            raise HltError(f"{where} has the shape {shape}: {entry} in `index` is beyond it.")
    return tuple(key)


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "fiuc" or _complex_fields(dtype) is not None


def _complex_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind == "f"}
    for real, imaginary in (("re", "im"), ("r", "i"), ("real", "imag")):
        if set(names) == {real, imaginary}:
            return names[real], names[imaginary]
    return None


def split_complex(array: Any, where: str) -> tuple[Floats, Floats | None]:
    if fields := _complex_fields(array.dtype):
        parts = array[fields[0]], array[fields[1]]
    elif array.dtype.kind == "c":
        parts = array.real, array.imag
    elif array.dtype.kind in "fiu":
        return np.array(array, float, copy=None if array.flags.owndata else True), None
    else:
        raise HltError(f"{where} holds {array.dtype}, not real or complex numbers.")
    return np.array(parts[0], float), np.array(parts[1], float)
