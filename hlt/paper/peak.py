"""The ground state's peak in a smeared density, beside the fit of the effective mass."""

from typing import NamedTuple

import numpy as np

from hlt.arrays import Floats
from hlt.inverse.kernels import KERNELS
from hlt.results.record import Result


class Peak(NamedTuple):
    """Each is a value and its error."""

    position: Floats
    weight: Floats


def ground_peak(result: Result, mass: float) -> Peak:
    """Of the one state whose Gaussian fits ρ best within σ of `mass`.

    The errors of ρ are carried through the fit, with their correlations between energies.
    """
    from scipy.optimize import least_squares

    near = np.abs(result.energy - mass) <= result.sigma

    def misfit(state: Floats) -> Floats:
        peak = KERNELS[result.kernel](state[:1], result.energy[near], result.sigma)[:, 0]
        return (state[1] * peak - result.rho[near]) / result.rho[near].max()

    fit = least_squares(misfit, [mass, result.rho[near].max() * result.sigma])
    slopes = np.linalg.pinv(fit.jac) / result.rho[near].max()
    errors = np.sqrt(np.diag(slopes @ result.covariance[np.ix_(near, near)] @ slopes.T))
    return Peak(*np.column_stack([fit.x, errors]))
