"""Match a setting that has a value for each measurement to the rows of the data."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.config.per_row import is_named_table
from hlt.errors import HltError, listing, suggest
from hlt.reading.labels import is_whole
from hlt.reading.raw import Raw, list_replica_rows, take_rows
from hlt.reading.side_tables import read_columns

Values = str | Sequence[float] | Mapping[str, Any]
"""The values come as a list, as the path of a file, or as a file's `path` with its `columns`."""

_NOUNS = {"weights": ("weight", "w"), "source_time": ("source", "t")}


def resolve_per_row(given: Values, key: str, raw: Raw) -> Floats:
    """Return the value of the setting `key` for each row. A mapping may have them by replica."""
    if not isinstance(given, Mapping) or is_named_table(given):
        return _match_to_rows(given, key, raw)
    chains = list_replica_rows(raw)
    names = raw.replica_names or tuple(str(k + 1) for k in range(len(chains)))
    by_replica = {_find_replica(word, names, key): values for word, values in given.items()}
    if len(by_replica) < len(given) or len(by_replica) < len(names):
        raise HltError(f"`{key}` must name each replica once: {listing(names, 30)}.")
    return np.concatenate(
        [_match_to_rows(by_replica[k], key, take_rows(raw, rows)) for k, rows in enumerate(chains)]
    )


def _find_replica(word: str, names: Sequence[str], key: str) -> int:
    """Return the position of the replica that `word` names.

    The word may be its whole name, pyerrors' part after the bar, or the end or the stem of its
    path.
    """

    def list_short_names(name: str) -> tuple[str, ...]:
        return name.rpartition("|")[2], Path(name).name.split(".")[0], Path(name).name.split("_")[0]

    positions = [k for k, name in enumerate(names) if f"/{name}".endswith(f"/{word}")]
    positions = positions or [k for k, name in enumerate(names) if word in list_short_names(name)]
    if len(positions) != 1:
        fault = "fits several replicas" if positions else "is not a replica"
        raise HltError(f"`{key}`: '{word}' {fault}. {suggest(word, names)}")
    return positions[0]


def _read_table(path: str, names: Sequence[str] | None, key: str) -> Floats:
    """Read a file of values as lines of `value` or `cfg value`, by its headings or these names."""
    advice = f"Name them as in `{key}: {{path: {Path(path).name}, columns: [cfg, value, skip]}}`."
    columns = read_columns(Path(path), names, ("configuration",), advice)
    table, is_named = columns.values, len(columns.headings) == columns.values.shape[1]
    if table.shape[1] == 1 < len(table) and is_whole(column := table[:, 0]):
        is_numbered = (np.diff(column) > 0).all() and len(column) > 9 and key == "weights"
        if is_numbered or ("cfg" in columns.remarks and len(set(column)) == len(column)):
            raise HltError(
                f"{path} holds configuration numbers alone ({listing(column.astype(int), 3)}). "
                f"Each line needs its {_NOUNS[key][0]}."
            )
    if not is_named:
        return table
    if unit := columns.heading("value").unit:
        raise columns.refuse(f"a {_NOUNS[key][0]} cannot be in {unit}")
    return np.transpose([columns[role] for role in ("configuration", "value") if role in columns])


def _match_to_rows(given: Values, key: str, raw: Raw) -> Floats:
    """Return each row's value: by configuration number if both sides have one, or by position."""
    noun, symbol = _NOUNS[key]
    given, names = (
        (given["path"], given["columns"]) if isinstance(given, Mapping) else (given, None)
    )
    table = _read_table(given, names, key) if isinstance(given, str) else np.array([given], float)
    if 1 in table.shape and not (table.shape == (1, 2) and len(raw.values) == 1):
        if not _is_in_order(raw.numbers, raw):
            raise HltError(
                f"The configurations are not stored in rising order, so it is unclear which order "
                f"`{key}` has. Give a file of `cfg {symbol}` lines."
            )
        return _match_by_position(table.ravel(), key, raw)
    if table.shape[1] != 2 or not is_whole(table[:, 0]):
        raise HltError(f"{given} should have lines of `{symbol}` or `cfg {symbol}`, or headings.")
    listed, values = table[:, 0].astype(np.int64), table[:, 1]
    if raw.numbers is None:
        if len(values) == len(raw.values) and not _is_in_order(listed, raw):
            raise HltError(
                f"`{key}`: the configuration numbers of {given} are not in rising order, and the "
                "data have none to match them with. Give the data a first column of numbers; or "
                "put the file in the order of the rows, and remove its numbers."
            )
        return _match_by_position(values, key, raw)
    lookup = dict(zip(listed.tolist(), values.tolist(), strict=True))
    if np.array_equal(listed, raw.numbers):
        return values if len(lookup) == len(listed) else _match_by_position(values, key, raw)
    in_each = sum(len(np.unique(raw.numbers[rows])) for rows in list_replica_rows(raw))
    if len(lookup) < len(listed) or len(np.unique(raw.numbers)) < in_each:
        raise HltError(
            f"{given}: configuration numbers repeat, so they do not say which row is meant. "
            + _advise_on_replicas(key, raw)
        )
    if missing := [number for number in raw.numbers.tolist() if number not in lookup]:
        raise HltError(f"{given} has no {noun} for configuration {missing[0]}.")
    return np.array([lookup[number] for number in raw.numbers.tolist()])


def _is_in_order(numbers: Integers | None, raw: Raw) -> bool:
    """Return whether the numbers rise within each replica, or restart as a new replica's do."""
    for part in [] if numbers is None else [numbers[rows] for rows in list_replica_rows(raw)]:
        starts = part[1:][np.diff(part) < 0]
        if len(starts) and ((starts > part[0]).any() or len(np.unique(part)) == len(part)):
            return False
    return True


def _match_by_position(values: Floats, key: str, raw: Raw) -> Floats:
    """Return the values as they are, if there is one for each row and the rows' order is plain."""
    if len(values) != len(raw.values):
        raise HltError(f"There are {len(values)} `{key}` for {len(raw.values)} measurements.")
    if raw.replicas_shuffled:
        raise HltError(
            f"The replicas are stored in the order {listing(raw.replica_names or (), 4)}, which "
            f"`{key}` may not share. " + _advise_on_replicas(key, raw)
        )
    return values


def _advise_on_replicas(key: str, raw: Raw) -> str:
    """Return a sentence that says how to give the values so that their rows are unambiguous."""
    names = [Path(name.rpartition("|")[2]).name for name in raw.replica_names or ("1", "2")]
    if len(list_replica_rows(raw)) < 2:
        return "Give the data's own numbers in the order of the rows, or state `replicas`."
    return f"Give each replica its own, as in `{key}: {{{names[0]}: a.txt, {names[1]}: b.txt}}`."
