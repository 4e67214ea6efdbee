"""Every reader returns a `Raw`, and applies `select` and `index` by the rules in this module."""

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
class Axis:
    """This is what the file of a Green's function at a temperature says about its columns."""

    places: Floats | None = None
    """The columns are at these τ, or at these frequencies if `is_matsubara`."""
    is_matsubara: bool = False
    beta: float | None = None
    boundary: str | None = None
    errors: Floats | None = None
    """A mean has these errors. Those of an imaginary part follow those of the real part."""
    bins: int | None = None
    """The covariance of a mean was estimated from this many bins."""


@dataclass(frozen=True)
class Raw:
    """This is a correlator as its file has it, with measurements as rows and slices as columns."""

    values: Floats
    imaginary: Floats | None = None
    numbers: Integers | None = None
    """Each row has its configuration number here, if the file gives one."""
    sources: Integers | None = None
    """Each row has its source on this slice, if the file says so and it was not yet moved to 0."""
    attributes: tuple[str, ...] = ()
    """The file describes the correlator by these words, of the form key=value."""
    several_numbers: bool = False
    """This is true if the rows come from files whose names differ in more than one number."""
    replicas: tuple[int, ...] | None = None
    """Each replica has this many rows."""
    replica_names: tuple[str, ...] | None = None
    stated_names: tuple[str, ...] | None = None
    """These are the names that pyerrors gives the replicas."""
    is_reweighted: bool = False
    """This is pyerrors' mark of reweighted data, which results for pyerrors carry on."""
    replicas_shuffled: bool = False
    """This is true if the format sorted the replicas as a user would not: r1, r10, r2."""
    first_time: int | None = None
    """The first column holds this slice, where the file states it."""
    time_extent: int | None = None
    digits: tuple[str, ...] | None = None
    """Exact data keep their values here, as decimal text."""
    covariance: Floats | None = None
    """If this covariance of the mean is given, the mean is the only row."""
    axes_known: bool = False
    """This is true if the format itself says which axis is time."""
    undefined: frozenset[int] | None = None
    """These slices between the first and the last column are missing, if the format allows that."""
    is_at_source: bool = False
    """This is true once `source_time` has been applied, as it is to the terms of some sums."""
    matrix: Any = None
    """A real or complex matrix is measurements × slices × K × K. `values` then hold one element."""
    operators: tuple[str, ...] | None = None
    has_phases: bool = False
    """This is true if the matrix was found to have an imaginary part that is more than noise."""
    worth: int | None = None
    """If some inputs of a formula have few rows, the covariance is worth only this many."""
    axis: Axis | None = None

    @property
    def complex_values(self) -> Any:
        """Return the values, with their imaginary part if they have one."""
        return self.values if self.imaginary is None else self.values + 1j * self.imaginary


def require_slices(raw: Raw) -> None:
    """Raise an error unless the columns can be the time slices of a lattice."""
    if raw.axis and len(raw.values) == 1:
        raise HltError(
            "The file holds a Green's function at points in τ or at frequencies. Set `boundary: "
            "fermion` or `boson`. For any other boundary, t must count the slices 0, 1, 2, …. If "
            "each line is a measurement, set `format: rows`."
        )
    limits.check_slices(raw.values.shape[1], "The correlator")


def fill_triangle(matrix: Any) -> Any:
    """Return the matrix with C_ij = C_ji* wherever C_ij is 0 because only C_ji was measured."""
    if matrix is None:
        return None
    is_empty = ~matrix.any(axis=(0, 1))
    is_mirrored = is_empty & ~is_empty.T
    return (
        np.where(is_mirrored, matrix.swapaxes(2, 3).conj(), matrix) if is_mirrored.any() else matrix
    )


def inherit_gaps(raw: Raw, parts: Sequence[Raw]) -> Raw:
    """Return `raw` with the undefined slices of all the parts that it was made from.

    It also takes the first time extent that a part states, and is reweighted if any part is.
    """
    gaps = [part.undefined for part in parts if part.undefined is not None]
    extent = next((part.time_extent for part in parts if part.time_extent), None)
    return replace(
        raw,
        undefined=frozenset().union(*gaps) if gaps else None,
        time_extent=extent,
        is_reweighted=any(part.is_reweighted for part in parts),
    )


def interpolate_gaps(values: Floats, known: Flags) -> Floats:
    """Fill the columns that are not `known` along straight lines, so that they disturb no check."""
    places = np.flatnonzero(known)
    position = np.interp(np.arange(len(known)), places, np.arange(len(places)))
    below, above = places[np.floor(position).astype(int)], places[np.ceil(position).astype(int)]
    share = (position % 1).reshape(-1, *[1] * (values.ndim - 2))
    return values[:, below] + share * (values[:, above] - values[:, below])


def map_arrays(raw: Raw, change: Callable[[Floats], Floats]) -> Raw:
    """Apply one change of the first two axes to the values, their imaginary part and the matrix."""
    arrays = {name: getattr(raw, name) for name in ("values", "imaginary", "matrix")}
    return replace(
        raw,
        **{name: change(array) for name, array in arrays.items() if array is not None},  # type: ignore[arg-type]
    )


def group_replicas(raw: Raw, names: Sequence[str]) -> Raw:
    """Return the data with a replica for each run of equal `names`, which has one for each row."""
    groups = [(name, len(list(rows))) for name, rows in groupby(names)]
    return replace(
        raw,
        replicas=tuple(length for _, length in groups),
        replica_names=tuple(name for name, _ in groups),
    )


def apply_replica_lengths(raw: Raw, lengths: Sequence[int] | None) -> Raw:
    """Return the data split into replicas of these lengths, if the setting `replicas` gives any."""
    if not lengths or tuple(lengths) == raw.replicas:
        return raw
    if sum(lengths) != len(raw.values):
        raise HltError(
            f"`replicas` add up to {sum(lengths)}, but there are {len(raw.values)} measurements."
        )
    return replace(
        raw, replicas=tuple(lengths), replica_names=None, stated_names=None, replicas_shuffled=False
    )


def list_replica_rows(raw: Raw) -> list[Integers]:
    """Return the positions of the rows of each replica."""
    return np.split(np.arange(len(raw.values)), np.cumsum(raw.replicas or [])[:-1].astype(int))


def take_rows(raw: Raw, rows: Integers | slice) -> Raw:
    """Return these rows, with their numbers and replicas. A replica's rows must stay together."""
    lengths = raw.replicas or (len(raw.values),)
    replica_of_row = np.repeat(np.arange(len(lengths)), lengths)[rows]
    kept, counts = np.unique(replica_of_row, return_counts=True)
    return replace(
        map_arrays(raw, lambda values: values[rows]),
        numbers=None if raw.numbers is None else raw.numbers[rows],
        sources=None if raw.sources is None else raw.sources[rows],
        replicas=raw.replicas and tuple(counts.tolist()),
        replica_names=raw.replica_names and tuple(raw.replica_names[k] for k in kept),
        stated_names=raw.stated_names and tuple(raw.stated_names[k] for k in kept),
        replicas_shuffled=raw.replicas_shuffled and len(kept) > 1,
    )


def take_columns(raw: Raw, columns: slice) -> Raw:
    """Return these columns. They keep the times that the file states.

    A step says that not all columns are slices, so the first time is divided by it.
    """
    start, _, step = columns.indices(raw.values.shape[1])
    is_square = getattr(raw.covariance, "shape", ()) == raw.values.shape[1:] * 2
    return replace(
        map_arrays(raw, lambda values: values[:, columns]),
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


def choose_entry(entries: Sequence[str], select: str | None, where: str, hint: str = "") -> str:
    """Return the one entry that `select` names, or the only entry if it is None.

    An entry is named by its whole text, by some of its words, or by the group that its path starts
    with. `hint` ends the message that asks for a name.
    """
    if not entries:
        raise HltError(f"{where} holds no correlator.")
    if select is None:
        if len(entries) > 1:
            raise SelectionNeeded(
                f"{where} holds {len(entries)} correlators: {listing(entries, 12)}. "
                f"Name one with `select` under `data`.{hint}"
            )
        return entries[0]
    words = set(map(_normalise_word, select.split()))
    tests: list[Callable[[str], bool]] = [
        lambda entry: entry.strip("/") == select.strip("/"),
        lambda entry: words <= set(map(_normalise_word, entry.split())),
        lambda entry: entry.startswith(select.strip("/") + "/"),
        lambda entry: entry.endswith("/" + select),
    ]
    for test in tests:
        fitting = list(filter(test, entries))
        if len(fitting) == 1:
            return fitting[0]
        if fitting:
            raise HltError(
                f"{where}: `select: {select}` fits several: {listing(fitting)}. Add to it."
            )
    raise NotFound(f"{where} has no '{select}'. {suggest(select, entries)}")


def _normalise_word(word: str) -> str:
    """Return a word in a form in which mass=-0.60 equals mass=-0.600000, and /etas equals etas."""
    key, _, value = word.partition("=")
    try:
        return f"{key.lower()}={float(value)!r}"
    except ValueError:
        return word.strip("/")


def refuse_select(source: FileSource, where: str) -> None:
    """Raise an error if `select` is set, for a file that has no names to select from."""
    if source.select is not None:
        raise HltError(f"{where} holds one correlator and no names, so remove `select`.")


def from_array(array: Any, source: FileSource, where: str, single: bool = False) -> Raw:
    """Apply `index` to an array that may still be on disk, and load only what it picks.

    `single` says that the array holds one configuration, and so has no axis of measurements.
    """
    table_axes = 1 if single else 2
    key = resolve_index(array.shape, source.index, where, table_axes)
    shape = [
        len(range(size)[part])
        for size, part in zip(array.shape, key, strict=True)
        if isinstance(part, slice)
    ]
    shape = [size for size in shape if size != 1] if len(shape) > 2 else shape
    operator_axes = (
        _find_equal_axes(shape)
        if source.operators is not None and len(shape) == table_axes + 2
        else ()
    )
    if len(shape) > 2 and not operator_axes:
        example = ", ".join(['":"'] * table_axes + ["0"] * (array.ndim - table_axes))
        raise SelectionNeeded(
            f"{where} has the shape {array.shape}. Pick one correlator with `index` under "
            f"`data`, as in [{example}]."
            + " If it is a matrix of operators, give `element`."
            * bool(_find_equal_axes(shape)),
            f"--index {','.join('0' * (len(shape) - 2))} (the shape is {array.shape})"
            + ", or --operators with a name for each" * bool(_find_equal_axes(shape)),
        )
    table = [1, 1, *(size for axis, size in enumerate(shape) if axis not in operator_axes)][-2:]
    if operator_axes:
        limits.check_matrix(table[0], table[1], shape[operator_axes[0]], where)
    limits.check_shape(max(table), min(table), where, limits.POINTS)

    def load(selection: tuple[int | slice, ...]) -> Any:
        values = np.asarray(array[selection]).reshape(shape)
        if not operator_axes:
            return values.reshape(table)
        return np.moveaxis(values, operator_axes, (-2, -1)).reshape(
            *table, *[shape[operator_axes[0]]] * 2
        )

    stated = _complete_index(array.shape, source.index, where, table_axes)
    axes = [
        range(size) if entry == MEAN else [part]
        for entry, size, part in zip(stated, array.shape, key, strict=True)
    ]
    if (count := math.prod(map(len, axes))) == 1:
        return from_parts(*split_complex(load(key), where))
    if count > limits.AVERAGED or count * math.prod(shape) > 16 * limits.VALUES:
        raise HltError(
            f"{where}: `mean` in `index` is past the limit of {limits.AVERAGED:,} correlators or "
            f"{16 * limits.VALUES:,} values. Pick some."
        )
    return _average_arrays(map(load, product(*axes)), where)


def _find_equal_axes(shape: Sequence[int]) -> tuple[int, ...]:
    """Return the last two neighbouring axes that have the same length, or () if there are none."""
    return next(((k - 1, k) for k in range(len(shape) - 1, 0, -1) if shape[k] == shape[k - 1]), ())


def from_parts(real: Floats, imaginary: Floats | None = None) -> Raw:
    """Return a `Raw` from the parts of a table, or of a matrix in the last two of four axes."""
    if real.ndim == 2:
        return Raw(real, imaginary)
    return Raw(real[:, :, 0, 0], matrix=real if imaginary is None else real + 1j * imaginary)


def _average_arrays(arrays: Iterable[Any], where: str) -> Raw:
    """Return the mean of the arrays, and warn if some have opposite signs.

    They are loaded one at a time, so that the averaged axis need not fit in memory.
    """
    total, means = np.zeros(1), []
    for array in arrays:
        parts = [part for part in split_complex(array, where) if part is not None]
        total = total + np.array(parts)
        means.append(compute_significant_mean(parts[0]))
    if any(have_opposite_signs(mean, means[0]) for mean in means):
        warn(
            "cancelling",
            f"{where}: `mean` in `index` averages parts of opposite sign. {CANCELLING}",
        )
    return from_parts(*(total / len(means)))


def compute_significant_mean(values: Floats) -> Floats:
    """Return the mean of each column where it is over five errors from zero, and else 0."""
    mean = values.mean(axis=0)
    return mean * (np.abs(mean) * np.sqrt(len(values) - 1) > 5 * values.std(axis=0))


def have_opposite_signs(one: Floats, two: Floats) -> bool:
    """Return whether two series differ in sign on over 3/4 of the columns where neither is 0."""
    agreement = np.sign(one) * np.sign(two)
    return bool(agreement.sum() < -0.5 * np.abs(agreement).sum())


def apply_index(raw: Raw, source: FileSource, where: str) -> Raw:
    """Apply `index` to a table that is already in memory."""
    rows, columns = resolve_index(raw.values.shape, source.index, where)
    if source.index and source.index[0] == MEAN:
        imaginary = None if raw.imaginary is None else raw.imaginary.mean(axis=0)[None]
        kept = {"first_time": raw.first_time, "attributes": raw.attributes}
        raw = Raw(raw.values.mean(axis=0)[None], imaginary, axes_known=True, **kept)  # type: ignore[arg-type]
        rows = slice(None)
    if not isinstance(rows, slice) or not isinstance(columns, slice):
        raise HltError(f'{where} has two axes, so `index` takes two ranges, as in [":", "1:"].')
    return take_columns(take_rows(raw, rows), columns)


def _complete_index(
    shape: tuple[int, ...], index: Sequence[int | str] | None, where: str, table_axes: int
) -> list[int | str]:
    """Return `index` with an entry for each axis.

    The first `table_axes` are those of measurements and time. They are kept whole if `index` covers
    only the others.
    """
    entries = list(index or [":"] * len(shape))
    if len(entries) == len(shape) - table_axes:
        entries = [":"] * table_axes + entries
    if len(entries) != len(shape):
        raise HltError(f"{where} has the shape {shape}, so `index` needs {len(shape)} entries.")
    return entries


def resolve_index(
    shape: tuple[int, ...], index: Sequence[int | str] | None, where: str, table_axes: int = 2
) -> tuple[int | slice, ...]:
    """Return `index` as a key for NumPy. An axis that is averaged has the position 0 here."""
    key: list[int | slice] = []
    for stated, size in zip(_complete_index(shape, index, where, table_axes), shape, strict=True):
        entry = 0 if stated == MEAN else stated
        if isinstance(entry, str):
            key.append(slice(*(int(part) if part else None for part in entry.split(":"))))
        elif -size <= entry < size:
            key.append(entry % size)
        else:
            raise HltError(f"{where} has the shape {shape}: {entry} in `index` is beyond it.")
    return tuple(key)


def is_numeric(dtype: np.dtype[Any]) -> bool:
    """Return whether a type holds real or complex numbers, which may be pairs of named fields."""
    return dtype.kind in "fiuc" or _find_complex_fields(dtype) is not None


def _find_complex_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """Return the names of a compound type's real and imaginary fields, or None if it has none."""
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind == "f"}
    for real, imaginary in (("re", "im"), ("r", "i"), ("real", "imag")):
        if set(names) == {real, imaginary}:
            return names[real], names[imaginary]
    return None


def split_complex(array: Any, where: str) -> tuple[Floats, Floats | None]:
    """Return the real and the imaginary part as floats. The latter is None for a real array."""
    if fields := _find_complex_fields(array.dtype):
        parts = array[fields[0]], array[fields[1]]
    elif array.dtype.kind == "c":
        parts = array.real, array.imag
    elif array.dtype.kind in "fiu":
        return np.array(array, float, copy=None if array.flags.owndata else True), None
    else:
        raise HltError(f"{where} holds {array.dtype}, not real or complex numbers.")
    return np.array(parts[0], float), np.array(parts[1], float)
