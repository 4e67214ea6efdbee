"""Tell a correlator in time from other tables that fall with their columns."""

import numpy as np

from hlt.diagnosis.mends import Reading
from hlt.diagnosis.verdict import Verdict
from hlt.errors import warn
from hlt.fitting.positive import least_squares
from hlt.fitting.slices import Slices

_FEWEST_SLICES = 8
"""On fewer slices with a signal, a few decays cannot be told from a power."""


def changes_with_time(verdict: Verdict) -> bool:
    """Return whether at least two slices differ from the last usable one by over three errors."""
    correlator = verdict.correlator.less_slice(int(verdict.correlator.usable_times[-1]))
    data, columns = correlator.element, correlator.columns(correlator.usable_times)
    return bool(np.count_nonzero(np.abs(data.mean[columns]) > 3 * data.error[columns]) >= 2)


def warn_of_lookalikes(reading: Reading, is_mirrored: bool) -> None:
    """Warn if the data pass as a correlator in time, but may well be something else.

    `is_mirrored` says that the file has both halves of a torus, whose symmetry is good evidence
    too.
    """
    change, verdict = reading
    sizes = np.abs(verdict.correlator.element.mean[verdict.correlator.columns(verdict.signal)])
    if sizes.max(initial=0) < 3 * sizes.min(initial=np.inf):
        warn(
            "flat",
            "The mean changes by less than a factor of 3, as effective masses, ratios, "
            "three-point functions and an operator's values do. Check that this is a two-point "
            "function.",
        )
    if _fits_a_power(verdict, is_mirrored):
        warn(
            "power-law",
            "Within their errors the data fall as a power, and not exponentially. So do data at "
            "Matsubara frequencies, momenta or distances, and effective masses, ratios and "
            "three-point functions. This config is wrong for those. It is right for a C(t) with "
            "states down to E = 0.",
        )
    is_rearranged = bool(change.reasons.keys() & {"source_time", "staggered"})
    weaknesses = {
        "no positive spectrum fits": verdict.positive_from is None,
        "there is no plateau": verdict.lacks_mass and (bool(change) or not is_mirrored),
        "the data pass only under a guess": bool(change),
        "it explains under half of the signal": is_rearranged and reading.share < 0.5,
        "the errors are guessed too": is_rearranged and "resampled" in change.reasons,
    }
    if len(found := list(filter(weaknesses.get, weaknesses))) > 1:
        warn(
            "weak-reading",
            f"Little shows that this is a sum of decays: {', and '.join(found)}. Tables of other "
            "things can pass such a test too. Look at it with `hlt inspect --figure`.",
        )


def _fits_a_power(verdict: Verdict, is_mirrored: bool) -> bool:
    """Return whether the data fit a shape that falls as a power of the column's number n.

    At Matsubara frequencies a boson has χ = Σ w/(n² + x²), with a sine in place of n on a lattice,
    and a fermion has Im G = Σ w·ν/(ν² + x²) with ν = n + 1/2. A massless field falls as Σ w/n^p.
    """
    slices = Slices(verdict.correlator, verdict.mass.slices.times)
    if len(verdict.signal) < _FEWEST_SLICES or not slices.has_noise:
        return False
    extent = verdict.correlator.time_extent
    n, x = np.array(slices.times, float)[:, None], np.geomspace(0.05, 5 * extent, 150)
    shapes = [1 / ((extent / np.pi * np.sin(np.pi * n / extent)) ** 2 + x**2)]
    if not is_mirrored:
        shapes += [1 / (n**2 + x**2), (n + 0.5) / ((n + 0.5) ** 2 + x**2)]
        shapes += [(n + start) ** -np.linspace(0, 8, 150) for start in (0, 1)]
    chi2 = min(least_squares(slices.whitening @ shape, slices.data)[1] for shape in shapes)
    return bool(chi2 / slices.inflation**2 < len(n) + 4 * np.sqrt(2 * len(n)))
