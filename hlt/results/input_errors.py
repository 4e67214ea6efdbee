"""The errors of the lattice spacing, of `factor` and those that are stated, as sources of error."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from hlt.arrays import Floats, masked
from hlt.config.fields import split_quantity
from hlt.config.settings import AnalysisSettings, ScaleSettings
from hlt.config.units import is_physical
from hlt.correlator.record import Correlator
from hlt.errors import collect_warnings
from hlt.fitting.ground_state import GroundState
from hlt.posterior.draws import Posterior
from hlt.recipes.preparing import choose_tradeoffs, jobs_for, make_setup
from hlt.results.budget import IN_THE_DATA, Sources, size_of
from hlt.results.reconstruction import estimate_all
from hlt.results.record import Result


@dataclass(frozen=True)
class ScaleShift:
    """How ρ in lattice units moves when the spacing grows by its error."""

    recipe: str
    sigma: float
    shift: Floats


def scale_shifts(
    correlator: Correlator,
    ground: GroundState,
    posteriors: list[Posterior],
    settings: ScaleSettings,
) -> list[ScaleShift]:
    """All that is given in MeV moves with the spacing, so the recipes run again at a ± δa."""
    spacing, widths = split_quantity(settings.lattice_spacing)[0], settings.widths_in
    central, sides = widths(ground.units(settings.lattice_spacing)), []
    for ratio in (1 + settings.relative_scale_error, 1 - settings.relative_scale_error):
        moved = settings.model_copy(update={"lattice_spacing": f"{spacing * ratio!r} fm"})
        own = replace(ground, e0=ground.e0 * ratio) if is_physical(settings.e0) else ground
        with collect_warnings(pass_on=False):
            jobs = jobs_for(make_setup(correlator, own, moved), moved)
            jobs = [replace(job, diagnostics=False) for job in jobs]
            results = estimate_all(jobs, [*choose_tradeoffs(jobs, moved), *posteriors])
        original = dict(zip(widths(own.units(moved.lattice_spacing)), central, strict=True))
        sides.append({(item.recipe, original.get(item.sigma, 0.0)): item.rho for item in results})
    above, below = sides
    return [ScaleShift(*key, (rho - below[key]) / 2) for key, rho in above.items() if key in below]


def with_input_errors(
    result: Result,
    correlator: Correlator,
    settings: AnalysisSettings,
    shifts: list[ScaleShift],
) -> Result:
    """Inputs with the same value and error are one source, unless `error_sources` names others."""
    names, sources = settings.error_sources, Sources()
    if settings.relative_scale_error:
        name = (
            names.lattice_spacing
            or f"{settings.lattice_spacing} ± {settings.lattice_spacing_error}"
        )
        key, missing = (
            (result.recipe, np.nan_to_num(result.sigma)),
            np.nan if settings.moves_with_the_scale else 0.0,
        )
        shift = next((own.shift for own in shifts if (own.recipe, own.sigma) == key), missing)
        sources[f"scale {name}"] = masked(shift, result.rho)[None]
    for name, relative in settings.factor_errors(settings.factor).items():
        sources[f"normalisation {name}"] = relative * result.rho[None]
    for name, own in settings.stated_errors.items():
        # A plain number is in the units of the density, which are not those of an integral.
        if isinstance(own, str):
            sources[f"stated {name}"] = float(own[:-1]) / 100 * result.rho[None]
        elif not result.is_integral:
            sources[f"stated {name}"] = masked(own, result.rho)[None]
    if share := correlator.element.factor_error:
        sources[f"{IN_THE_DATA} {correlator.identity}"] = share * result.rho[None]
    if not sources:
        return result
    result = _widened(result, size_of(sources, "scale", "normalisation", "stated"))
    result = replace(result, scale_error=settings.relative_scale_error)
    return result.with_sources(result.errors.systematic | sources)


def _widened(result: Result, size: Floats) -> Result:
    """The bounds and the posterior's intervals allow for the errors of the inputs too."""
    if (intervals := result.method.intervals) is not None:
        reach = np.array([[-1], [1], [-1.96], [1.96]])
        distances = np.hypot(intervals - result.rho, reach * size)
        result = result.with_method(intervals=result.rho + np.sign(reach) * distances)
    if (bounds := result.bounds) is None or bounds.lower is None or bounds.upper is None:
        return result
    margin = NormalDist().inv_cdf((1 + bounds.confidence) / 2) * size
    return replace(
        result, bounds=replace(bounds, lower=bounds.lower - margin, upper=bounds.upper + margin)
    )
