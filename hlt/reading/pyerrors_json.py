"""Read pyerrors' json.gz, and its `Corr` in memory. A measurement is the value plus its delta."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hlt import limits
from hlt.arrays import Floats, Integers
from hlt.config.sources import FileSource
from hlt.errors import HltError
from hlt.reading.paths import is_in_numeric_order
from hlt.reading.raw import (
    Raw,
    choose_entry,
    from_array,
    from_parts,
    group_replicas,
    interpolate_gaps,
    map_arrays,
    resolve_index,
)
from hlt.text import open_text, read_head


def matches(path: Path) -> bool:
    return read_head(path, 200).lstrip().startswith("{")


def _load_structures(path: Path) -> dict[str, dict[str, Any]]:
    """Return the file's structures, each keyed by its position, type and tag."""
    with open_text(path, limits.JSON_BYTES) as stream:
        content = json.load(stream)
    if "obsdata" not in content:
        raise HltError(f"{path} is JSON, but not pyerrors': it has no 'obsdata'.")
    description, structures = content.get("description"), {}
    is_dictionary = isinstance(description, dict) and "OBSDICT" in description
    keys = dict(_find_dictionary_keys(description["OBSDICT"])) if is_dictionary else {}
    for position, structure in enumerate(content["obsdata"]):
        tags = structure.get("tag") or []
        tags = tags["tag"] if isinstance(tags, dict) else tags
        is_named = structure["type"] == "Corr" and tags and tags[-1] != "None"
        words = position, structure["type"], keys.get(position, ""), tags[-1] if is_named else ""
        structures[" ".join(filter(None, map(str, words)))] = structure
    return structures


def _find_dictionary_keys(node: Any, path: str = "") -> Iterator[tuple[int, str]]:
    """Yield each structure's position in a saved dictionary, and its keys joined by slashes."""
    if isinstance(node, dict | list):
        for key, inner in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _find_dictionary_keys(inner, f"{path}/{key}")
    elif isinstance(node, str) and (match := re.fullmatch(r"DICTOBS(\d+)", node)):
        yield int(match[1]), path[1:]


def entries(path: Path) -> list[str]:
    """Return the structures that `select` can choose from, by position, type and tag."""
    return list(_load_structures(path))


def read(path: Path, source: FileSource, single: bool) -> Raw:
    """Read the selected structure, with its configurations, replicas and undefined slices."""
    structures = _load_structures(path)
    structure = structures[choose_entry(list(structures), source.entry, str(path))]
    _require_one_ensemble(len(structure.get("data", [])), "cdata" in structure, str(path))
    layout = [int(size) for size in structure["layout"].split(",") if size.strip()]
    replicas = structure["data"][0]["replica"]
    tables = [np.array(replica["deltas"], float) for replica in replicas]
    table, central = np.concatenate(tables), np.array(structure["value"], float)
    if not table.shape[1] - 1 == len(central) == math.prod(layout):
        raise HltError(f"{path}: the values and deltas do not fit the layout {layout}.")
    array = _rebuild_measurements(central, table[:, 1:]).reshape(-1, *layout)
    raw = from_array(array, source, str(path))
    rows, *others = resolve_index(array.shape, source.index, str(path))
    if not isinstance(rows, slice):
        raise HltError(f"{path}: the first entry of `index` picks configurations. Give a range.")
    ensemble = structure["data"][0]["id"]
    names = [
        _insert_bar(replica["name"], ensemble) for replica in replicas for _ in replica["deltas"]
    ]
    raw = replace(raw, is_reweighted=bool(structure.get("reweighted")))
    raw = _attach_history(raw, table[rows, 0].astype(np.int64), names[rows])
    ranges = [
        (range(size)[part], size)
        for size, part in zip(layout, others, strict=True)
        if isinstance(part, slice)
    ]
    ranges = ranges if raw.matrix is None else ranges[:1]
    times, extent = max(ranges, key=lambda axis: len(axis[0]), default=(range(1), 1))
    if times.step > 1:
        raise HltError(f"{path}: `index` must keep every slice. Give a step in `times` instead.")
    return _trim_undefined_slices(raw, times.start, extent)


def _insert_bar(name: str, ensemble: str) -> str:
    """Return a replica's name as `ensemble|replica`, as pyerrors has it after loading any file."""
    rest = name[len(ensemble) :]
    return f"{name[: len(ensemble)]}|{rest}" if rest[:1] not in ("", "|") else name


def _attach_history(raw: Raw, numbers: Integers, names: list[str]) -> Raw:
    """Return the data with the configuration number and the replica's name of each row.

    pyerrors sorts replicas as text, so that r10 comes before r2. Such an order is marked.
    """
    raw = group_replicas(replace(raw, numbers=numbers), names)
    return replace(
        raw,
        stated_names=raw.replica_names,
        replicas_shuffled=not is_in_numeric_order(raw.replica_names or ()),
    )


def from_observables(slices: Sequence[Any]) -> Raw:
    """Return the measurements of a `Corr`, whose slices are None, `Obs` or matrices of `Obs`."""
    first = next(content for content in slices if content is not None)
    shape, first = (first.shape, first[0, 0]) if isinstance(first, np.ndarray) else ((), first)
    if not hasattr(first, "deltas"):
        if not shape:
            raise HltError("This Corr is complex. Pass corr.real or corr.imag.")
        real, imaginary = (from_observables(_take_part(slices, name)) for name in ("real", "imag"))
        return replace(real, matrix=real.matrix + 1j * imaginary.matrix)
    _require_one_ensemble(len(first.mc_names), bool(first.cov_names), "This Corr")
    names = first.e_content[first.mc_names[0]]
    numbers = [list(first.idl[name]) for name in names]
    count = sum(map(len, numbers))
    limits.check_matrix(count, len(slices), max(shape, default=1), "This Corr")
    central = np.full((len(slices), *shape), np.nan)
    deltas = np.full((count, *central.shape), np.nan)
    for t, *entry in np.ndindex(central.shape):
        if slices[t] is None:
            continue
        observable = slices[t][*entry] if entry else slices[t]
        if getattr(observable, "names", None) != first.names or any(
            observable.idl[name] != first.idl[name]
            and list(observable.idl[name]) != replica_numbers
            for name, replica_numbers in zip(names, numbers, strict=True)
        ):
            raise HltError(f"Slice {t} of this Corr was measured on other configurations.")
        central[t, *entry] = observable.value
        deltas[:, t, *entry] = np.concatenate(
            [observable.deltas[name] + observable.r_values[name] for name in names]
        )
    replica_of_row = [
        name for name, replica_numbers in zip(names, numbers, strict=True) for _ in replica_numbers
    ]
    raw = replace(
        from_parts(_rebuild_measurements(central, deltas)), is_reweighted=first.reweighted
    )
    return _trim_undefined_slices(
        _attach_history(raw, np.concatenate(numbers), replica_of_row), 0, len(slices)
    )


def _take_part(slices: Sequence[Any], name: str) -> list[Any]:
    """Return the 'real' or the 'imag' part of matrices of `CObs`.

    A part that is a plain number gets the configurations of the other part.
    """

    def take(observable: Any) -> Any:
        component = getattr(observable, name)
        return (
            component
            if hasattr(component, "deltas")
            else 0 * observable.real + 0 * observable.imag + component
        )

    return [None if matrix is None else np.frompyfunc(take, 1, 1)(matrix) for matrix in slices]


def _rebuild_measurements(central: Floats, deltas: Floats) -> Floats:
    """Return the rows value + δ − ⟨δ⟩, whose mean is the central value.

    The deltas δ of a derived observable need not average to zero, and the value is what counts.
    """
    return central + (deltas - deltas.mean(axis=0))


def _require_one_ensemble(ensembles: int, has_external_errors: bool, where: str) -> None:
    if ensembles != 1 or has_external_errors:
        raise HltError(
            f"{where} has errors from several ensembles or from external inputs, which "
            "resampling one chain would lose. Give the bare correlator and a `factor`, or its "
            "mean with `covariance`."
        )


def _trim_undefined_slices(raw: Raw, first: int, extent: int) -> Raw:
    """Drop the undefined slices at both ends, and interpolate and note those in between.

    pyerrors marks an undefined slice as NaN. The columns start at the slice `first`, of `extent`.
    """
    defined = np.flatnonzero(~np.isnan(raw.values).all(axis=0))
    if not len(defined):
        return raw
    kept = map_arrays(raw, lambda values: values[:, defined[0] : defined[-1] + 1])
    known = np.isin(np.arange(defined[0], defined[-1] + 1), defined)
    return replace(
        kept if known.all() else map_arrays(kept, lambda values: interpolate_gaps(values, known)),
        first_time=first + int(defined[0]),
        time_extent=extent if len(defined) < extent else None,
        axes_known=True,
        undefined=frozenset((first + defined[0] + np.flatnonzero(~known)).tolist()),
    )
