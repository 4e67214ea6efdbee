"""Step 2: the ground-state mass, and E₀ from it."""

from dataclasses import dataclass, field

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.config.settings import MassSettings
from hlt.config.units import Units
from hlt.errors import HltError, collect_warnings, warn
from hlt.statistics.correlator import Correlator
from hlt.statistics.mass import (
    EffectiveMass,
    NoPlateau,
    Plateau,
    effective_mass,
    exact_plateau,
    fit_plateau,
)


@dataclass(frozen=True)
class GroundState:
    mass: float | None
    error: float | None
    e0: float
    window: list[int] | None
    p_value: float | None
    failure: str
    """Why there is no mass, if there is none."""
    effective_times: Integers
    effective_mass: Floats
    effective_error: Floats
    warnings: list[str] = field(default_factory=list)

    def units(self, lattice_spacing: str | None) -> Units:
        return Units(self.mass, lattice_spacing, self.failure)


def find_ground_state(correlator: Correlator, settings: MassSettings) -> GroundState:
    """A fit that fails is an error only if `e0` needs it."""
    window = settings.mass.window
    if window and not correlator.times[0] <= window[0] < window[1] <= correlator.times[-1]:
        raise HltError(
            f"`mass.window` is {list(window)}, but the data run from t = {correlator.times[0]} to "
            f"{correlator.times[-1]}. Give [first, last] within that."
        )
    effective = effective_mass(correlator)
    with collect_warnings() as warnings:
        try:
            plateau, failure = _plateau(correlator, effective, window), ""
        except NoPlateau as error:
            plateau, failure = None, str(error)
        mass = plateau.mass if plateau else None
        e0 = Units(mass, settings.lattice_spacing, failure)(settings.e0, "e0")
        _check_e0(e0, correlator, effective, plateau, failure)
    return GroundState(
        mass=mass,
        error=plateau.error if plateau else None,
        e0=e0,
        window=list(plateau.window) if plateau else None,
        p_value=plateau.p_value if plateau else None,
        failure=failure,
        effective_times=effective.times,
        effective_mass=effective.values,
        effective_error=effective.errors,
        warnings=warnings,
    )


def _plateau(
    correlator: Correlator, effective: EffectiveMass, window: tuple[int, int] | None
) -> Plateau:
    if correlator.is_exact and window is None:
        if correlator.states is None:
            return exact_plateau(effective)
        whole = int(correlator.times[0]), int(correlator.times[-1])
        return Plateau(float(correlator.states[0].min()), 0.0, whole, None)
    plateau = fit_plateau(effective, correlator.draws, window)
    if window and plateau.p_value is not None and plateau.p_value < 0.01:
        warn(f"The fit in `mass.window` is poor (p = {plateau.p_value:.1g}). Move the window.")
    return plateau


def _check_e0(
    e0: float,
    correlator: Correlator,
    effective: EffectiveMass,
    plateau: Plateau | None,
    failure: str,
) -> None:
    """An E₀ above the lowest state gives a wrong result with no sign of it."""
    advice = "States below E₀ would spoil the result without a sign. Lower `e0`."
    if correlator.states is not None and e0 > (lowest := correlator.states[0].min()):
        raise HltError(f"`e0` = {e0:.6g} is above the model's lowest state, {lowest:.6g}. {advice}")
    if e0 == 0:
        return
    if plateau is None:
        ceiling = np.min(effective.values + 4 * effective.errors, initial=np.inf)
        if e0 > ceiling:
            warn(f"`e0` = {e0:.6g} is above an effective mass of {ceiling:.4g}. {advice}")
        else:
            warn(f"`e0` could not be checked against the ground state, because {failure}")
    elif e0 > plateau.mass:
        raise HltError(f"`e0` = {e0:.6g} is above the fitted mass, {plateau.mass:.6g}. {advice}")
    elif e0 > plateau.mass - 2 * plateau.error:
        warn(
            f"`e0` = {e0:.6g} is within two errors of the fitted mass, {plateau.mass:.6g}. {advice}"
        )
