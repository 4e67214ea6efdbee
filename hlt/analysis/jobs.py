"""Turn settings into jobs: one for each recipe and width, with everything in lattice units."""

import math
import runpy
from dataclasses import replace
from pathlib import Path
from typing import Any

from hlt.config.settings import (
    KernelFile,
    ProblemSettings,
    SetupSettings,
    TradeoffSettings,
)
from hlt.config.units import Units
from hlt.correlator.covariance import normalisation
from hlt.correlator.record import Correlator
from hlt.errors import HltError, suggest, warn
from hlt.fitting.ground_state import GroundState
from hlt.fitting.slices import choose_slices
from hlt.inverse.basis import Basis
from hlt.inverse.kernels import KERNELS, Kernel, user_kernel
from hlt.inverse.measure import Measure
from hlt.inverse.quadrature import Targets
from hlt.recipes.contract import recipe_named
from hlt.recipes.job import Job, Setup
from hlt.recipes.workspace import Workspace
from hlt.text import require_file

Jobs = list[tuple[str, Job]]
"""Each recipe's name with each of its jobs, in the order of the results."""


def make_setup(correlator: Correlator, ground: GroundState, settings: SetupSettings) -> Setup:
    correlator, times = choose_slices(correlator, settings)
    units = ground.units(settings.lattice_spacing)
    e_max = math.inf if settings.e_max is None else units(settings.e_max, "e_max")
    if e_max <= (lowest := max(ground.e0, ground.mass or 0.0)):
        raise HltError(
            f"`e_max` = {e_max:.6g} must be above `e0` and the ground state, {lowest:.6g}."
        )
    return Setup(
        Workspace(correlator),
        Basis(correlator.boundary, times, correlator.time_extent, reference=correlator.reference),
        Measure(ground.e0, 0.0, e_max),
        ground.e0 if ground.floor is None else ground.floor,
        ground.mass,
    )


def jobs_for(correlator: Correlator, ground: GroundState, settings: ProblemSettings) -> Jobs:
    setup, units = make_setup(correlator, ground, settings), ground.units(settings.lattice_spacing)
    basis, correlator = replace(setup.basis, weight=settings.weight), setup.correlator
    e0, e_max = ground.e0, setup.measure.e_max
    settings.check_norm(e0, basis.times[0])
    kernel = _kernel(settings.kernel)
    energies = settings.energies_in(units)
    if energies.max() > e_max:
        warn(f"Some `energies` are above `e_max` = {e_max:.4g}, where nothing is constrained.")
    settings.check_range(energies, widths := settings.widths_in(units))
    norm = 1.0 if correlator.is_exact else normalisation(correlator, settings.normalise_at)

    jobs = []
    for name in settings.recipe:
        defaults = recipe_named(name)
        constrained = settings.area_constraint
        if constrained is None:
            is_plain = kernel.name == "gaussian" and not basis.weight
            constrained = defaults.area_constraint and is_plain
        for sigma in widths if defaults.has_target else widths[:1]:
            job = Job(
                workspace=setup.workspace,
                basis=basis,
                measure=Measure(e0, settings.alpha, e_max),
                targets=Targets(kernel, energies, sigma),
                of=settings.covariance.of or defaults.of,
                form=settings.covariance.form or defaults.form,
                area_constraint=constrained,
                norm=norm,
                floor=setup.floor,
                mass=setup.mass,
            )
            jobs.append((name, job))
    return jobs


def in_lattice_units(settings: TradeoffSettings, units: Units) -> TradeoffSettings:
    """Resolve the one energy that a recipe reads from the settings itself."""
    if settings.lambda_.at is None:
        return settings
    at = units(settings.lambda_.at, "lambda.at")
    return settings.model_copy(update={"lambda_": settings.lambda_.model_copy(update={"at": at})})


def _kernel(setting: Any) -> Kernel:
    if isinstance(setting, str):
        return KERNELS[setting]
    if not isinstance(setting, KernelFile):
        return user_kernel(setting, _own_name(getattr(setting, "__name__", "")))
    require_file(Path(setting.file))
    try:
        names = runpy.run_path(setting.file)
    except Exception as error:
        raise HltError(f"`kernel.file` {setting.file}: {type(error).__name__}: {error}") from error
    functions = [name for name, item in names.items() if callable(item) and name[0] != "_"]
    if not callable(names.get(setting.function)):
        hint = suggest(setting.function, functions)
        raise HltError(f"{setting.file} has no function '{setting.function}'. {hint}")
    return user_kernel(
        names[setting.function], _own_name(setting.function), tuple(setting.powers or ())
    )


def _own_name(name: str) -> str:
    """A name that no built-in kernel has, so that results are never taken for theirs."""
    return f"user-{name}" if name in KERNELS else name if name.isidentifier() else "user"
