"""Check the rows that a reader returns, and stack those of several files or datasets."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hlt import limits
from hlt.arrays import Floats, digest
from hlt.config.sources import FileSource
from hlt.errors import HltError
from hlt.headings import parse_heading
from hlt.reading.raw import Raw, fill_triangle, inherit_gaps, interpolate_gaps, map_arrays

_BOOKKEEPING = re.compile(r"date|created|stamp|host|job|seed|file|plaq|checksum|version|elapsed")
"""An attribute whose name holds one of these words says nothing about what was measured."""


def check_values(raw: Raw, where: str) -> Raw:
    """Return the data, or raise an error if they are empty, too large, or have a faulty value.

    A slice that is NaN in every row becomes undefined. Any other NaN, or a size of 1e150 or more,
    is a fault.
    """
    if raw.values.size == 0:
        raise HltError(f"{where} holds no values.")
    limits.check_shape(len(raw.values), raw.values.shape[1], where, limits.POINTS)
    known = np.asarray(~np.isnan(raw.values).all(axis=0))
    if len(raw.values) > 1 and known.any() and not known.all():
        lacking = frozenset(((raw.first_time or 0) + np.flatnonzero(~known)).tolist())
        raw = replace(
            map_arrays(raw, lambda values: interpolate_gaps(values, known)), undefined=lacking
        )
    for part in (raw.values, raw.imaginary, raw.matrix):
        if part is not None and not (good := np.abs(part) < 1e150).all():
            row, column, *entry = place = np.argwhere(~good)[0].tolist()
            within = f", entry {entry}" * bool(entry)
            raise HltError(
                f"{where}: the value in row {row}, column {column}{within} "
                f"(counted from 0) is {part[*place]}. Repair or remove that measurement."
            )
    return raw


def transpose(raw: Raw) -> Raw:
    """Swap measurements and slices, and forget all that the file said about either."""
    return map_arrays(
        Raw(raw.values, raw.imaginary, matrix=raw.matrix, attributes=raw.attributes, axis=raw.axis),
        lambda values: values.swapaxes(0, 1),
    )


def stack_measurements(named: Iterable[tuple[str, Raw]], count: int, source: FileSource) -> Raw:
    """Stack `count` named files or datasets as one chain. Each holds one configuration."""
    parts, names = [], []
    for name, part in named:
        row = transpose(part) if part.values.shape[1] == 1 else part
        if len(row.values) != 1 and row.sources is None:
            raise HltError(
                f"{name} holds {len(row.values)} rows, but a glob takes one correlator from each "
                'file. Pick it with `index`, average them with `index: [mean, ":"]`, or list the '
                "files in `path` if each is a replica."
            )
        limits.check_shape(count * len(row.values), row.values.shape[1], name, limits.POINTS)
        parts.append(check_values(row, name))
        names.append(name)
    require_same_attributes(parts, names, source)
    return join(parts, names, as_replicas=False)


def require_same_attributes(parts: list[Raw], names: list[str], source: FileSource) -> None:
    """Raise an error if the parts are said to be different things, such as two channels."""
    first = set(parts[0].attributes)
    for part, name in zip(parts, names, strict=True):
        for key in sorted({word.partition("=")[0] for word in first ^ set(part.attributes)}):
            is_label = parse_heading(key).role in ("configuration", "source", "time")
            if not (
                is_label or _BOOKKEEPING.search(key.lower()) or key in (source.may_differ or ())
            ):
                one, two = (
                    next((word for word in words if word.partition("=")[0] == key), f"no {key}")
                    for words in (first, part.attributes)
                )
                raise HltError(
                    f"{names[0]} has {one}, but {name} has {two}, so they are not averaged. Choose "
                    f"by attributes, as in `select: {one}`. If `{key}` does not change what is "
                    f"measured, set `may_differ: [{key}]` under `data` (--may-differ)."
                )


def _get_layout(raw: Raw) -> tuple[object, ...]:
    """Return what parts must share to be joined: shape, first time, realness and points."""
    axis = raw.axis and digest(raw.axis.places, raw.axis.beta)
    shape = raw.values.shape[1], *np.shape(raw.matrix)[2:]
    return shape, raw.first_time or 0, raw.imaginary is None, axis


def join(parts: list[Raw], names: list[str], as_replicas: bool) -> Raw:
    """Stack the rows of the parts, as one chain or `as_replicas`. `names` has the file of each."""
    first = parts[0]
    if len(parts) == 1:
        return first
    for part, name in zip(parts, names, strict=True):
        if _get_layout(part) != _get_layout(first):
            raise HltError(
                f"{name} ({part.values.shape[1]} slices) does not have the layout of {names[0]} "
                f"({first.values.shape[1]} slices). Repair or remove it."
            )
    limits.check_shape(
        sum(len(part.values) for part in parts), first.values.shape[1], names[0], limits.POINTS
    )

    parts = [replace(part, matrix=fill_triangle(part.matrix)) for part in parts]

    def stack(field: str) -> Floats | None:
        arrays = [getattr(part, field) for part in parts]
        return None if any(array is None for array in arrays) else np.concatenate(arrays)

    fields = "values", "imaginary", "numbers", "sources", "matrix"
    arrays = {field: stack(field) for field in fields}
    joined = replace(first, replicas=None, replica_names=None, stated_names=None, **arrays)  # type: ignore[arg-type]
    joined = inherit_gaps(joined, parts)
    if not as_replicas:
        return joined
    stated = [name for part in parts for name in part.stated_names or ()]
    if all(part.stated_names for part in parts) and len(set(stated)) == len(stated):
        joined = replace(joined, stated_names=tuple(stated))
    return replace(
        joined,
        replicas=tuple(length for part in parts for length in part.replicas or (len(part.values),)),
        replica_names=tuple(
            replica_name
            for part, name in zip(parts, names, strict=True)
            for replica_name in (part.replica_names if len(part.replicas or ()) > 1 else None)
            or (name,)
        ),
        replicas_shuffled=any(part.replicas_shuffled for part in parts),
    )
