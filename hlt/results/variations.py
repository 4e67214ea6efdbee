"""How far a variation of the settings moves each result, and the noise of that shift."""

from dataclasses import dataclass

import numpy as np

from hlt.arrays import Floats
from hlt.config.settings import AnalysisSettings
from hlt.correlator.pairing import paired_deviations, responses
from hlt.correlator.record import Correlator
from hlt.errors import HltError, warn
from hlt.results.record import VARIATION, Result

Analysis = tuple[Correlator, list[Result]]


@dataclass(frozen=True)
class Shift:
    """The varied result less the plain one, for one of the latter's recipes and widths."""

    variation: str
    recipe: str
    sigma: float
    shift: Floats
    error: Floats
    integral: str = ""
    """Its name, if the result is no density."""


def _name(result: Result) -> tuple[str, str]:
    return result.recipe, result.kernel * result.is_integral


def shifts_between(
    name: str, plain: Analysis, varied: Analysis, is_other_recipe: bool
) -> list[Shift]:
    """Widths are paired in their order. A replaced recipe goes with the variation's first."""
    noise, shifts = _joint_noise(plain[0], varied[0]), []
    for recipe, integral in dict.fromkeys(map(_name, plain[1])):
        ours, theirs = (
            [r for r in own[1] if _name(r) == (recipe, integral)] for own in (plain, varied)
        )
        if not theirs and is_other_recipe:
            theirs = [own for own in varied[1] if _name(own) == (varied[1][0].recipe, integral)]
        if theirs and (len(ours), len(ours[0].rho)) != (len(theirs), len(theirs[0].rho)):
            raise HltError("It must keep the number of widths and of energies.")
        for one, two in zip(ours, theirs, strict=False):
            change, error = two.rho - one.rho, 0 * one.rho
            if noise is not None:
                before, after = (
                    responses(c, rows, own.method.times, own.method.coefficients)
                    for (c, _), rows, own in zip((plain, varied), noise, (one, two), strict=True)
                )
                error = (after - before).std(axis=0, ddof=1)
            shifts.append(Shift(name, recipe, one.sigma, change, error, integral))
    return shifts


def _joint_noise(one: Correlator, two: Correlator) -> list[Floats] | None:
    """Samples of both that move together. Data without rows are drawn from the same numbers."""
    if one.element.is_exact or two.element.is_exact:
        return None
    is_same = one.identity == two.identity and not one.operators
    paired = {} if is_same else paired_deviations({"plain": one, "varied": two}, "variation", False)
    return list(paired.values()) or [own.element.resample(1000, 0) for own in (one, two)]


def with_variations(result: Result, shifts: list[Shift], settings: AnalysisSettings) -> Result:
    """A variation of one name is one source in every ensemble, so a limit gets its own shift."""
    key = *_name(result), np.nan_to_num(result.sigma)
    found = {
        s.variation: s for s in shifts if (s.recipe, s.integral, np.nan_to_num(s.sigma)) == key
    }
    curves = {VARIATION + name: np.array([own.shift, own.error]) for name, own in found.items()}
    result, sources = result.with_method(details=result.method.details | curves), {}
    for name in settings.budgeted:
        shift = found[name].shift if name in found else np.nan * result.rho
        if (np.isnan(shift) & ~np.isnan(result.rho)).any():
            warn(
                "variation-missing",
                f"The variation `{name}` lacks results of `{result.recipe}`, so the budget lacks "
                "its shift there.",
                recipe=result.recipe,
            )
        sources[f"variations {name}"] = np.nan_to_num(shift)[None]
    return result.with_sources(result.errors.systematic | sources) if sources else result
