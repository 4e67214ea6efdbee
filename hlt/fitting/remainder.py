"""What remains of a correlator once its known states are taken out, with their errors in it."""

from dataclasses import replace

import numpy as np

from hlt.correlator.record import Correlator
from hlt.fitting.slices import Slices
from hlt.montecarlo.shifted import Shifted


def subtract_known(correlator: Correlator, times: tuple[int, ...]) -> Correlator:
    """Return R(t) = C(t) − Σ w_n·b(t, E_n) of the element, or the correlator if no state is known.

    A size that wanders on these `times` is taken out of the rows, as for any fit. It then counts as
    an error of the known part, since only their ratio decides what remains.
    """
    if not (known := correlator.known):
        return correlator
    values, slopes = known.integrate(correlator.basis(*correlator.times.tolist()).values)
    size = Slices(correlator, times).size
    paired = 0 if known.rows is None else known.rows @ slopes.T
    rest = size.remove_from(correlator.element).less_values(values + paired)
    shifts = np.vstack([known.shifts @ slopes.T, size.error * values])
    return replace(correlator.of(Shifted(rest, shifts)), whole=correlator)
