"""pyerrors' json.gz, and its `Corr` in memory. Each measurement is the value plus its delta."""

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
from hlt.reading.paths import in_numeric_order
from hlt.reading.raw import (
    Raw,
    choose,
    from_array,
    from_parts,
    index_key,
    interpolated,
    rearranged,
    with_replicas,
)
from hlt.text import head_of, open_text


def matches(path: Path) -> bool:
    return head_of(path, 200).lstrip().startswith("{")


def _structures(path: Path) -> dict[str, dict[str, Any]]:
    """The file's structures, each under its position, type and tag."""
    with open_text(path, limits.JSON_BYTES) as stream:
        content = json.load(stream)
    if "obsdata" not in content:
        raise HltError(f"{path} is JSON, but not pyerrors': it has no 'obsdata'.")
    description, structures = content.get("description"), {}
    is_dictionary = isinstance(description, dict) and "OBSDICT" in description
    keys = dict(_keys(description["OBSDICT"])) if is_dictionary else {}
    for position, structure in enumerate(content["obsdata"]):
        tags = structure.get("tag") or []
        tags = tags["tag"] if isinstance(tags, dict) else tags
        is_named = structure["type"] == "Corr" and tags and tags[-1] != "None"
        words = position, structure["type"], keys.get(position, ""), tags[-1] if is_named else ""
        structures[" ".join(filter(None, map(str, words)))] = structure
    return structures


def _keys(item: Any, path: str = "") -> Iterator[tuple[int, str]]:
    """In a saved dictionary: each structure's position, with its keys joined by slashes."""
    if isinstance(item, dict | list):
        for key, inner in item.items() if isinstance(item, dict) else enumerate(item):
            yield from _keys(inner, f"{path}/{key}")
    elif isinstance(item, str) and (match := re.fullmatch(r"DICTOBS(\d+)", item)):
        yield int(match[1]), path[1:]


def entries(path: Path) -> list[str]:
    return list(_structures(path))


def read(path: Path, source: FileSource, single: bool) -> Raw:
    structures = _structures(path)
    structure = list(structures.values())[choose(list(structures), source.entry, str(path))]
    _require_one_ensemble(len(structure.get("data", [])), "cdata" in structure, str(path))
    layout = [int(size) for size in structure["layout"].split(",") if size.strip()]
    replicas = structure["data"][0]["replica"]
    tables = [np.array(replica["deltas"], float) for replica in replicas]
    table, central = np.concatenate(tables), np.array(structure["value"], float)
    if not table.shape[1] - 1 == len(central) == math.prod(layout):
        raise HltError(f"{path}: the values and deltas do not fit the layout {layout}.")
    array = _measurements(central, table[:, 1:]).reshape(-1, *layout)
    raw = from_array(array, source, str(path))
    rows, *others = index_key(array.shape, source.index, str(path))
    if not isinstance(rows, slice):
        raise HltError(f"{path}: the first entry of `index` picks configurations. Give a range.")
    ensemble = structure["data"][0]["id"]
    names = [_with_bar(own["name"], ensemble) for own in replicas for _ in own["deltas"]]
    raw = replace(raw, is_reweighted=bool(structure.get("reweighted")))
    raw = _with_history(raw, table[rows, 0].astype(np.int64), names[rows])
    ranges = [
        (range(size)[part], size)
        for size, part in zip(layout, others, strict=True)
        if isinstance(part, slice)
    ]
    ranges = ranges if raw.matrix is None else ranges[:1]
    times, extent = max(ranges, key=lambda item: len(item[0]), default=(range(1), 1))
    if times.step > 1:
        raise HltError(f"{path}: `index` must keep every slice. Give a step in `times` instead.")
    return _on_slices(raw, times.start, extent)


def _with_bar(name: str, ensemble: str) -> str:
    """pyerrors names a replica `ensemble|replica` on loading, whatever the file has."""
    rest = name[len(ensemble) :]
    return f"{name[: len(ensemble)]}|{rest}" if rest[:1] not in ("", "|") else name


def _with_history(raw: Raw, numbers: Integers, names: list[str]) -> Raw:
    """pyerrors sorts replicas as text, so that r10 comes before r2."""
    raw = with_replicas(replace(raw, numbers=numbers), names)
    return replace(
        raw,
        stated_names=raw.replica_names,
        replicas_shuffled=not in_numeric_order(raw.replica_names or ()),
    )


def from_observables(slices: Sequence[Any]) -> Raw:
    """Each slice is None, an `Obs`, or a square array of them."""
    first = next(item for item in slices if item is not None)
    shape, first = (first.shape, first[0, 0]) if isinstance(first, np.ndarray) else ((), first)
    if not hasattr(first, "deltas"):
        if not shape:
            raise HltError("This Corr is complex. Pass corr.real or corr.imag.")
        real, imaginary = (from_observables(_part(slices, name)) for name in ("real", "imag"))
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
        item = slices[t][*entry] if entry else slices[t]
        if getattr(item, "names", None) != first.names or any(
            item.idl[name] != first.idl[name] and list(item.idl[name]) != own
            for name, own in zip(names, numbers, strict=True)
        ):
            raise HltError(f"Slice {t} of this Corr was measured on other configurations.")
        central[t, *entry] = item.value
        deltas[:, t, *entry] = np.concatenate([item.deltas[n] + item.r_values[n] for n in names])
    owners = [name for name, own in zip(names, numbers, strict=True) for _ in own]
    raw = from_parts(_measurements(central, deltas))
    return _on_slices(_with_history(raw, np.concatenate(numbers), owners), 0, len(slices))


def _part(slices: Sequence[Any], name: str) -> list[Any]:
    """Of matrices of `CObs`. A part that is a plain number gets the configurations of the other."""

    def part(item: Any) -> Any:
        own = getattr(item, name)
        return own if hasattr(own, "deltas") else 0 * item.real + 0 * item.imag + own

    return [None if own is None else np.frompyfunc(part, 1, 1)(own) for own in slices]


def _measurements(central: Floats, deltas: Floats) -> Floats:
    """For a derived observable the deltas need not average to zero. The value is what counts."""
    return central + (deltas - deltas.mean(axis=0))


def _require_one_ensemble(ensembles: int, has_external_errors: bool, where: str) -> None:
    if ensembles != 1 or has_external_errors:
        raise HltError(
            f"{where} has errors from several ensembles or from external inputs, which "
            "resampling one chain would lose. Give the bare correlator and a `factor`, or its "
            "mean with `covariance`."
        )


def _on_slices(raw: Raw, first: int, extent: int) -> Raw:
    """The columns start at the slice `first`. pyerrors marks undefined ones as NaN."""
    defined = np.flatnonzero(~np.isnan(raw.values).all(axis=0))
    if not len(defined):
        return raw
    kept = rearranged(raw, lambda values: values[:, defined[0] : defined[-1] + 1])
    known = np.isin(np.arange(defined[0], defined[-1] + 1), defined)
    return replace(
        kept if known.all() else rearranged(kept, lambda values: interpolated(values, known)),
        first_time=first + int(defined[0]),
        time_extent=extent if len(defined) < extent else None,
        axes_known=True,
        undefined=frozenset((first + defined[0] + np.flatnonzero(~known)).tolist()),
    )
