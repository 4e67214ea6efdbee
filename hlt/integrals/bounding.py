"""What the field quotes beside a reconstruction: the plain sum, and the bounding method.

For ρ ≥ 0, the correlator beyond a cut falls no faster than its effective mass there, and no slower
than a state at E₀.
"""

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.correlator.record import Correlator
from hlt.integrals.muon import Window


def summed(window: Window, correlator: Correlator, cuts: Integers, rows: Floats) -> Floats:
    """The slices up to each cut, on each row of the correlator."""
    first = correlator.times[0]
    return rows @ window.early(cuts)[:, first:].T


def beside(
    window: Window, correlator: Correlator, cuts: Integers, e0: float, deviations: Floats
) -> dict[str, Floats]:
    """Against the cut, each as a row of values and one of errors.

    `bounding` is the middle of the two bounds. Its error has half of their distance in it.
    """
    rows = correlator.element.mean + np.vstack([0 * correlator.element.mean, deviations])
    plain, step = summed(window, correlator, cuts, rows), 1 + bool(correlator.partner_sign)
    energies = np.geomspace(e0, e0 + 6, 400)
    last, before = (rows[:, correlator.columns(cuts - back)] for back in (0, step))
    at_cut, earlier = (correlator.basis(*cuts - back).values(energies) for back in (0, step))
    # What a state of each energy adds beyond the cut, for each unit of C there.
    tails = window.tail(cuts, energies) / np.maximum(at_cut, 1e-300)
    falls = at_cut / np.maximum(earlier, 1e-300)
    ratios = np.where(before > 0, last / np.where(before > 0, before, 1), 0)
    fastest = [
        np.interp(-r, -own, tail) for r, own, tail in zip(ratios.T, falls, tails, strict=True)
    ]
    lower, upper = plain + last * np.transpose(fastest), plain + last * tails[:, 0]

    def with_error(values: Floats) -> Floats:
        scatter = values[1:].std(axis=0, ddof=1) if len(deviations) else 0 * values[0]
        return np.array([values[0], scatter])

    middle = with_error((lower + upper) / 2)
    middle[1] = np.hypot(middle[1], (upper[0] - lower[0]) / 2)
    curves = {"plain_sum": plain, "bounding_lower": lower, "bounding_upper": upper}
    return {name: with_error(own) for name, own in curves.items()} | {"bounding": middle}
