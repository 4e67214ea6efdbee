"""The ground state within the chosen slices, and E₀ from it."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.config.settings import MassSettings
from hlt.config.units import Units
from hlt.correlator.record import Correlator
from hlt.errors import HltError, Refusal, collect_warnings, warn
from hlt.fitting.effective import EffectiveMass, effective_mass, of_both_parities
from hlt.fitting.gevp import Pencil
from hlt.fitting.plateau import NoPlateau, Plateau, StillFalling, exact_plateau, fit_plateau
from hlt.fitting.positive import LOWEST_P, fit_positive
from hlt.fitting.principal import find_levels
from hlt.fitting.signed import fit_signed
from hlt.fitting.slices import Slices, choose_slices, oscillates

_log = logging.getLogger(__name__)
FLOOR = 0.3
"""Unless `e0` is stated, a posterior allows for states down to this share of the mass."""
_LOWER = "States below E₀ would spoil the result without a sign. Lower `e0`."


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
    floor: float | None = None
    """The lowest energy that a posterior allows for, unless a stated `e0` lies below the mass."""
    effective_step: int = 1
    last_slice: int | None = None
    """The end of `times`."""
    positive_from: int | None = None
    """The first slice from which a positive spectrum fits, if one does."""
    weight: list[float] | None = None
    """Where it does: the ground state's weight in ρ, and its error."""
    from_matrix: bool = False
    """Whether `mass` is the lowest level of the GEVP, and not the element's own plateau."""
    partner_mass: float | None = None
    """Of a staggered correlator: the plateau of the other parity, where it has one."""

    def __post_init__(self) -> None:
        # JSON has only lists, and HDF5 only arrays.
        for name in ("effective_times", "effective_mass", "effective_error"):
            object.__setattr__(self, name, np.asarray(getattr(self, name)))
        for name in ("window", "weight"):
            object.__setattr__(self, name, np.asarray(getattr(self, name)).tolist())

    def units(self, lattice_spacing: str | None) -> Units:
        return Units(self.mass, lattice_spacing, self.failure)


@dataclass(frozen=True)
class MassFit:
    slices: Slices
    effective: EffectiveMass
    plateau: Plateau | None
    failure: str = ""
    later: Plateau | None = None
    """The plateau of all slices, where `times` leaves out some that are sound."""
    lowest: Plateau | None = None
    """The lowest level of the matrix."""
    partner: Plateau | None = None
    """The plateau of the oscillating states."""

    @property
    def lightest(self) -> Plateau | None:
        """Of either parity. E₀ must lie below both."""
        if self.plateau and self.partner and self.partner.mass < self.plateau.mass:
            return self.partner
        return self.plateau

    @property
    def last_slice(self) -> int:
        return self.slices.correlator.reference or self.slices.times[-1]

    def e0(self, settings: MassSettings) -> float:
        plateau = self.lightest if settings.e0 is None else self.plateau
        mass = plateau.mass if plateau else None
        return Units(mass, settings.lattice_spacing, self.failure)(settings.e0_in_use, "e0")

    def weight(self) -> list[float] | None:
        """C(t)/b(t, m) at the start of the plateau, and its error from those of C and m."""
        is_own = self.plateau is not self.lowest and not self.slices.correlator.is_off_diagonal
        if self.plateau is None or not is_own:
            return None
        c, t = self.slices.correlator, self.plateau.window[0]
        data, column = c.element.with_autocorrelation_errors, t - c.times[0]
        row, masses = (
            self.effective.filter[column],
            self.plateau.mass + np.array([0, self.plateau.error]),
        )
        central, heavier = row @ c.basis(*c.times.tolist()).values(masses)
        unit = data.error[column] + 1e-300
        scaled = row * data.error / unit
        size, error = row @ data.mean, unit * np.sqrt(np.abs(scaled @ data.correlation @ scaled))
        if min(size, central, heavier) <= 0:
            return None
        return [size / central, np.hypot(error / central, size / heavier - size / central)]


def fit_mass(correlator: Correlator, settings: MassSettings) -> MassFit:
    """The element's plateau, unless its matrix has a level that the element does not show."""
    fit = _fit_element(correlator, settings)
    if correlator.partner_sign:
        times = fit.slices.times
        other = of_both_parities(correlator, fit.effective.step, times[0])[1].until(times[-1])
        return replace(fit, partner=_plateau(replace(correlator, model=None), other)[0])
    if (lowest := _lowest_level(fit.slices)) is None:
        return fit
    own = fit.plateau
    if own is None or correlator.is_off_diagonal:
        is_better = True
    else:
        is_better = own.mass - lowest.mass > min(
            2 * np.hypot(own.error, lowest.error), 0.05 * own.mass
        )
    if not is_better or settings.mass.window:
        return replace(fit, lowest=lowest)
    return replace(fit, plateau=lowest, lowest=lowest, failure="")


def _lowest_level(slices: Slices) -> Plateau | None:
    if not slices.correlator.operators:
        return None
    with suppress(Refusal), collect_warnings(pass_on=False):
        for level in find_levels(Pencil.of(slices.correlator, slices.times)):
            return Plateau(*level.energy, level.best.fit.window, level.best.fit.p_value)
    return None


def _fit_element(correlator: Correlator, settings: MassSettings) -> MassFit:
    """Later slices may hold a wall or another state, so the fit ends where `times` does."""
    window = settings.mass.window
    if window and not correlator.times[0] <= window[0] < window[1] <= correlator.times[-1]:
        raise HltError(
            f"`mass.window` is {list(window)}, but the data run from t = {correlator.times[0]} to "
            f"{correlator.times[-1]}. Give [first, last] within that."
        )
    correlator, times = choose_slices(correlator, settings)
    slices, usable = Slices(correlator, times), correlator.usable_times
    step, is_thinned = times[1] - times[0], times[0] + 1 not in usable
    if not is_thinned:
        step = 2 if step % 2 == 0 and oscillates(correlator, usable) else 1
    effective = effective_mass(correlator, step, times[0])
    if window or (correlator.element.is_exact and correlator.states is not None):
        return MassFit(slices, effective, *_plateau(correlator, effective, window))
    plateau, failure = _plateau(correlator, effective.until(times[-1]))
    whole = Slices(
        correlator, tuple(t for t in usable.tolist() if t in range(times[0], t + 1, step))
    )
    later = None
    if whole.times[-1] > times[-1] and whole.has_noise and fit_signed(whole, 0.0).p_value > 1e-3:
        later, _ = _plateau(correlator, effective)
    if later and not plateau:
        _log.info("`times` ends before the plateau, so the mass is from the sound slices after.")
        plateau, failure = later, ""
    return MassFit(slices, effective, plateau, failure, later)


def _plateau(
    correlator: Correlator, effective: EffectiveMass, window: tuple[int, int] | None = None
) -> tuple[Plateau | None, str]:
    """The plateau, or why there is none."""
    try:
        if window or not correlator.element.is_exact:
            return fit_plateau(effective, window), ""
        if correlator.states is None:
            return exact_plateau(effective), ""
    except NoPlateau as error:
        is_suspect = isinstance(error, StillFalling) and correlator.reference is None
        return None, str(
            error
        ) + " A constant in C(t) would do that: see `remove_constant`." * is_suspect
    whole = int(correlator.times[0]), int(correlator.times[-1])
    return Plateau(
        float(correlator.states[0, correlator.states[1] != 0].min()), 0.0, whole, None
    ), ""


def find_ground_state(
    correlator: Correlator, settings: MassSettings, fit: MassFit | None = None
) -> GroundState:
    """A fit that fails is an error only if `e0` needs it."""
    fit = fit or fit_mass(correlator, settings)
    plateau, effective = fit.plateau, fit.effective
    if settings.mass.window and plateau and (p := plateau.p_value) is not None and p < 0.01:
        warn("poor-window", f"The fit in `mass.window` is poor (p = {p:.1g}). Move the window.")
    e0, lightest, floor = fit.e0(settings), fit.lightest, None
    _check_e0(e0, correlator, fit)
    # A model's own states have just been checked, so it needs no plateau for that.
    if settings.positive and (plateau or correlator.states is None):
        _check_against_masses(e0, fit)
    if lightest and (settings.e0 is None or e0 > lightest.mass):
        floor = FLOOR * lightest.mass
    return GroundState(
        mass=plateau.mass if plateau else None,
        error=plateau.error if plateau else None,
        e0=e0,
        window=list(plateau.window) if plateau else None,
        p_value=plateau.p_value if plateau else None,
        failure=fit.failure,
        effective_times=effective.times,
        effective_mass=effective.values,
        effective_error=effective.errors,
        floor=floor,
        effective_step=effective.step,
        last_slice=fit.last_slice,
        from_matrix=plateau is not None and plateau is fit.lowest,
        partner_mass=fit.partner.mass if fit.partner else None,
    )


def _check_e0(e0: float, correlator: Correlator, fit: MassFit) -> None:
    """An E₀ above the lowest state gives a wrong result with no sign of it."""
    if correlator.states is not None and e0 > (lowest := correlator.states[0].min()):
        raise HltError(f"`e0` = {e0:.6g} is above the model's lowest state, {lowest:.6g}. {_LOWER}")
    if fit.lowest and e0 > fit.lowest.mass:
        raise HltError(
            f"`e0` = {e0:.6g} is above the matrix's lowest level, {fit.lowest.mass:.6g}. {_LOWER}"
        )


def _check_against_masses(e0: float, fit: MassFit) -> None:
    """An effective mass lies above the lowest state, but only if ρ ≥ 0."""
    if e0 == 0:
        return
    if fit.partner and e0 > fit.partner.mass + fit.partner.error:
        raise HltError(
            f"`e0` = {e0:.6g} is above the other parity's mass, {fit.partner.mass:.6g}. {_LOWER}"
        )
    if (plateau := fit.plateau) is None:
        effective = fit.effective.until(fit.last_slice)
        ceiling = np.min(effective.values + 4 * effective.errors, initial=np.inf)
        if e0 > ceiling:
            warn(
                "e0-too-high",
                f"`e0` = {e0:.6g} is above an effective mass of {ceiling:.4g}. {_LOWER}",
            )
        else:
            warn(
                "e0-unchecked",
                f"`e0` could not be checked against the ground state, because {fit.failure} "
                "`e0: 0` assumes nothing.",
            )
    elif e0 > plateau.mass:
        raise HltError(
            f"`e0` = {e0:.6g} is above the fitted mass, {plateau.mass:.6g}. "
            + (if_signed(fit.slices) or _LOWER)
        )
    elif e0 > plateau.mass - 2 * plateau.error:
        warn(
            "e0-too-high",
            f"`e0` = {e0:.6g} is within two errors of the fitted mass, {plateau.mass:.6g}. "
            + _LOWER,
        )
    elif fit.later and e0 > fit.later.mass + 2 * fit.later.error:
        warn(
            "e0-too-high",
            f"The slices after `times` have a mass of {fit.later.mass:.4g}, below `e0`. {_LOWER}",
        )


def if_signed(slices: Slices) -> str:
    """Advice for data that no positive spectrum fits, whatever E₀ is."""
    if not slices.has_noise or slices.correlator.element.is_exact:
        return ""
    if fit_positive(slices, 0.0).p_value > LOWEST_P:
        return ""
    return (
        "But no positive spectrum fits. If ρ has both signs, that mass is no bound: set "
        "`positive: false`. Otherwise lower `e0`."
    )
