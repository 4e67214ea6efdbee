"""What each comparison of a config compares: the density, some integrals, or both."""

from collections.abc import Mapping
from dataclasses import replace

from hlt.config.comparisons import Comparison
from hlt.config.fields import show
from hlt.config.outlines import Outline, expected_of, integrals_of
from hlt.config.settings import CorrelatorSettings
from hlt.errors import HltError, suggest, within

DENSITY = ""
"""Stands for the smeared density among the names of the integrals."""


def contents_of(
    ensembles: Mapping[str, CorrelatorSettings], comparisons: Mapping[str, Comparison]
) -> dict[str, list[str]]:
    """A comparison takes ensembles, or comparisons that give a result and stand above it."""
    compared = {member for own in comparisons.values() for member in own.members}
    expected = {
        name: {DENSITY: expected_of(name, own)} | integrals_of(name, own)
        for name, own in ensembles.items()
        if name in compared
    }
    results = list(ensembles)
    for name, comparison in comparisons.items():
        with within(f"comparison {show(name)}"):
            known = list(ensembles) if comparison.TAKES_CORRELATORS else results
            if unknown := [own for own in comparison.members if own not in known]:
                raise HltError(
                    f"{show(unknown[0])} is not an ensemble or an earlier comparison that it can "
                    f"take. {suggest(unknown[0], known)}"
                )
            members = [expected[own] for own in comparison.members]
            has_grid = all(ensembles[n].has_own_grid for n in comparison.members if n in ensembles)
            expected[name] = {
                key: replace(_checked(comparison, key, [own[key] for own in members]), name=name)
                for key in _shared(comparison, members, has_grid)
            }
        results += [name] * comparison.HAS_RESULT
    return {name: list(expected[name]) for name in comparisons}


def _shared(comparison: Comparison, members: list[dict[str, Outline]], has_grid: bool) -> list[str]:
    keys = [key for key in members[0] if all(key in own for own in members)]
    integrals = [key for key in keys if key != DENSITY] * comparison.TAKES_INTEGRALS
    if DENSITY in keys and (has_grid or not integrals):
        return [DENSITY, *integrals]
    if not integrals:
        raise HltError(
            "A member holds integrals alone, and this comparison has none to take. For the "
            "density, give the ensembles `energies` and `sigma`."
        )
    return integrals


def _checked(comparison: Comparison, key: str, members: list[Outline]) -> Outline:
    if key == DENSITY:
        return comparison.check(members)
    with within(f"the integral `{key}`"):
        is_converted = comparison.units == "physical" or comparison.kind == "continuum"
        if is_converted and not all(own.in_mev for own in members):
            raise HltError("it is in lattice units. Give its entry `units` and `dimension`.")
        return comparison.check(members)
