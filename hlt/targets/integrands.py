"""An entry of `integrals` as a target: the slices to sum as they are, and the kernel of the
rest."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.config.fields import HBAR_C_MEV_FM, split_quantity
from hlt.config.integrals import IntegralEntry
from hlt.config.settings import AnalysisSettings, ProblemSettings
from hlt.errors import HltError, collect_warnings, warn
from hlt.inverse.kernels import Kernel, user_kernel
from hlt.quantity import Quantity
from hlt.reading import exact
from hlt.recipes.contract import load_recipe
from hlt.recipes.job import LabelledTargets, Setup
from hlt.targets.muon import Window
from hlt.user_code import load_function

NO_KERNEL = "`backus-gilbert` has no kernel of your choice, and so gives no integral."
_MOST_CUTS = 24
_CLEAR = 20
"""The slices are summed as long as C is this many times its error. To take the cut of the least
error instead would favour the data's low fluctuations."""


def changes_for_integral(entry: IntegralEntry, settings: AnalysisSettings) -> dict[str, Any]:
    """Return the changes, for `run.but`, that make this integral the target of a run.

    They also undo the settings that only a smeared density reads.
    """
    if not (recipes := [name for name in settings.recipe if load_recipe(name).has_target]):
        raise HltError(NO_KERNEL)
    stated = settings.stated_errors.items()
    return {
        "integral": entry,
        "integrals_alone": False,
        "recipe": recipes,
        "kernel": "gaussian",
        "energies": [],
        "sigma": [],
        "weight": 0.0,
        "quantity": None,
        "area_constraint": False,
        "lambda_": settings.lambda_.model_copy(update={"at": None}),
        # A plain number is in the units of the density, which are not those of an integral.
        "stated_errors": {name: error for name, error in stated if isinstance(error, str)},
    }


@contextmanager
def label_warnings(entry: IntegralEntry) -> Iterator[None]:
    """Make each warning of the block one about this integral, which has no width."""
    with collect_warnings(pass_on=False) as notices:
        yield
    for notice in notices:
        scope = {key: value for key, value in notice.scope.items() if key != "sigma"}
        warn(notice.code, f"`{entry.label}`: {notice}", **scope, kernel=entry.label)


def make_integral_target(
    entry: IntegralEntry, setup: Setup, settings: ProblemSettings
) -> LabelledTargets:
    """Return the kernel k(E) of ∫ρ·k.

    An integral has no E⋆, but the recipes judge the match to a kernel at its centre. That is the
    peak of the user's function if it has one, and otherwise the ground state.
    """
    spacing, ground = split_quantity(settings.lattice_spacing or 1.0)[0], setup.ground
    quantity = Quantity(
        kernel=entry.label,
        weight=0.0,
        sigma=0.0,
        energy=np.zeros(1),
        e0=setup.lowest,
        series=np.empty(0),
        units="MeV" if entry.is_physical else "lattice",
        value_unit=entry.value_unit,
        is_integral=True,
    )
    centre = ground.mass or max(2 * ground.e0, setup.basis.grid_offset or 0.1)
    if entry.function is not None:
        kernel = _load_integrand(entry, spacing)
        centre = _find_peak(kernel, setup) or centre
        return LabelledTargets(kernel, np.array([centre]), centre / 2, quantity)
    window = make_window(entry, setup, spacing)
    cuts = np.array(settings.cuts or [choose_cut(setup)])
    # Each cut is a row, and the recipes know a row by its centre. So these lie a hair apart.
    centres = centre * (1 + 1e-9 * np.arange(len(cuts)))

    def shape(energies: Floats, chosen: Floats, _sigma: object) -> Floats:
        return window.tail(cuts[np.abs(chosen - centres).argmin(axis=1)], energies[0])

    quantity = replace(quantity, dimension=0.0, energy=np.zeros(len(cuts)))
    kernel = Kernel(entry.label, shape)
    return LabelledTargets(kernel, centres, centre / 2, quantity, window.early(cuts))


def _load_integrand(entry: IntegralEntry, spacing: float) -> Kernel:
    """Return u^dimension·k(u·E), where u is 1/a in the entry's units. `spacing` is a in fm."""
    function: Any = entry.function
    function = load_function(entry.file, function, "integrals") if entry.file else function
    unit = 1.0 if entry.units == "lattice" else HBAR_C_MEV_FM / spacing
    unit /= 1000 if entry.units == "GeV" else 1
    plain = user_kernel(lambda energy, *_: function(energy * unit), entry.label, arguments="E")
    factor = unit ** (entry.dimension or 0)
    return Kernel(entry.label, lambda *arguments: factor * plain.shape(*arguments))


def _find_peak(kernel: Kernel, setup: Setup) -> float | None:
    """Return the energy above E₀ at which |k(E)| is largest, unless that is an end of the range."""
    from scipy.optimize import minimize_scalar

    def minus_size(energies: Any) -> Floats:
        return -np.abs(np.nan_to_num(kernel(np.atleast_1d(energies), np.zeros(1), 1.0)[0]))

    e0, e_max = setup.measure.e0, setup.measure.e_max
    grid = np.geomspace(max(e0, min(1e-3, e_max / 2)), min(e0 + setup.basis.reach, e_max), 1000)
    best = int(np.argmin(sizes := minus_size(grid)))
    if not sizes[best] < (1 + 1e-6) * min(sizes[0], sizes[-1]):
        return None
    around, accuracy = grid[[best - 1, best + 1]], {"xatol": 1e-12}
    return float(minimize_scalar(lambda e: minus_size(e)[0], bounds=around, options=accuracy).x)


def make_window(entry: IntegralEntry, setup: Setup, spacing: float) -> Window:
    """Return the weights of g − 2 or of one of its windows, at this spacing in fm."""
    correlator, times, name = setup.correlator, setup.basis.times, entry.label
    if correlator.boundary not in ("open", "periodic") or correlator.reference is not None:
        raise HltError(f"`{name}` needs an open or periodic correlator, without `remove_constant`.")
    is_summed = (correlator.times > 0) & (correlator.times <= times[-1])
    if correlator.times[0] > 1 or not correlator.is_defined[is_summed].all():
        raise HltError(f"`{name}` sums every slice from t = 1 on, but some are missing.")
    if setup.measure.e0 < 0.005:
        raise HltError(
            f"The kernel of `{name}` grows without limit towards E = 0. Set `e0` just below the "
            "lowest state, which is that of two pions in a light vector channel."
        )
    if list_cuts(setup)[-1] > times[-1]:
        raise HltError(f"`{name}` needs `times` to span six slices or more.")
    floor = 0.95 * max(setup.floor, min(0.03 / times[-1], setup.measure.e0))
    floor = (
        min(floor, 0.95 * setup.measured.known.energies.min()) if setup.measured.known else floor
    )
    return Window(entry, spacing, correlator, floor, _read_free(entry.free) if entry.free else None)


def _read_free(path: str) -> Floats:
    """Read the free lattice correlator from t = 0, or refuse one that does not become 1/(2π²t³).

    It ends where it comes nearest to that, since a finite lattice leaves it again.
    """
    raw = exact.read(Path(path))
    values = np.r_[np.zeros(raw.first_time or 0), raw.values[0]]
    misses = np.abs(2 * np.pi**2 * np.arange(len(values)) ** 3 * values - 1)
    # Two slices in a row, so that a ratio which merely passes through 1 does not count.
    pairs = np.maximum(misses[5:], misses[4:-1])
    if not len(pairs) or pairs.min() > 0.05:
        raise HltError(
            f"`free`: {path} does not come within 5% of 1/(2π²t³), from t = 4 on. It must start at "
            "t = 0, in lattice units, for one massless flavour of unit charge and three colours."
        )
    return values[: 6 + int(np.argmin(pairs))]


def list_cuts(setup: Setup) -> Integers:
    """Return the slices at which the sum may end, and the reconstructed tail begin.

    They start five slices after the first: `calibrated` may start three slices late, and the
    kernel of the tail must fall faster than the first slice's e^(−tE).
    """
    times = setup.basis.times
    return np.unique(np.round(np.linspace(times[0] + 5, times[-1], _MOST_CUTS)).astype(int))


def choose_cut(setup: Setup) -> int:
    """Return the last of the possible cuts up to which C stands clear of its error."""
    cuts, columns, data = list_cuts(setup), setup.correlator.columns, setup.data
    size = np.maximum(*(np.abs(data.mean[columns(cuts - back)]) for back in (0, 1)))
    is_clear = size > _CLEAR * data.error[columns(cuts)]
    return int(cuts[np.argmin([*is_clear[1:], False])])
