"""Tell a correlator in time from other tables that fall with their columns."""

import numpy as np

from hlt.diagnosis.verdict import Verdict
from hlt.errors import warn
from hlt.fitting.positive import least_squares

_FEWEST_SLICES = 8
"""On fewer slices with a signal, a few decays cannot be told from a power."""


def changes_with_time(verdict: Verdict) -> bool:
    """Return whether at least two slices differ from the last usable one by over three errors."""
    correlator = verdict.correlator.less_slice(int(verdict.correlator.usable_times[-1]))
    data, columns = correlator.element, correlator.columns(correlator.usable_times)
    return bool(np.count_nonzero(np.abs(data.mean[columns]) > 3 * data.error[columns]) >= 2)


def warn_of_powers(verdict: Verdict) -> None:
    """Warn if the data fit a shape that falls as a power of the column's number n.

    At Matsubara frequencies a boson has χ = Σ w/(n² + x²), with a sine in place of n on a lattice,
    and a fermion has Im G = Σ w·ν/(ν² + x²) with ν = n + 1/2. A massless field falls as Σ w/n^p.
    """
    slices, extent = verdict.mass.slices, verdict.correlator.time_extent
    if len(verdict.signal) < _FEWEST_SLICES or not slices.has_noise or slices.correlator.reference:
        return
    n, x = np.array(slices.times, float)[:, None], np.geomspace(0.05, 5 * extent, 150)
    shapes = [1 / ((extent / np.pi * np.sin(np.pi * n / extent)) ** 2 + x**2)]
    if verdict.correlator.boundary == "open":
        shapes = [1 / (n**2 + x**2), (n + 0.5) / ((n + 0.5) ** 2 + x**2)]
        shapes += [(n + start) ** -np.linspace(0, 8, 150) for start in (0, 1)]
    chi2 = min(least_squares(slices.whitening @ shape, slices.data)[1] for shape in shapes)
    if chi2 / slices.inflation**2 < len(n) + 4 * np.sqrt(2 * len(n)):
        warn(
            "power-law",
            "Within their errors the data fall as a power, and not exponentially. So do data at "
            "Matsubara frequencies, at momenta or at distances, which are no correlator in time: "
            "this config is wrong for them. It is right for a C(t) with states down to E = 0.",
        )
