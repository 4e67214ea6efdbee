"""The widths of `sigma: auto`, which follow from the noise of the data and not from their values.

Take a spectrum whose shares of the first slice are independent and alike in each step of log E, as
in the prior of `calibrated`. Data with the covariance Cov then leave this part of the prior's
variance of ∫ρ·Δ undecided, whatever their values:

    u² = 1 − kᵀBᵀ(B·Bᵀ + Cov/(v·C₁²))⁻¹B·k / kᵀk.

B and k hold b(t, E) and Δ(E) over the first slice's b, with a column for each step, and v is the
variance of a step's share. C₁ is the size of the first slice, the one number that is taken from the
values: it is the unit of the noise, as C(0) is in eq. (28) of arXiv:1903.06476.
"""

import math
from collections.abc import Callable

import numpy as np

from hlt.arrays import TINY, Floats, largest_size
from hlt.config.units import inverse_spacing
from hlt.config.widths import AUTO, WidthChoice, state_width
from hlt.errors import HltError
from hlt.inverse.kernels import KERNELS
from hlt.inverse.quadrature import Targets
from hlt.pipeline import Run
from hlt.posterior.prior import Grid
from hlt.recipes.job import Setup
from hlt.recipes.workspace import require_fluctuations

_UNDECIDED = {True: 0.1, False: 0.05}
"""The chosen width has this u, if ρ is positive and if it is not. `calibrated` flags a positive ρ
from about 0.2 on."""
_VARIANCE = 0.1
"""This is v for a step of 1 in log E."""
_SHARES = np.geomspace(0.04, 0.8, 20)
"""These widths are tried, as shares of √(E⋆² + c²)."""
_BLUR = 0.25
"""The shares are averaged over this distance in asinh(E⋆/c), which is log E⋆ at high energies."""


def find_resolvable_widths(setup: Setup, power: float, energies: Floats) -> Floats:
    """Return for each energy the narrowest Gaussian with which E^power·ρ is decided by the data.

    The width is a smooth function of E⋆, whatever the other `energies` are. It levels off below
    c, which is E₀ or else the lowest energy that the slices can tell from 0.
    """
    if setup.data.is_exact:
        raise HltError(
            "`sigma: auto` comes from the noise, and exact data have none. Give a width."
        )
    require_fluctuations(setup.correlator, setup.basis.times)
    basis, e0 = setup.basis, setup.measure.e0
    top = min(e0 + basis.reach, setup.measure.e_max, basis.highest_energy)
    knee = max(e0, 2 * basis.grid_offset or 4 / basis.times[-1])
    low, high = np.arcsinh(np.array([setup.lowest, top]) / knee)
    places = np.linspace(low, high, 2 + int(2 * (high - low) / _BLUR))
    centres = knee * np.sinh(places)
    undecided = _make_undecided_share(setup, power, top)
    table = np.array([undecided(centres, share * np.hypot(centres, knee)) for share in _SHARES])
    logs = [_find_log_share(column, _UNDECIDED[setup.is_positive]) for column in table.T]
    squares = ((np.arcsinh(energies / knee)[:, None] - places) / _BLUR) ** 2
    weights = np.exp((squares.min(axis=1, keepdims=True) - squares) / 2)
    widths = np.exp(weights @ logs / weights.sum(axis=1)) * np.hypot(energies, knee)
    return np.array([float(f"{width:.3g}") for width in widths])


def _make_undecided_share(
    setup: Setup, power: float, top: float
) -> Callable[[Floats, Floats], Floats]:
    """Return u as a function of the centres and widths of Gaussians, for states up to `top`."""
    basis, slices = setup.basis, setup.slices
    lowest = min(max(setup.measure.e0, basis.lowest_energy), top / 2)
    grid = Grid.between(lowest, top, 1, basis.grid_offset)
    functions = basis.columns(grid.energies)
    # The two parities of a staggered correlator can cancel on one slice, but not on two in a row.
    size = (np.abs(slices.mean) + slices.errors)[: 1 + bool(basis.partner_sign)].max()
    first = np.abs(functions[0]) + TINY
    whitened = slices.whitening @ (functions / first) * size * math.sqrt(_VARIANCE * grid.step)
    _, signal, modes = np.linalg.svd(whitened, full_matrices=False)

    def undecided(centres: Floats, widths: Floats) -> Floats:
        gaussians = Targets(KERNELS["gaussian-full"], centres, widths)
        kernels = basis.on_branches(lambda e: gaussians(e) * e**power, grid.energies) / first
        kernels /= largest_size(kernels, axis=1)[:, None]
        decided = (kernels @ modes.T) ** 2 @ (signal**2 / (1 + signal**2))
        return np.sqrt(np.maximum(1 - decided / ((kernels**2).sum(axis=1) + TINY), TINY))

    return undecided


def _find_log_share(undecided: Floats, limit: float) -> float:
    """Return the log of the first of `_SHARES` at which u falls to the limit, by interpolation.

    Where it never does, this is the share at which u comes within a tenth of its least value.
    """
    least = np.minimum.accumulate(undecided)
    return float(np.interp(-math.log(max(limit, 1.1 * least[-1])), -np.log(least), np.log(_SHARES)))


def hold_chosen_widths(run: Run) -> list[WidthChoice]:
    """Return the key `sigma` with the widths that `auto` chose in its place, for a changed run.

    They are in the units of the `energies`, and so keep their ratios to those at another spacing.
    """
    settings = run.settings
    if AUTO not in settings.sigma:
        return settings.sigma
    sigma = run["targets"][settings.sigma.index(AUTO)].sigma
    mev = inverse_spacing(settings.lattice_spacing) if "eV" in str(settings.energies) else None
    chosen = state_width(sigma * mev, "MeV") if mev else state_width(sigma)
    return [chosen if choice == AUTO else choice for choice in settings.sigma]
