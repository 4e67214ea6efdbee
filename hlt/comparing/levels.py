"""A comparison of levels: each energy and decay constant goes through it as an integral does."""

from dataclasses import replace

from hlt.comparing.members import Member
from hlt.config.comparisons import Comparison
from hlt.errors import HltError, distinct_notices, texts
from hlt.results.corrections import require_corrected_levels
from hlt.results.levels import DECAY_CONSTANT, ENERGY, LevelTable, select_quantity


def split_by_quantity(members: list[Member]) -> list[list[Member]]:
    """Return the members once for each energy and decay constant that all have, with that alone.

    The weights are left out, since their mass dimension is not known.
    """
    by_name = [{result.kernel: result for result in member.spectra} for member in members]
    shared = [
        result.kernel
        for quantity in (ENERGY, DECAY_CONSTANT)
        for result in select_quantity(members[0].spectra, quantity)
        if all(result.kernel in results for results in by_name)
    ]
    if lacking := [member.name for member in members if not member.spectra]:
        raise HltError(f"'{lacking[0]}' has no level to compare.")
    return [
        [
            replace(member, spectra=[results[name]])
            for member, results in zip(members, by_name, strict=True)
        ]
        for name in shared
    ]


def join_quantities(outcomes: list[Member], comparison: Comparison) -> tuple[LevelTable, Member]:
    """Return the outcomes of a comparison for each quantity as one table, and as one member."""
    results = [result for outcome in outcomes for result in outcome.spectra]
    require_corrected_levels(comparison.corrections, results)
    if any(result.dimension != 1 for result in results):
        raise HltError(
            "That function of the levels is no energy. Pick single levels for it, as in "
            "`{of: A, level: 0}`, or with `pick` in Python."
        )
    notices = distinct_notices(notice for result in results for notice in result.warnings)
    provenance = replace(outcomes[0].provenance, warnings=notices)
    member = replace(outcomes[0], spectra=results, provenance=provenance, made_by=None)
    return LevelTable._tabulate(results, method=comparison.kind, warnings=texts(notices)), member
