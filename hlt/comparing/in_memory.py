"""Comparisons in the library, which have no config.

A workflow knows from its config which results to pair. Here that shows only when they meet in a sum
or a continuum limit, so the comparisons that led to the members are made again.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hlt.arrays import digest
from hlt.comparing.kind import Kind
from hlt.comparing.members import Member
from hlt.config.streams import Stream, stream_of
from hlt.correlator.record import Correlator
from hlt.errors import collect_warnings, listing, warn
from hlt.results.pairing import Streams


def compare_in_memory(comparison: Kind, members: list[Member]) -> Member:
    """Return the outcome of a comparison, with members on the same configurations correlated."""
    streams: dict[Stream, dict[str, Correlator]] = defaultdict(dict)
    if not comparison.IS_CORRELATED:
        return _evaluate(comparison, members, streams)
    by_stream: dict[Stream, dict[str, Member]] = defaultdict(dict)
    for leaf in _list_leaves(members):
        stream = stream_of(
            leaf.provenance.settings.get("gauge_ensemble"), leaf.spectra[0].lattice_spacing
        )
        by_stream[stream][leaf.key] = leaf
    with collect_warnings() as notices:
        for stream, leaves in by_stream.items():
            noisy = [leaf for leaf in leaves.values() if len(leaf.spectra[0].errors.samples)]
            streams[stream] = {leaf.key: leaf.data.correlator for leaf in noisy if leaf.data}
            if len(noisy) > max(len(streams[stream]), 1):
                names = listing(repr(leaf.name) for leaf in noisy)
                warn(
                    "unknown-correlation",
                    f"{names} may be on the same configurations, but do not all come with their "
                    "correlator, so they count as independent. Start from the ensembles' results.",
                )
    with collect_warnings(pass_on=False):
        members = [_compare_again(member, streams) for member in members]
    outcome = _evaluate(comparison, members, streams)
    return replace(
        outcome,
        spectra=[
            replace(result, warnings=[*notices, *result.warnings]) for result in outcome.spectra
        ],
    )


def _is_leaf(member: Member) -> bool:
    """Return whether a member was reconstructed from a correlator, and not made of other
    results."""
    return member.made_by is None or member.made_by[0].TAKES_CORRELATORS


def _list_leaves(members: list[Member]) -> Iterator[Member]:
    """Yield the reconstructed results from which these members were made, at any depth."""
    for member in members:
        yield from [member] if _is_leaf(member) else _list_leaves(member.made_by[1])  # type: ignore[index]


def _evaluate(comparison: Kind, members: list[Member], streams: Streams) -> Member:
    """Make a comparison, and keep with its outcome what it takes to make it again."""
    identity = digest(comparison.recorded(), [member.key for member in members])
    outcome = comparison.compare("", members, streams)
    return replace(outcome, made_by=(comparison, members), identity=identity)


def _compare_again(member: Member, streams: Streams) -> Member:
    """Return a member as it is once the samples of its leaves are paired by `streams`."""
    if member.made_by and not _is_leaf(member):
        comparison, parts = member.made_by
        outcome = _evaluate(comparison, [_compare_again(part, streams) for part in parts], streams)
        kept = [
            result
            for result in outcome.spectra
            if any(np.array_equal(result.sigma, other.sigma, True) for other in member.spectra)
        ]
        return replace(outcome, name=member.name, identity=member.identity, spectra=kept)
    if member.provenance.settings.get("bootstrap", {}).get("seed") is not None or not member.data:
        return member
    # The library draws the same rows for all data, so each correlator's get an order of their own.
    rng = np.random.default_rng(int(member.data.correlator.identity, 16))
    order = rng.permutation(len(member.spectra[0].errors.samples))
    spectra = [
        replace(result, errors=replace(result.errors, samples=result.errors.samples[order]))
        for result in member.spectra
    ]
    return replace(member, spectra=spectra)
