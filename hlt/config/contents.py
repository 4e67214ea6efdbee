"""What each comparison of a config compares: the density, some integrals, the levels."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from hlt.config.comparisons import Comparison, Pick
from hlt.config.corrections import OF_THE_DENSITY
from hlt.config.fields import show
from hlt.config.levels import LEVELS
from hlt.config.outlines import Outline, outline_density, outline_integrals, outline_levels
from hlt.config.settings import CorrelatorSettings
from hlt.errors import HltError, suggest, within

DENSITY = ""
"""This stands for the smeared density among the names of the integrals."""


def require_known_members(ensembles: Iterable[str], comparisons: Mapping[str, Comparison]) -> None:
    """Refuse a member that is no ensemble, and no comparison above that gives a result."""
    results = dict.fromkeys(ensembles := dict.fromkeys(ensembles))
    for name, comparison in comparisons.items():
        known = ensembles if comparison.TAKES_CORRELATORS else results
        if unknown := [member for member in comparison.members if member not in known]:
            raise HltError(
                f"comparison {show(name)}: {show(unknown[0])} is not an ensemble or an earlier "
                f"comparison that it can take. {suggest(unknown[0], known)}"
            )
        results |= {name: None} if comparison.HAS_RESULT else {}


def list_contents(
    ensembles: Mapping[str, CorrelatorSettings], comparisons: Mapping[str, Comparison]
) -> dict[str, list[str]]:
    """Return what each comparison compares, or refuse one whose members do not go together."""
    compared = {member for comparison in comparisons.values() for member in comparison.members}
    expected = {
        name: {DENSITY: outline_density(name, ensemble)}
        | outline_integrals(name, ensemble)
        | outline_levels(name, ensemble)
        for name, ensemble in ensembles.items()
        if name in compared
    }
    for name, comparison in comparisons.items():
        with within(f"comparison {show(name)}"):
            expected[name] = {
                key: replace(outline, name=name)
                for key, outline in _outline_results(comparison, expected, ensembles).items()
            }
            asked = [key or OF_THE_DENSITY for key in expected[name] if key != LEVELS]
            comparison.aim_corrections(asked, LEVELS in expected[name], False)
    return {name: list(expected[name]) for name in comparisons}


def _outline_results(
    comparison: Comparison,
    expected: Mapping[str, dict[str, Outline]],
    ensembles: Mapping[str, CorrelatorSettings],
) -> dict[str, Outline]:
    """Return the outline of each result of a comparison, from those of its members.

    A number that is picked from a member goes with each result of the others.
    """
    pairs = list(zip(comparison.members, comparison.picks, strict=True))
    picked = {
        k: _outline_pick(pick, expected[name]) for k, (name, pick) in enumerate(pairs) if pick
    }
    if not (whole := [name for name, pick in pairs if not pick]):
        outline = comparison.check(list(picked.values()))
        names = {pick.name for _, pick in pairs if pick}
        return {names.pop() if len(names) == 1 else outline.kernel: outline}
    has_grid = all(ensembles[name].has_own_grid for name in whole if name in ensembles)
    return {
        key: _check_members(
            comparison,
            key,
            [picked.get(k) or expected[name][key] for k, (name, _) in enumerate(pairs)],
        )
        for key in _list_shared(comparison, [expected[name] for name in whole], has_grid)
    }


def _outline_pick(pick: Pick, outlines: dict[str, Outline]) -> Outline:
    """Return the outline of the number that is picked from a member, or refuse if it has none."""
    if pick.content not in outlines:
        hint = suggest(pick.content, filter(None, outlines)) if pick.integral else ""
        raise HltError(f"{show(pick.of)} has no `{pick.content}`. {hint}")
    outline = outlines[pick.content]
    dimension = None if pick.quantity == "weight" else outline.dimension
    return replace(outline, kernel=pick.name, dimension=dimension)


def _list_shared(
    comparison: Comparison, members: list[dict[str, Outline]], has_grid: bool
) -> list[str]:
    """Return the quantities that all members have and that the comparison takes.

    Beside integrals or levels, the density counts only if the user chose its energies or widths.
    """
    keys = [key for key in members[0] if all(key in outlines for outlines in members)]
    if comparison.levels:
        if LEVELS not in keys:
            raise HltError("`levels: true` needs `levels` in each of its members.")
        return [LEVELS]
    takes_levels = comparison.levels is None and comparison.TAKES_LEVELS
    others = [key for key in keys if key != DENSITY and (key != LEVELS or takes_levels)]
    integrals = others * comparison.TAKES_INTEGRALS
    if DENSITY in keys and (has_grid or not integrals):
        return [DENSITY, *integrals]
    if not integrals:
        raise HltError(
            "A member holds integrals or levels alone, and this comparison has none to take. For "
            "the density, give the ensembles `energies` and `sigma`."
        )
    return integrals


def _check_members(comparison: Comparison, key: str, members: list[Outline]) -> Outline:
    """Check the members' density, levels or an integral, and return the result's outline."""
    if key in (DENSITY, LEVELS):
        return comparison.check(members)
    with within(f"the integral `{key}`"):
        is_converted = comparison.units == "physical" or comparison.kind == "continuum"
        if is_converted and not all(m.in_mev or m.dimension is not None for m in members):
            raise HltError("it is in lattice units. Give its entry `units` and `dimension`.")
        return comparison.check(members)
