"""The targets of a run, from its settings, in lattice units."""

import math
from itertools import combinations
from typing import Any

import numpy as np

from hlt.arrays import Floats
from hlt.config.settings import ProblemSettings
from hlt.config.values import KernelFile
from hlt.config.widths import AUTO, follows_the_energy
from hlt.errors import HltError, warn
from hlt.inverse.kernels import KERNELS, Kernel, user_kernel
from hlt.quantity import Quantity
from hlt.recipes.job import LabelledTargets, Setup
from hlt.targets.integrands import make_integral_target
from hlt.targets.line import adapt_kernel, choose_grid
from hlt.targets.resolvable import find_resolvable_widths
from hlt.user_code import load_function
from hlt.widths import Sigma, is_varying


def choose_targets(setup: Setup, settings: ProblemSettings) -> list[LabelledTargets]:
    """Return the kernels at all energies for each width, or else the kernel of the integral."""
    if not (line := setup.correlator.line):
        settings.check_norm(setup.measure.e0, setup.basis.times[0])
    if settings.integral:
        return [make_integral_target(settings.integral, setup, settings)]
    kernel = load_kernel(settings.kernel)
    kernel = kernel.times(12 * math.pi**2) if settings.quantity else kernel
    if line:
        kernel = adapt_kernel(kernel, settings.weight)
        energies, widths = choose_grid(line, setup.measure.e_max, settings)
    else:
        energies, widths = _choose_lattice_grid(setup, settings)
    if AUTO in settings.sigma and settings.kernel not in ("gaussian", "gaussian-full"):
        raise HltError("`sigma: auto` finds the width of a Gaussian. Give this kernel a width.")
    widths = [
        find_resolvable_widths(setup, settings.power, energies) if choice == AUTO else sigma
        for choice, sigma in zip(settings.sigma, widths, strict=True)
    ]
    quantities = [
        Quantity(
            kernel=kernel.name,
            weight=settings.power,
            dimension=0.0 if settings.quantity else None,
            sigma=sigma,
            sigma_rule=str(choice) if follows_the_energy(choice) else "",
            energy=energies,
            e0=setup.lowest,
            series=np.array(kernel.series, float),
        )
        for choice, sigma in zip(settings.sigma, widths, strict=True)
    ]
    _require_distinct_widths([quantity for quantity in quantities if is_varying(quantity.sigma)])
    return [LabelledTargets(kernel, energies, quantity.sigma, quantity) for quantity in quantities]


def _require_distinct_widths(quantities: list[Quantity]) -> None:
    """Refuse widths whose results could not be told apart, by their values or in a table."""
    for one, two in combinations(quantities, 2):
        if one.sigma_label == two.sigma_label or np.array_equal(one.sigma, two.sigma):
            raise HltError(
                f"Two entries of `sigma` both give {one.describe_width()}, so their results could "
                "not be told apart. Give each a channel of its own."
            )


def _choose_lattice_grid(setup: Setup, settings: ProblemSettings) -> tuple[Floats, list[Sigma]]:
    """Return the energies and the widths in lattice units."""
    units = setup.ground.units(settings.lattice_spacing)
    settings.warn_of_mixed_units()
    energies = settings.energies_in(units)
    if energies.max() > (e_max := setup.measure.e_max):
        warn(
            "above-e-max",
            f"Some `energies` are above `e_max` = {e_max:.4g}, where nothing is constrained.",
        )
    settings.check_range(energies, widths := settings.widths_in(units))
    return energies, widths


def load_kernel(setting: Any) -> Kernel:
    """Return the kernel that the key `kernel` gives: by its name, its file, or as a function."""
    if isinstance(setting, str):
        return KERNELS[setting]
    if not isinstance(setting, KernelFile):
        return user_kernel(setting, _name_apart(getattr(setting, "__name__", "")))
    function = load_function(setting.file, setting.function, "kernel")
    return user_kernel(function, _name_apart(setting.function), tuple(setting.powers or ()))


def _name_apart(name: str) -> str:
    """Return a name that no built-in kernel has, so that results are never taken for theirs."""
    return f"user-{name}" if name in KERNELS else name if name.isidentifier() else "user"
