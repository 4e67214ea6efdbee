"""Add correlators, configuration by configuration."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.errors import HltError, listing, warn
from hlt.reading.raw import (
    CANCELLING,
    Raw,
    clear_mean,
    filled,
    have_opposite_signs,
    replica_rows,
    take_rows,
    with_gaps_of,
)


class Part(NamedTuple):
    name: str
    raw: Raw
    factor: float


def matched(parts: Sequence[Part]) -> tuple[Raw, list[Raw]]:
    """The first part that has configuration numbers, and every part with its rows in that order."""
    lead = next((part for part in parts if part.raw.numbers is not None), parts[0])
    for part in parts:
        if part.raw.covariance is not None:
            raise HltError(f"{part.name} is a mean with errors, but this needs measurements.")
        _require_same_slices(part, lead)
    return lead.raw, [take_rows(replace(p.raw, replicas=None), _rows(p, lead)) for p in parts]


def add(parts: Sequence[Part]) -> Raw:
    lead, ordered = matched(parts)
    _warn_if_peaks_differ([(part.name, part.raw.values) for part in parts])
    for part in parts:
        sizes = [np.shape(raw.matrix)[2:] for raw in (parts[0].raw, part.raw)]
        if sizes[0] != sizes[1] or part.raw.operators != parts[0].raw.operators:
            raise HltError(
                f"{parts[0].name} and {part.name} are not matrices of the same operators."
            )

    ordered = [replace(raw, matrix=filled(raw.matrix)) for raw in ordered]

    def total(name: str) -> Any:
        terms = [(p.factor, getattr(raw, name)) for p, raw in zip(parts, ordered, strict=True)]
        terms = [factor * values for factor, values in terms if values is not None]
        return sum(terms, np.zeros(1)) if terms else None

    summed = {name: total(name) for name in ("values", "imaginary", "matrix")}
    return with_gaps_of(replace(lead, **summed), ordered)


def average(named: Sequence[tuple[str, Raw]]) -> Raw:
    total = add([Part(name, raw, 1 / len(named)) for name, raw in named])
    first = clear_mean(named[0][1].values)
    if others := [
        name for name, raw in named if have_opposite_signs(clear_mean(raw.values), first)
    ]:
        warn("cancelling", f"{named[0][0]} and {listing(others)} have opposite signs. {CANCELLING}")
    return total


def _require_same_slices(part: Part, lead: Part) -> None:
    spans = [(raw.first_time or 0, raw.values.shape[1]) for raw in (lead.raw, part.raw)]
    if spans[0] != spans[1]:
        one, two = (f"t = {first}…{first + count - 1}" for first, count in spans)
        raise HltError(f"{lead.name} has {one}, but {part.name} has {two}. Cut one with `index`.")


def _rows(part: Part, lead: Part) -> Integers | slice:
    """For each row of `lead`, the row of `part` on the same configuration."""
    own, other, both = part.raw, lead.raw, f"{lead.name} and {part.name}"
    chains, wanted = replica_rows(own), replica_rows(other)
    if (names := own.stated_names) and (order := other.stated_names):
        if sorted(names) != sorted(order):
            raise HltError(f"{both} are on other replicas: {listing(order)}, and {listing(names)}.")
        chains = [chains[names.index(name)] for name in order]
    elif (
        own is not other
        and (own.replicas_shuffled or other.replicas_shuffled)
        and own.replica_names != other.replica_names
    ):
        raise HltError(
            f"Of {both}, one has its replicas in an order such as r1, r10, r2, and the other does "
            "not name them alike. Give both in one format."
        )
    elif len(chains) != len(wanted) and min(len(chains), len(wanted)) > 1:
        raise HltError(f"{both} have {len(wanted)} and {len(chains)} replicas.")
    elif len(chains) != len(wanted):
        chains, wanted = [np.concatenate(chains)], [np.concatenate(wanted)]
    if own.numbers is None or other.numbers is None:
        _require_position_to_do(own, other, chains, wanted, both)
        return np.concatenate(chains)
    found = []
    for k, (rows, places) in enumerate(zip(chains, wanted, strict=True)):
        has, needs = own.numbers[rows], other.numbers[places]
        if not np.array_equal(np.sort(has), np.sort(needs)):
            where = f" in replica {k + 1}" * (len(chains) > 1)
            raise HltError(
                f"The configurations of {both} differ{where}. {_lacking(part.name, has, needs)}"
                f"{_lacking(lead.name, needs, has)}Measure those, or leave them out of both."
            )
        if not np.array_equal(has, needs) and len(np.unique(has)) < len(has):
            raise HltError(f"{both} repeat configuration numbers, in different orders.")
        found.append(
            rows[np.argsort(has, kind="stable")][np.argsort(np.argsort(needs, kind="stable"))]
        )
    return np.concatenate(found)


def _lacking(name: str, has: Integers, needs: Integers) -> str:
    numbers, counts = np.unique(needs, return_counts=True)
    held = np.searchsorted(np.sort(has), numbers, "right") - np.searchsorted(np.sort(has), numbers)
    return f"{name} lacks {listing(numbers[held < counts], 12)}. " * bool((held < counts).any())


def _require_position_to_do(
    own: Raw, other: Raw, chains: list[Integers], wanted: list[Integers], both: str
) -> None:
    counts = [" + ".join(str(len(rows)) for rows in side) for side in (wanted, chains)]
    if counts[0] != counts[1]:
        raise HltError(f"{both} have {counts[0]} and {counts[1]} measurements.")
    if other.numbers is None or own.numbers is not None:
        return
    if other.replicas_shuffled or any((np.diff(other.numbers[r]) < 0).any() for r in wanted):
        raise HltError(
            f"Of {both}, only the first has configuration numbers, and they are not in rising "
            "order. Give both a first column of numbers."
        )
    warn(
        "matched-by-position",
        f"Of {both}, only the first has configuration numbers, so rows are matched by position.",
    )


def _warn_if_peaks_differ(named: Sequence[tuple[str, Floats]]) -> None:
    sizes = {name: np.abs(clear_mean(values)) for name, values in named}
    peaks = [
        (n, int(s.argmax()), len(s)) for n, s in sizes.items() if s.max() > 3 * np.median(s) > 0
    ]
    for name, peak, count in peaks[1:]:
        if 2 < (peak - peaks[0][1]) % count < count - 2:
            warn(
                "unlike-sources",
                f"{peaks[0][0]} peaks in column {peaks[0][1]}, but {name} in column {peak}. If "
                "their sources differ, use `sum`, with a `source_time` for each.",
            )
            return
