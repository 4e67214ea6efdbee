"""The levels that the data give, as estimates: a value, its error, and its response to the data."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hlt.arrays import TINY, Floats, digest, lengths
from hlt.config.elements import resolve_element
from hlt.config.levels import LEVELS, LevelChoice
from hlt.config.settings import LevelSettings
from hlt.correlator.record import Correlator
from hlt.errors import HltError, Refusal, warn
from hlt.fitting.effective import effective_mass
from hlt.fitting.gevp import Pencil, explain_unusable_matrix
from hlt.fitting.ground_state import GroundState, MassFit, fit_mass
from hlt.fitting.states.averaging import Estimates, FittedLevels, fit_element, fit_matrix
from hlt.recipes.contract import Method
from hlt.results.budget import Errors
from hlt.results.levels import ENERGY, WEIGHT, LevelTable, name_result
from hlt.results.record import Result
from hlt.studies.level_zero import adopt_mass, describe_mass_alone

DOUBTFUL = 0.07
"""A level's rank is doubtful from this probability on that a state below it was missed."""
_LAST_GIVEN = 0.15
"""Unless `states` asks for more, the levels end with the first whose probability is above this."""
_LIKELY = 0.5
"""From this probability on, a warning says so too."""
_MOST = 8
"""By default one correlator gives at most this many levels, and a matrix one for each operator."""
_RESOLVED = 0.12
"""Unless `states` asks for it, an excited level needs a relative error below this."""


def estimate_levels(
    correlator: Correlator, ground: GroundState, settings: LevelSettings
) -> LevelTable:
    """Return the table of the levels, whose results have the fit's error but no samples yet."""
    choice, mass = settings.levels or LevelChoice(), fit_mass(correlator, settings)
    fitted, pencil = _fit_states(mass, settings)
    vectors = _choose_weights(correlator, choice, pencil is not None)
    most = choice.states or (int(correlator.has_diagonal.sum()) if pencil else _MOST)
    if fitted:
        estimates = fitted.measure(partial(_list_quantities, vectors), most)
        estimates = _widen_weights(estimates, mass.slices.size.doubt)
        chances = fitted.list_chances_of_missed(most)
    else:
        estimates = describe_mass_alone(mass, ground)
        chances = np.full(len(estimates.values), np.nan)
    estimates, chance_below = adopt_mass(estimates, mass, ground)
    chances = np.maximum(chances, chance_below)
    chances = chances[: (count := _count_levels(estimates, chances, choice.states))]
    _warn_of_missed(estimates.values[:count, 0], chances)
    template = _make_template(correlator, ground, settings)
    results = [
        _make_result(template, estimates, mass.slices.correlator, level, column).flagged(
            doubtful_rank=~(chances[[level]] < DOUBTFUL)
        )
        for column in range(2)
        for level in range(count)
        if np.isfinite(estimates.values[level, column])
    ]
    table = LevelTable._tabulate(results, method="fit", chance_of_missed=chances)
    if pencil is None or fitted is None:
        t = ground.effective_times + ground.effective_step / 2
        curve = np.array([t, ground.effective_mass, ground.effective_error])
        return replace(table, details={"effective 0": curve[:, t < (ground.last_slice or np.inf)]})
    overlaps, errors = _collect_overlaps(estimates, count)
    return replace(
        table,
        method="gevp",
        operators=list(correlator.operators),
        overlaps=overlaps,
        overlap_errors=errors,
        details=_list_effective_energies(pencil.starting_at(fitted.window[0]), pencil, count),
    )


def _fit_states(
    mass: MassFit, settings: LevelSettings
) -> tuple[FittedLevels | None, Pencil | None]:
    """Fit the whole matrix, or else the element. Return the matrix's pencil too, if it was used."""
    correlator, times = mass.slices.correlator, mass.slices.times
    if correlator.operators:
        try:
            pencil = Pencil.of(correlator, times)
            return fit_matrix(pencil), pencil
        except Refusal as refusal:
            text = f"{explain_unusable_matrix(refusal)} The levels are from the element alone."
            warn("element-alone", text)
    try:
        return fit_element(mass.slices, settings.positive and not correlator.is_off_diagonal), None
    except Refusal as refusal:
        warn("no-excited-level", f"There are no excited levels. {refusal}")
        return None, None


def _choose_weights(correlator: Correlator, choice: LevelChoice, uses_matrix: bool) -> Floats:
    """Return the vectors u and v, as two rows, of the uᵀC(t)v whose weights are wanted."""
    if choice.decay_constant and correlator.boundary == "thermal":
        raise HltError("The weights of a `thermal` correlator give no decay constant.")
    if choice.current is None:
        if choice.decay_constant and correlator.is_off_diagonal:
            raise HltError(
                "A decay constant needs the same operator at both ends, unlike this `element`. "
                "Name that operator as `levels.current`."
            )
        return correlator.vectors if uses_matrix else np.ones((2, 1))
    if not uses_matrix:
        raise HltError("`levels.current` needs a matrix that can be used as a whole.")
    return resolve_element([choice.current] * 2, correlator.operators, "levels.current")


def _list_quantities(vectors: Floats, energy: float, overlaps: Any, sign: float) -> Floats:
    """Return a state's energy, its weight sign·Re[(u·Z)(v·Z)*], Re u·Z, Re v·Z, Re Z and Im Z."""
    left, right = vectors @ overlaps
    weight = sign * (left * right.conj()).real
    return np.r_[energy, weight, left.real, right.real, overlaps.real, overlaps.imag]


def _widen_weights(estimates: Estimates, doubt: float) -> Estimates:
    """Add the second order √2·δ(u·Z)·δ(v·Z) to the weights' errors, which decides them near 0.

    `doubt` is the relative error that a poorly known size of the correlator adds to each weight.
    """
    errors = estimates.errors.copy()
    second_order = np.sqrt(2) * errors[:, 2] * errors[:, 3]
    errors[:, 1] = lengths(np.array([errors[:, 1], second_order, doubt * estimates.values[:, 1]]))
    return estimates._replace(errors=errors)


def _count_levels(estimates: Estimates, chances: Floats, states: int | None) -> int:
    """Return how many levels to give, and warn if the data give fewer than were asked for.

    By default they end at the first that is imprecise or overlaps the one below, or after the
    first whose rank is in much doubt.
    """
    energy, error = estimates.values[:, 0], estimates.errors[:, 0]
    if not len(energy):
        warn("no-level", "The data resolve no level.")
        return 0
    if states is None:
        is_apart = np.diff(energy) > 2 * np.hypot(error[1:], error[:-1])
        is_given = is_apart & (error < _RESOLVED * energy)[1:] & (chances[:-1] < _LAST_GIVEN)
        return 1 + int(np.argmin([*is_given, False]))
    if len(energy) < states:
        warn(
            "too-few-levels",
            f"`levels.states` asks for {states}, but the data give only {len(energy)}: a "
            "further state does not improve the fit, or its energy is not determined.",
        )
    return len(energy)


def _warn_of_missed(energies: Floats, chances: Floats) -> None:
    """Warn of the lowest level below which there is more likely a missed state than none."""
    if len(likely := np.flatnonzero(chances > _LIKELY)):
        level = likely[0]
        warn(
            "missed-level",
            f"Weight lies below level {level}, at aE = {energies[level]:.4g}, that no level "
            f"accounts for, or the data cannot rule it out. If a state was missed, the true rank "
            f"is higher from level {level} on. It takes another operator to find it.",
        )


def _make_template(correlator: Correlator, ground: GroundState, settings: LevelSettings) -> Result:
    """Return a result with all that the levels' results have in common."""
    zero, times = np.zeros(1), correlator.times
    return Result(
        recipe=LEVELS,
        kernel="",
        weight=0.0,
        sigma=0.0,
        energy=zero,
        e0=ground.e0,
        is_integral=True,
        lattice_spacing=settings.lattice_spacing,
        label=correlator.label,
        volume=correlator.model.volume if correlator.model else None,
        rho=zero,
        errors=Errors(np.empty((0, 1)), {}),
        method=Method(times=times, coefficients=np.empty((1, 0)), numerical_error=zero),
    )


def _make_result(
    template: Result, estimates: Estimates, correlator: Correlator, level: int, column: int
) -> Result:
    """Return a level's energy, or in column 1 its weight, with all its error in `fit`."""
    rows, error = estimates.rows[:, level, [column]], estimates.errors[level, column]
    coefficients = estimates.coefficients[level, [column]]
    if correlator.reference is not None:
        # These are then the coefficients of the correlator that still has its constant.
        coefficients[:, correlator.reference - correlator.times[0]] -= coefficients.sum(axis=1)
    # Another fit to the same data has other rows, and so must be another source.
    source = f"fit {digest(correlator.identity, estimates.rows)}"
    return (
        replace(
            template,
            kernel=name_result((ENERGY, WEIGHT)[column], level),
            dimension=None if column else 1.0,
            rho=estimates.values[level, [column]],
        )
        .with_method(
            coefficients=coefficients[..., 0, 0] if coefficients.shape[-1] == 1 else coefficients
        )
        .with_sources({source: rows / (lengths(rows) + TINY) * error})
    )


def _collect_overlaps(estimates: Estimates, count: int) -> tuple[Any, Floats]:
    """Return the lowest levels' overlaps, with the first of each positive, and their errors."""
    real, imaginary = np.split(estimates.values[:count, 4:], 2, axis=1)
    overlaps = real + 1j * imaginary if imaginary.any() else real
    errors = np.hypot(*np.split(estimates.errors[:count, 4:], 2, axis=1))
    return overlaps / np.sign(overlaps[:, :1] + TINY), errors


def _list_effective_energies(window: Pencil, pencil: Pencil, count: int) -> dict[str, Floats]:
    """Return t, the effective energy and its error as three rows, for each low GEVP vector.

    The vectors are those of the first two slices of the fit's best `window`.
    """
    curves, step = {}, pencil.times[1] - pencil.times[0]
    for level, vector in enumerate(window.solve(*window.times[:2])[1].T[:count]):
        masses = effective_mass(pencil.projected(vector), step, pencil.times[0])
        masses = masses.until(pencil.times[-1])
        curves[f"effective {level}"] = np.array(
            [masses.times + step / 2, masses.values, masses.errors]
        )
    return curves
