"""Match correlators configuration by configuration, so that they can be added."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.errors import HltError, listing, warn
from hlt.reading.raw import (
    CANCELLING,
    Raw,
    compute_significant_mean,
    fill_triangle,
    have_opposite_signs,
    inherit_gaps,
    list_replica_rows,
    take_rows,
)


class Part(NamedTuple):
    """A part is one of several correlators, with its name for messages."""

    name: str
    raw: Raw


def align_parts(parts: Sequence[Part]) -> tuple[Raw, list[Raw]]:
    """Return the leading correlator, and all of them with their rows in the order of its rows.

    The first part that has configuration numbers leads, or else the first of all.
    """
    lead = next((part for part in parts if part.raw.numbers is not None), parts[0])
    _require_same_slices(parts, lead)
    ordered = [
        take_rows(replace(part.raw, replicas=None), match_rows(part, lead)) for part in parts
    ]
    for part, raw in zip(parts, ordered, strict=True):
        if not np.array_equal(raw.sources, lead.raw.sources):  # type: ignore[arg-type]
            raise HltError(f"{lead.name} and {part.name} have other sources. Add them by `sum`.")
    return lead.raw, ordered


def check_summable(parts: Sequence[Part]) -> None:
    """Raise an error unless the parts have the same slices and operators. Warn of unlike peaks."""
    _require_same_slices(parts, parts[0])
    _warn_if_peaks_differ([(part.name, part.raw.values) for part in parts])
    for part in parts:
        sizes = [np.shape(raw.matrix)[2:] for raw in (parts[0].raw, part.raw)]
        if sizes[0] != sizes[1] or part.raw.operators != parts[0].raw.operators:
            raise HltError(
                f"{parts[0].name} and {part.name} are not matrices of the same operators."
            )


def average(named: Sequence[tuple[str, Raw]]) -> Raw:
    """Return the mean of these named correlators, and warn if some have opposite signs."""
    check_summable(parts := [Part(*pair) for pair in named])
    lead, ordered = align_parts(parts)
    ordered = [replace(raw, matrix=fill_triangle(raw.matrix)) for raw in ordered]

    def average_field(name: str) -> Any:
        arrays = [values for raw in ordered if (values := getattr(raw, name)) is not None]
        return sum(1 / len(named) * values for values in arrays) if arrays else None

    means = {name: average_field(name) for name in ("values", "imaginary", "matrix")}
    total = inherit_gaps(replace(lead, **means), ordered)
    first = compute_significant_mean(named[0][1].values)
    if others := [
        name
        for name, raw in named
        if have_opposite_signs(compute_significant_mean(raw.values), first)
    ]:
        warn("cancelling", f"{named[0][0]} and {listing(others)} have opposite signs. {CANCELLING}")
    return total


def _require_same_slices(parts: Sequence[Part], lead: Part) -> None:
    """Raise an error unless all parts are measurements on the slices of `lead`."""
    for name, raw in parts:
        if raw.covariance is not None:
            raise HltError(f"{name} is a mean with errors, but this needs measurements.")
        spans = [(side.first_time or 0, side.values.shape[1]) for side in (lead.raw, raw)]
        if spans[0] != spans[1]:
            one, two = (f"t = {first}…{first + count - 1}" for first, count in spans)
            raise HltError(f"{lead.name} has {one}, but {name} has {two}. Cut one with `index`.")


def match_replicas(part: Part, lead: Part) -> tuple[list[Integers], list[Integers]]:
    """Return the rows of each replica of `part` and of `lead`, in the order of the latter."""
    raw, lead_raw, both = part.raw, lead.raw, f"{lead.name} and {part.name}"
    chains, wanted = list_replica_rows(raw), list_replica_rows(lead_raw)
    if (names := raw.stated_names) and (order := lead_raw.stated_names):
        if sorted(names) != sorted(order):
            raise HltError(f"{both} are on other replicas: {listing(order)}, and {listing(names)}.")
        chains = [chains[names.index(name)] for name in order]
    elif (
        raw is not lead_raw
        and (raw.replicas_shuffled or lead_raw.replicas_shuffled)
        and raw.replica_names != lead_raw.replica_names
    ):
        raise HltError(
            f"Of {both}, one has its replicas in an order such as r1, r10, r2, and the other does "
            "not name them alike. Give both in one format."
        )
    elif len(chains) != len(wanted) and min(len(chains), len(wanted)) > 1:
        raise HltError(f"{both} have {len(wanted)} and {len(chains)} replicas.")
    elif len(chains) != len(wanted):
        chains, wanted = [np.concatenate(chains)], [np.concatenate(wanted)]
    return chains, wanted


def match_rows(part: Part, lead: Part) -> Integers:
    """Return, for each row of `lead`, the row of `part` on the same configuration."""
    raw, lead_raw, both = part.raw, lead.raw, f"{lead.name} and {part.name}"
    chains, wanted = match_replicas(part, lead)
    if raw.numbers is None or lead_raw.numbers is None:
        _check_matching_by_position(raw, lead_raw, chains, wanted, both)
        return np.concatenate(chains)
    matched = []
    for k, (rows, places) in enumerate(zip(chains, wanted, strict=True)):
        present, needed = raw.numbers[rows], lead_raw.numbers[places]
        if not np.array_equal(np.sort(present), np.sort(needed)):
            where = f" in replica {k + 1}" * (len(chains) > 1)
            raise HltError(
                f"The configurations of {both} differ{where}. "
                f"{_describe_missing(part.name, present, needed)}"
                f"{_describe_missing(lead.name, needed, present)}"
                "Measure those, or leave them out of both."
            )
        if not np.array_equal(present, needed) and len(np.unique(present)) < len(present):
            raise HltError(f"{both} repeat configuration numbers, in different orders.")
        matched.append(
            rows[np.argsort(present, kind="stable")][np.argsort(np.argsort(needed, kind="stable"))]
        )
    return np.concatenate(matched)


def _describe_missing(name: str, present: Integers, needed: Integers) -> str:
    """Return a sentence that lists the needed configurations that are absent, or '' if none."""
    missing = sorted(Counter(needed.tolist()) - Counter(present.tolist()))
    return f"{name} lacks {listing(missing, 12)}. " if missing else ""


def _check_matching_by_position(
    raw: Raw, lead_raw: Raw, chains: list[Integers], wanted: list[Integers], both: str
) -> None:
    """Raise an error unless rows without configuration numbers can be matched by their position.

    `chains` and `wanted` have the rows of each replica, in `raw` and in `lead_raw`. `both` names
    the two for a message.
    """
    counts = [" + ".join(str(len(rows)) for rows in side) for side in (wanted, chains)]
    if counts[0] != counts[1]:
        raise HltError(f"{both} have {counts[0]} and {counts[1]} measurements.")
    if lead_raw.numbers is None or raw.numbers is not None:
        return
    if lead_raw.replicas_shuffled or any(
        (np.diff(lead_raw.numbers[rows]) < 0).any() for rows in wanted
    ):
        raise HltError(
            f"Of {both}, only the first has configuration numbers, and they are not in rising "
            "order. Give both a first column of numbers."
        )
    warn(
        "matched-by-position",
        f"Of {both}, only the first has configuration numbers, so rows are matched by position.",
    )


def _warn_if_peaks_differ(named: Sequence[tuple[str, Floats]]) -> None:
    """Warn if the correlators peak over two slices apart, as they do if their sources differ."""
    sizes = {name: np.abs(compute_significant_mean(values)) for name, values in named}
    peaks = [
        (name, int(size.argmax()), len(size))
        for name, size in sizes.items()
        if size.max() > 3 * np.median(size) > 0
    ]
    for name, peak, count in peaks[1:]:
        if 2 < (peak - peaks[0][1]) % count < count - 2:
            warn(
                "unlike-sources",
                f"{peaks[0][0]} peaks in column {peaks[0][1]}, but {name} in column {peak}. If "
                "their sources differ, use `sum`, with a `source_time` for each.",
            )
            return
