"""Place correlators that were measured on different configurations along one chain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hlt.arrays import TURNS, Integers, label_turns
from hlt.errors import HltError, listing
from hlt.reading.adding import Part, match_replicas, match_rows
from hlt.reading.raw import Raw, list_replica_rows


def place_rows(parts: Sequence[Part], allows_subsets: bool) -> tuple[Raw, list[Integers]]:
    """Return the chain of all configurations, and for each part the place of each row on it.

    The chain is a `Raw` of which only the numbers and the replicas count. It has the order of the
    longest part if that has every configuration, and otherwise the order of their numbers.
    """
    numbered = [part for part in parts if part.raw.numbers is not None]
    lead = max(numbered or parts, key=lambda part: len(part.raw.values) * allows_subsets)
    if allows_subsets and len(numbered) == len(parts):
        return _unite(parts, lead)
    for part in parts if allows_subsets else ():
        if len(part.raw.values) != len(lead.raw.values):
            raise HltError(
                f"{lead.name} and {part.name} cannot be paired: they have {len(lead.raw.values)} "
                f"and {len(part.raw.values)} measurements. Give every input a first column of "
                "configuration numbers, or a file for each configuration."
            )
    return lead.raw, [np.argsort(match_rows(part, lead)) for part in parts]


def _unite(parts: Sequence[Part], lead: Part) -> tuple[Raw, list[Integers]]:
    """Return what `place_rows` does, for parts that all have configuration numbers."""
    by_part = [match_replicas(part, lead)[0] for part in parts]
    if any(len(chains) != len(list_replica_rows(lead.raw)) for chains in by_part):
        lead = lead._replace(raw=replace(lead.raw, replicas=None, stated_names=None))
        by_part = [[np.concatenate(chains)] for chains in by_part]
    places, numbers = [np.empty(len(part.raw.values), np.int64) for part in parts], list[Integers]()
    for lead_rows, *replica in zip(list_replica_rows(lead.raw), *by_part, strict=True):
        leading = label_turns(np.asarray(lead.raw.numbers)[lead_rows])
        labels = [
            label_turns(np.asarray(part.raw.numbers)[rows])
            for part, rows in zip(parts, replica, strict=True)
        ]
        union = np.unique(np.concatenate(labels))
        chain = leading if len(union) == len(leading) else union
        order, start = np.argsort(chain), sum(map(len, numbers))
        for part, place, rows, label in zip(parts, places, replica, labels, strict=True):
            _require_pairing(part, label, lead, leading)
            place[rows] = start + order[np.searchsorted(union, label)]
        numbers.append(chain // TURNS)
    replicas = lead.raw.replicas and tuple(map(len, numbers))
    everything = np.concatenate(numbers)
    empty = np.empty((len(everything), 0))
    return replace(lead.raw, values=empty, numbers=everything, replicas=replicas), places


def _require_pairing(part: Part, labels: Integers, lead: Part, leading: Integers) -> None:
    """Raise an error if two parts share no configuration, or their numbers are ambiguous."""
    both = f"{lead.name} and {part.name} cannot be paired"
    if not np.isin(labels, leading).any():
        one, two = (listing(label // TURNS, 3) for label in (leading, labels))
        raise HltError(f"{both}: they share no configuration. Their numbers are {one}, and {two}.")
    starts_again = any(
        (label % TURNS).any() and (np.diff(label) < 0).any() for label in (labels, leading)
    )
    if starts_again and not np.array_equal(labels, leading):
        raise HltError(
            f"{both}: their configuration numbers start again, and differ. Give each replica a "
            "file of its own, as a list in `path`."
        )
