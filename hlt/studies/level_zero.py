"""Level 0 and the mass, which are one state with one value and one error."""

from statistics import NormalDist

import numpy as np

from hlt.arrays import TINY
from hlt.errors import warn
from hlt.fitting.ground_state import GroundState, MassFit
from hlt.fitting.states.averaging import Estimates


def describe_mass_alone(mass: MassFit, ground: GroundState) -> Estimates:
    """Return the plateau as the only level, or no level, for data that no states were fitted to."""
    weight, error = ground.weight or (np.nan, np.nan)
    count, slices = int(ground.mass is not None), len(mass.slices.correlator.times)
    values, errors = np.array([[[ground.mass, weight]], [[ground.error, error]]], float)[:, :count]
    return Estimates(values, errors, np.zeros((count, 2, slices, 1, 1)), np.eye(2)[:, None, :])


def adopt_mass(estimates: Estimates, mass: MassFit, ground: GroundState) -> tuple[Estimates, float]:
    """Give level 0 the value and the error of the mass, so that one state has only one of each.

    That is left undone if the mass is a plateau above level 0. Also return the probability that
    the fit's state lies three errors below that value. It is 1 where the data show weight below the
    mass, or where the plateau has found a state that the fit has not.
    """
    if (plateau := mass.plateau) is None:
        return estimates, 0.0
    energies, errors = estimates.values[:, 0], estimates.errors[:, 0]
    pull = (plateau.mass - energies[0]) / (np.hypot(errors[0], plateau.error) + TINY)
    if pull > 3 or np.argmin(np.abs(energies - plateau.mass)) > 0:
        if not ground.is_plateau:
            warn(
                "mass-above-level",
                f"The mass, {plateau.mass:.5g}, is a plateau above level 0, which lies at "
                f"{energies[0]:.5g} ± {errors[0]:.2g}. If that level is real, do not quote the "
                "mass as the ground state.",
            )
        return estimates, 0.0
    margin = (plateau.mass - 3 * plateau.error - energies[0]) / (errors[0] + TINY)
    chance = 1.0 if ground.is_plateau or pull < -3 else NormalDist().cdf(margin)
    values, errors, coefficients, rows = map(np.copy, estimates)
    values[0, 0], errors[0, 0] = plateau.mass, plateau.error
    if plateau is not mass.lowest:
        is_matrix = coefficients.shape[-1] > 1
        element = np.outer(*mass.slices.correlator.vectors) if is_matrix else np.ones((1, 1))
        response = plateau.respond(mass.effective)
        coefficients[0, 0] = np.multiply.outer(response, (element + element.T) / 2)
        # What the plateau's error has beyond its noise is independent of the fit of the states.
        rows = np.concatenate([rows, np.zeros_like(rows[:1])])
        rows[:, 0, 0] = np.arange(len(rows)) == len(rows) - 1
    return Estimates(values, errors, coefficients, rows), chance
