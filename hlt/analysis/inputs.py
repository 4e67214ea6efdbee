"""The errors of the lattice spacing and of `factor`, as sources of a result's error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from hlt.analysis.jobs import jobs_for
from hlt.analysis.steps import choose_tradeoffs, reconstruct_all
from hlt.arrays import Floats
from hlt.config.fields import split_quantity
from hlt.config.settings import AnalysisSettings, ScaleSettings
from hlt.config.units import is_physical
from hlt.correlator.record import Correlator
from hlt.errors import collect_warnings
from hlt.fitting.ground_state import GroundState
from hlt.posterior.draws import Posterior
from hlt.results.budget import size_of, systematic_sources, with_sources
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
    settings: ScaleSettings,
    posteriors: Sequence[Posterior],
) -> list[ScaleShift]:
    """All that is given in MeV moves with the spacing, so the recipes run again at a ± δa."""
    if not settings.moves_with_the_scale:
        return []
    spacing, widths = split_quantity(settings.lattice_spacing)[0], settings.widths_in
    central, sides = widths(ground.units(settings.lattice_spacing)), []
    for ratio in (1 + settings.relative_scale_error, 1 - settings.relative_scale_error):
        moved = settings.model_copy(update={"lattice_spacing": f"{spacing * ratio!r} fm"})
        own = replace(ground, e0=ground.e0 * ratio) if is_physical(settings.e0) else ground
        with collect_warnings(pass_on=False):
            jobs = [
                (n, replace(job, diagnostics=False)) for n, job in jobs_for(correlator, own, moved)
            ]
            results = reconstruct_all(jobs, [*choose_tradeoffs(jobs, own, moved), *posteriors], own)
        original = dict(zip(widths(own.units(moved.lattice_spacing)), central, strict=True))
        sides.append({(item.recipe, original.get(item.sigma, 0.0)): item.rho for item in results})
    above, below = sides
    return [ScaleShift(*key, (rho - below[key]) / 2) for key, rho in above.items() if key in below]


def with_input_errors(
    results: list[Result], settings: AnalysisSettings, shifts: Sequence[ScaleShift]
) -> list[Result]:
    """Inputs with the same value and error are one source, unless `error_sources` names others."""
    names, found = settings.error_sources, {(s.recipe, s.sigma): s.shift for s in shifts}
    scale = (
        names.lattice_spacing or f"{settings.lattice_spacing} ± {settings.lattice_spacing_error}"
    )
    factor = names.factor or f"{abs(settings.factor)!r} ± {settings.factor_error!r}"

    def completed(result: Result) -> Result:
        sources = systematic_sources(result)
        if settings.relative_scale_error:
            missing = np.nan if settings.moves_with_the_scale else 0.0
            shift = found.get((result.recipe, np.nan_to_num(result.sigma)), missing)
            sources[f"scale {scale}"] = (shift + 0 * result.rho)[None]
            result = replace(result, scale_error=settings.relative_scale_error)
        if settings.factor_error:
            relative = settings.factor_error / abs(settings.factor)
            sources[f"normalisation {factor}"] = relative * result.rho[None]
        return _widened(with_sources(result, sources)) if len(sources) > 1 else result

    return list(map(completed, results))


def _widened(result: Result) -> Result:
    """The bounds and the posterior's intervals allow for the errors of the inputs too."""
    sources, normal = systematic_sources(result), NormalDist()
    size = np.hypot(size_of(sources, "scale"), size_of(sources, "normalisation"))
    if result.intervals is not None:
        reach = np.array([[-1], [1], [-1.96], [1.96]])
        distances = np.hypot(result.intervals - result.rho, reach * size)
        result = replace(result, intervals=result.rho + np.sign(reach) * distances)
    if result.lower is None or result.upper is None or result.confidence is None:
        return result
    margin = normal.inv_cdf((1 + result.confidence) / 2) * size
    return replace(result, lower=result.lower - margin, upper=result.upper + margin)
