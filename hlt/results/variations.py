"""How far a variation of the settings moves each result, and the noise of that shift."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hlt.arrays import Floats
from hlt.config.integrals import IntegralEntry
from hlt.config.levels import LevelChoice
from hlt.config.settings import AnalysisSettings
from hlt.config.variations import apply_variation
from hlt.config.widths import state_width
from hlt.errors import HltError, collect_warnings, warn
from hlt.pipeline import Run
from hlt.results.pairing import pair_results
from hlt.results.propagation import combine_linearly
from hlt.results.record import Result
from hlt.steps import list_keys
from hlt.targets.integrands import changes_for_integral, label_warnings
from hlt.targets.resolvable import hold_chosen_widths
from hlt.widths import Sigma, identify_width

Entry = IntegralEntry | LevelChoice | None
"""What a variation shifts is an integral, the levels, or else the density."""


@dataclass(frozen=True)
class Shift:
    """The varied result less the plain one, for one of the latter's recipes and widths."""

    variation: str
    recipe: str
    sigma: Sigma
    shift: Floats
    error: Floats
    """The statistical error of the shift, which allows for the data that the two share."""
    integral: str = ""
    """The name of the integral or of the level's quantity, if the result is no density."""


def measure_variations(run: Run) -> list[Shift]:
    """Return the shifts of the density, of each integral and of the levels, under each variation.

    A variation that is refused gives a warning, and so does whatever is new among its own.
    """
    entries: list[Entry] = [*[None] * (not run.settings.integrals_alone), *run.settings.integrals]
    entries += [run.settings.levels] * bool(run.settings.levels)
    shifts: list[Shift] = []
    with collect_warnings(pass_on=False) as expected:
        plain = [_results_for(run, entry) for entry in entries]
    expected += run.warnings_up_to("reconstruct")
    for name in run.settings.variations:
        varied = run.but(**_spell_out_changes(run, name))
        with collect_warnings(pass_on=False) as notices:
            for entry, ours in zip(entries, plain, strict=True):
                try:
                    theirs = _results_for(varied, entry)
                    shifts += _subtract_results(name, (run, varied), ours, theirs)
                except HltError as error:
                    warn("variation-refused", f"It gives no result. {error}")
        for notice in (notice for notice in notices if notice not in expected):
            warn(notice.code, f"Variation `{name}`: {notice}")
    return shifts


def _results_for(run: Run, entry: Entry) -> list[Result]:
    """Return the results with their samples: of an integral, the levels, or else the density."""
    if not isinstance(entry, IntegralEntry):
        return run["level_samples" if entry else "statistics"]
    # The warnings of the steps that all integrals share are not about this one.
    run["setup"], run["posterior"]
    with label_warnings(entry):
        return run.but(**changes_for_integral(entry, run.settings))["statistics"]


def _spell_out_changes(run: Run, name: str) -> dict[str, Any]:
    """Return all settings under a variation. It may move m0 and the noise, but multiples of m0
    and the widths of `auto` keep their place."""
    varied, stated = apply_variation(run.settings, name), run.settings.variations[name]
    changes = dict(vars(varied))
    if not stated.keys() & {"sigma", "energies"}:
        changes["sigma"] = hold_chosen_widths(run)
    if any(changes.get(key) != vars(run.settings).get(key) for key in list_keys("mass")):
        units = run["mass"].units(varied.lattice_spacing)
        if "energies" not in stated and "m0" in str(varied.energies) and units.mass:
            changes["energies"] = varied.energies_in(units).tolist()
        if "sigma" not in stated and "m0" in str(varied.sigma) and units.mass:
            changes["sigma"] = [
                state_width(sigma) if "m0" in str(choice) else choice
                for choice, sigma in zip(changes["sigma"], varied.widths_in(units), strict=True)
            ]
    return changes


def _subtract_results(
    name: str, runs: tuple[Run, Run], ours: list[Result], theirs: list[Result]
) -> Iterator[Shift]:
    """Yield theirs less ours, width by width. A replaced recipe goes with the variation's first."""
    correlators = {"plain": runs[0]["ingest"], "varied": runs[1]["ingest"]}
    paired = pair_results(
        [("plain", ours), ("varied", theirs)], {("variation", False): correlators}
    )
    may_be_replaced = runs[0].settings.recipe != runs[1].settings.recipe
    for recipe, number in dict.fromkeys(map(_identify, ours)):
        before, after = (
            [result for result in group if _identify(result) == (recipe, number)]
            for group in paired
        )
        if not after and may_be_replaced and theirs:
            first = theirs[0].recipe, number
            after = [result for result in paired[1] if _identify(result) == first]
        if after and (len(before), len(before[0].rho)) != (len(after), len(after[0].rho)):
            raise HltError("It must keep the number of widths and of energies.")
        for one, two in zip(before, after, strict=False):
            change = combine_linearly([-1, 1], [one, two])
            yield Shift(name, recipe, one.sigma, change.rho, change.stat, number)


def _identify(result: Result) -> tuple[str, str]:
    """Return a result's recipe, and its name if it is one number and no density."""
    return result.recipe, result.kernel * result.is_integral


def add_variations(result: Result, shifts: list[Shift], settings: AnalysisSettings) -> Result:
    """Return the result with its shifts, and with those of `variations_in_budget` as errors.

    A variation of one name is one source in every ensemble, so a limit gets its own shift.
    """
    key = *_identify(result), identify_width(result.sigma)
    by_variation = {
        shift.variation: np.array([shift.shift, shift.error])
        for shift in shifts
        if (shift.recipe, shift.integral, identify_width(shift.sigma)) == key
    }
    for name in settings.budgeted:
        shift = by_variation[name][0] if name in by_variation else np.nan * result.rho
        if (np.isnan(shift) & ~np.isnan(result.rho)).any():
            warn(
                "variation-missing",
                f"The variation `{name}` lacks results of `{result.recipe}`, so the budget lacks "
                "its shift there.",
                recipe=result.recipe,
            )
        result = result.widened(np.abs(shift := np.nan_to_num(shift)))
        result = result.adding_sources({f"variations {name}": shift[None]})
    return result.with_details(variations=by_variation)
