"""Read what `data` names into one array: expand globs, join replicas, and order and check axes."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hlt import limits
from hlt.arrays import TINY, Floats
from hlt.config.sources import FileSource
from hlt.errors import HltError, warn
from hlt.reading import exact, hirep
from hlt.reading.adding import average
from hlt.reading.formats import detect_format, read_file
from hlt.reading.labels import drop_first_column, is_clearly_numbered, split_numbers
from hlt.reading.matrices import list_paths, read_entries
from hlt.reading.paths import expand, find_configuration_numbers, is_in_numeric_order, is_pattern
from hlt.reading.raw import (
    Raw,
    SelectionNeeded,
    from_parts,
    split_complex,
    take_rows,
)
from hlt.reading.side_tables import read_table
from hlt.reading.stacking import (
    check_values,
    join,
    require_same_attributes,
    stack_measurements,
    transpose,
)
from hlt.text import require_file

_CLEAR_RATIO = 4.0
"""An axis is taken for time if the data vary this many times more along it than along the other."""


def read_source(source: FileSource) -> Raw:
    """Read the files that `path` names."""
    if source.sha256 and (actual_sha256 := hash_files(list_files(source))) != source.sha256:
        raise HltError(
            f"{source.path[0]} has the SHA-256 {actual_sha256}, not the `sha256` of the config."
        )
    if source.exact:
        return exact.read(Path(source.path[0]))
    if source.column or source.columns:
        files = [] if source.format or source.column else list_files(source)[:1]
        is_in_tau = any(detect_format(file) == "acflow" for file in files)
        named = source.format or ("acflow" if is_in_tau else "long")
        source = source.model_copy(update={"format": named})
    raw = read_entries(source, _read_average) if source.has_pattern else _read_average(source)
    raw = _name_operators(_take_part(raw, source), source)
    if source.covariance:
        if len(raw.values) != 1:
            raise HltError(f"With `covariance`, {source.path[0]} must hold one row: the mean.")
        raw = replace(raw, covariance=read_table(Path(source.covariance))[0])
    return raw


def _read_average(source: FileSource) -> Raw:
    """Read the entry that `select` names, or the average of the entries if it is a list."""
    if not isinstance(source.select, list):
        return _read_chains(source)
    sources = {f"'{entry}'": source.model_copy(update={"select": entry}) for entry in source.select}
    return average(
        [(name, _read_chains(source_of_entry)) for name, source_of_entry in sources.items()]
    )


def _take_part(raw: Raw, source: FileSource) -> Raw:
    """Keep the real or the imaginary part as `part` says, or both if it is not set."""
    if source.part != "imaginary":
        matrix = None if raw.matrix is None else raw.matrix.real
        return replace(raw, imaginary=None, matrix=matrix) if source.part else raw
    if np.iscomplexobj(raw.matrix):
        mean = raw.matrix.imag.mean(axis=0)
        even, odd = (np.abs(mean + sign * mean.swapaxes(1, 2)).sum() for sign in (1, -1))
        if odd > 3 * even:
            raise HltError(
                "The imaginary part of this matrix is antisymmetric, and so is no matrix of "
                "correlators. For that of one entry, pick it with `select` or `index` in place of "
                "`operators`, and set `positive: false`."
            )
        return replace(raw, values=raw.matrix.imag[:, :, 0, 0], matrix=raw.matrix.imag)
    if raw.imaginary is None:
        raise HltError(f"{source.path[0]} holds real numbers, so remove `part: imaginary`.")
    return replace(raw, values=raw.imaginary, imaginary=None)


def _name_operators(raw: Raw, source: FileSource) -> Raw:
    """Give the matrix the names in `operators`, or raise an error if they do not fit it."""
    if not source.operators:
        return raw
    if raw.matrix is None:
        raise HltError(
            f"{source.path[0]} gives a single correlator, but there are `operators`. Write `{{i}}` "
            "and `{j}` in `select` or `path`, or keep both axes of the matrix in `index`."
        )
    if (size := raw.matrix.shape[-1]) != len(source.operators):
        raise HltError(
            f"{source.path[0]} holds a {size} × {size} matrix, but there are "
            f"{len(source.operators)} `operators`. Name all, or pick some with ranges in `index`."
        )
    return replace(raw, operators=tuple(source.operators))


def _read_chains(source: FileSource) -> Raw:
    """Read each file or glob in `path`, and join them as replicas."""
    chains = [
        _read_series(path, source) if is_pattern(path) else _read_whole(Path(path), source)
        for path in source.path
    ]
    return join(chains, source.path, as_replicas=True)


def list_files(source: FileSource) -> list[Path]:
    """Return every file that `path` names, with globs and the names of operators expanded."""
    return [file for path in list_paths(source) for file in expand(path)]


def hash_files(files: list[Path]) -> str:
    """Return the SHA-256 of the files' bytes, one file after the other."""
    digest = hashlib.sha256()
    for path in files:
        require_file(path)
        with path.open("rb") as file:
            while chunk := file.read(2**20):
                digest.update(chunk)
    return digest.hexdigest()


def from_measurements(array: Any, shows_axes: bool = True) -> Raw:
    """Check an array in memory, N × T or N × T × K × K, and return it as a `Raw`.

    If it `shows_axes`, it should change with time as a correlator does, which is then checked.
    """
    try:
        values = np.asarray(array)
    except ValueError:
        raise HltError("The measurements must be an N × T array: rows of one length.") from None
    is_matrix = values.ndim == 4 and values.shape[2] == values.shape[3]
    if not (is_matrix or values.ndim in (1, 2)):
        raise HltError(
            f"The measurements must be a plain N × T array, or N × T × K × K, not {values.shape}."
        )
    if (mask := np.ma.getmaskarray(array)).any():
        if (partial := mask & ~mask.all(axis=0)).any():
            raise HltError(
                f"The array has a mask on row {np.argwhere(partial)[0, 0]} (counted from 0). A "
                "mask may hide whole slices only: drop such rows, as with np.ma.compress_rows."
            )
        values = np.where(mask, np.nan, values)
    if is_matrix:
        limits.check_matrix(len(values), values.shape[1], values.shape[2], "The array")
        values = values if values.shape[2] > 1 else values.reshape(*values.shape[:2], -1)[..., 0]
    raw = check_values(from_parts(*split_complex(np.atleast_2d(values), "The array")), "The array")
    if is_clearly_numbered(raw.values):
        raise HltError("The first column holds configuration numbers, not C(0). Pass rows[:, 1:].")
    if shows_axes and _find_time_axis(raw.values) == 0:
        raise HltError("The array varies more down its rows than along them. Pass its transpose.")
    return raw


def _read_whole(path: Path, source: FileSource) -> Raw:
    """Read a file that holds all measurements of a chain, and make time its second axis."""
    format_name = source.format or detect_format(path)
    raw = read_file(path, source.model_copy(update={"format": format_name}))
    if (
        len(table := raw.values) == table.shape[1] > 3
        and np.allclose(table, table.T, 1e-5, 0)
        and table.any()
    ):
        raise HltError(
            f"{path} has rows that equal its columns, as a covariance matrix does. Give that as "
            "`covariance` under `data`, with the mean as `path`."
        )
    if format_name in ("npy", "npz", "hdf5", "jld2") and raw.matrix is None and not raw.axes_known:
        raw = split_numbers(raw, source, str(path))
    is_transposed = source.transpose
    if is_transposed is None and not raw.axes_known and raw.values.size:
        is_imaginary = source.part == "imaginary" and np.iscomplexobj(raw.matrix)
        axis = _find_time_axis(raw.matrix.imag[:, :, 0, 0] if is_imaginary else raw.values)
        if axis is None and format_name not in ("rows", "long"):
            raise SelectionNeeded(
                f"{path} has the shape {raw.values.shape}, and the data do not show which axis "
                "is time. Under `data`, set `transpose: true` if it is the first, or else `false`.",
                "--transpose or --no-transpose",
            )
        if is_transposed := axis == 0:
            warn(
                "transposed",
                f"{path.name}: time was taken to be the first axis, since the data vary along it. "
                "Confirm with `transpose: true` under `data`.",
            )
    if is_transposed:
        # What looked like configuration numbers are then the slices.
        times = raw.numbers
        if times is not None and not (np.diff(times) == 1).all():
            raise HltError(f"{path}: time runs down the rows, but does not rise by 1.")
        raw = replace(transpose(raw), first_time=None if times is None else int(times[0]))
        if raw.values.size and raw.matrix is None and is_clearly_numbered(raw.values):
            raw = drop_first_column(raw)
    return check_values(raw, str(path))


def _find_time_axis(values: Floats) -> int | None:
    """Return the axis of a table that is time, or None if the values do not show it.

    A correlator changes much more with time than between measurements. Under a large vacuum part
    it may not, but it still changes smoothly, where measurements jump.
    """
    if 1 in values.shape:
        return 1 if len(values) == 1 else 0
    # Medians of logarithms, so that neither an outlier nor the first slice decides.
    sample = np.abs(values[:: len(values) // 2000 + 1, :: values.shape[1] // 2000 + 1])
    sample = sample[(shown := sample > 0).any(axis=1)][:, shown.any(axis=0)]
    if min(sample.shape) < 2:
        return 1  # There is no signal either way.
    logs = np.log(np.nan_to_num(sample, nan=1.0, posinf=1.0) + TINY)
    profiles = [np.median(logs, axis) for axis in (1, 0)]
    down, along = (np.median(np.subtract(*np.percentile(logs, [90, 10], axis))) for axis in (0, 1))
    if max(down, along) > 1.5 * min(down, along):
        down, along = map(np.std, profiles)
    if along > _CLEAR_RATIO * down:
        return 1
    rough_down, rough_along = map(_measure_roughness, profiles)
    if down > _CLEAR_RATIO * along and rough_down < max(rough_along, 0.1):
        return 0
    return 1 if rough_along < min(0.3, rough_down / _CLEAR_RATIO) else None


def _measure_roughness(series: Floats) -> float:
    """Return ⟨(x(k + s) − x(k))²⟩/2·Var(x), which is 1 for noise and near 0 for a smooth series.

    The step s is 1 or 2, whichever gives less, since staggered data alternate.
    """
    steps = [np.mean((series[step:] - series[:-step]) ** 2) for step in (1, 2)[: len(series) - 1]]
    return float(min(steps) / (2 * series.var() + TINY))


def _read_series(pattern: str, source: FileSource) -> Raw:
    """Read a glob that has one file for each configuration, or HiRep's logs of several jobs."""
    files = expand(pattern)
    names = list(map(str, files))
    if files and (source.format or detect_format(files[0])) == "hirep":
        logs = [check_values(read_file(file, source), str(file)) for file in files]
        require_same_attributes(logs, names, source)
        if all(log.replica_names for log in logs):
            return _join_logs(logs, names)
    numbers = find_configuration_numbers(files, pattern)
    counts = []

    def read_each() -> Iterator[tuple[str, Raw]]:
        for file in files:
            part = read_file(file, source, single=True)
            counts.append(1 if part.sources is None else len(part.sources))
            yield str(file), part

    raw = stack_measurements(read_each(), len(files), source)
    numbers = None if numbers is None else numbers.repeat(counts)
    return replace(raw, numbers=numbers, several_numbers=numbers is None and len(files) > 1)


def _join_logs(logs: list[Raw], names: list[str]) -> Raw:
    """Join HiRep's logs, with a replica for each run.

    Jobs share out a chain in any order, and their logs say which part each has.
    """
    runs = np.concatenate([np.repeat(log.replica_names or (), log.replicas or ()) for log in logs])
    raw = join(logs, names, as_replicas=False)
    order = np.argsort(runs, kind="stable")
    raw = take_rows(replace(raw, replicas=None, replica_names=None), order)
    raw = hirep.group_by_run(raw, runs[order].tolist())
    is_moved = bool((np.diff(order) < 0).any())
    return replace(
        raw, replicas_shuffled=is_moved or not is_in_numeric_order(raw.replica_names or ())
    )
