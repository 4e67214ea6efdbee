"""The errors of the lattice spacing, of `factor` and those that are stated, as sources of error."""

from dataclasses import dataclass, replace

import numpy as np

from hlt.arrays import Floats, masked
from hlt.config.fields import split_quantity
from hlt.config.settings import AnalysisSettings
from hlt.config.units import is_physical
from hlt.correlator.pairing import responses
from hlt.correlator.record import Correlator
from hlt.errors import collect_warnings
from hlt.pipeline import Run
from hlt.results.budget import ENTRIES, IN_THE_DATA, Sources, size_of
from hlt.results.record import Result
from hlt.targets.resolvable import hold_chosen_widths
from hlt.widths import Sigma, WidthKey, identify_width


@dataclass(frozen=True)
class ScaleShift:
    """How a result moves when the spacing grows by its error. `sigma` is 0 where it has no
    width."""

    recipe: str
    sigma: Sigma
    shift: Floats


def measure_scale_shifts(run: Run) -> list[ScaleShift]:
    """Return (ρ(a + δa) − ρ(a − δa))/2, since all that is given in MeV moves with the spacing."""
    error = run.settings.relative_scale_error
    with collect_warnings(pass_on=False):
        above, below = _estimate_at_spacing(run, 1 + error), _estimate_at_spacing(run, 1 - error)
    return [
        ScaleShift(key[0], sigma, (rho - below[key][1]) / 2)
        for key, (sigma, rho) in above.items()
        if key in below
    ]


def _estimate_at_spacing(
    run: Run, ratio: float
) -> dict[tuple[str, WidthKey], tuple[Sigma, Floats]]:
    """Return each result's width at a, and its ρ at the spacing ratio·a, by recipe and width.

    The fit of the mass and the posterior are kept: the data are the same, and new draws would only
    add the sampler's noise.
    """
    spacing, ground = split_quantity(run.settings.lattice_spacing)[0], run["mass"]
    ground = replace(ground, e0=ground.e0 * ratio) if is_physical(run.settings.e0) else ground
    changes = {"lattice_spacing": f"{spacing * ratio!r} fm", "sigma": hold_chosen_widths(run)}
    moved = run.but(**changes, diagnostics=False).given(mass=ground)
    setup = replace(moved["setup"], workspace=run["setup"].workspace)
    moved = moved.given(setup=setup, posterior=run["posterior"])
    pairs = zip(moved["targets"], run["targets"], strict=True)
    widths = {identify_width(there.quantity.sigma): here.quantity.sigma for there, here in pairs}
    return {
        (result.recipe, identify_width(sigma)): (sigma, result.rho)
        for result in moved["estimate"]
        for sigma in [widths.get(identify_width(result.sigma), 0.0)]
    }


def add_input_errors(
    result: Result,
    correlator: Correlator,
    settings: AnalysisSettings,
    shifts: list[ScaleShift],
    is_proportional: bool = True,
) -> Result:
    """Return the result with the errors of the spacing, `factor`, a formula, and the stated ones.

    Inputs with the same value and error are one source, unless `error_sources` names others. A
    result that is not proportional to the correlator, such as an energy, has those of the
    spacing and of the formula alone.
    """
    method = result.method
    sources = {
        name: responses(correlator, rows, method.times, method.coefficients)
        for name, rows in correlator.shifts.items()
    }
    if settings.relative_scale_error:
        shift = {(moved.recipe, identify_width(moved.sigma)): moved.shift for moved in shifts}.get(
            (result.recipe, identify_width(np.nan_to_num(result.sigma))),
            np.nan if settings.moves_with_the_scale else 0.0,
        )
        for name, error in settings.scale_errors.items():
            sources[name] = masked(error / settings.relative_scale_error * shift, result.rho)[None]
        shared = settings.scale_errors.get(settings.shared_scale, 0) / settings.relative_scale_error
        result = replace(result, shared_scale=min(shared, 1.0))
    if is_proportional:
        for name, rows in _list_proportional_sources(result, correlator, settings).items():
            sources[name] = sources.get(name, 0) + rows
    if not sources:
        return result
    result = result.widened(size_of(sources, *ENTRIES))
    # A result in physical units has no conversion left through which the spacing could enter.
    scale_error = settings.relative_scale_error if result.units == "lattice" else 0.0
    return replace(result, scale_error=scale_error).adding_sources(sources)


def _list_proportional_sources(
    result: Result, correlator: Correlator, settings: AnalysisSettings
) -> Sources:
    """Return the shifts from the errors of the correlator's normalisation, and the stated ones."""
    sources = Sources()
    for name, relative in settings.factor_errors(settings.factor).items():
        sources[f"normalisation {name}"] = relative * result.rho[None]
    for name, stated in settings.stated_errors.items():
        size = float(stated[:-1]) / 100 * result.rho if isinstance(stated, str) else stated
        sources[f"stated {name}"] = masked(size, result.rho)[None]
    if share := correlator.element.factor_error:
        sources[f"{IN_THE_DATA} {correlator.identity}"] = share * result.rho[None]
    return sources
