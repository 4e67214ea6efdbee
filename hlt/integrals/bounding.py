"""The plain sum of g − 2 up to a cut, and the bounding method for the slices beyond it.

For ρ ≥ 0, C falls beyond a slice s no faster than its effective mass between s − 1 and s, and no
slower than a state at E₀:

    C(s)·b(t, m_eff)/b(s, m_eff) ≤ C(t) ≤ C(s)·b(t, E₀)/b(s, E₀)

A staggered correlator is P + Q on every second slice and P − Q on the others, where P and Q are the
positive parts of the two parities. So the upper bound starts from a slice with P + Q, and the lower
one from a slice with P − Q. There C is at most P, and its effective mass at least that of P.

The improved method (Bruno et al., arXiv:1910.11745) sums the known states beyond the cut as they
are, and bounds only what remains.
"""

from functools import partial

import numpy as np

from hlt.arrays import TINY, Floats, Integers
from hlt.config.values import Bootstrap
from hlt.correlator.known import KnownStates
from hlt.montecarlo.data import Data
from hlt.recipes.job import Setup
from hlt.targets.muon import Window


def sum_and_bound(
    window: Window, setup: Setup, cuts: Integers, deviations: Floats, bootstrap: Bootstrap
) -> list[Floats]:
    """Return Σ W(t)·C(t) up to each cut, and for ρ ≥ 0 its lower and upper bound and their middle.

    With known states, the same three follow for the improved method. Each curve is a row of values
    and one of errors, from the samples in `deviations`. The error of a middle includes half of the
    distance between its bounds.
    """

    def with_error(values: Floats) -> Floats:
        scatter = values[1:].std(axis=0, ddof=1) if len(deviations) else 0 * values[0]
        return np.array([values[0], scatter])

    def bound(summed: Floats, rest: Floats, lowest: float) -> list[Floats]:
        lower, upper = (summed + tail for tail in _bound_tails(window, setup, cuts, rest, lowest))
        middle = with_error((lower + upper) / 2)
        middle[1] = np.hypot(middle[1], (upper[0] - lower[0]) / 2)
        return [with_error(lower), with_error(upper), middle]

    correlator, e0 = setup.measured, setup.measure.e0
    rows = correlator.element.mean + np.vstack([0 * correlator.element.mean, deviations])
    plain = rows @ window.early(cuts)[:, correlator.times[0] :].T
    if not setup.is_positive or correlator.is_off_diagonal:
        return [with_error(plain)]
    if not (known := correlator.known):
        return [with_error(plain), *bound(plain, rows, e0)]
    moves = _sample_states(known, correlator.element, len(deviations), bootstrap)
    in_data = known.integrate(correlator.basis(*correlator.times.tolist()).values)
    beyond_cuts = known.integrate(partial(window.tail, cuts))
    slices, tails = (value + moves @ slopes.T for value, slopes in (in_data, beyond_cuts))
    usual = bound(plain, rows, min(e0, known.energies.min()))
    return [with_error(plain), *usual, *bound(plain + tails, rows - slices, e0)]


def _sample_states(known: KnownStates, data: Data, count: int, bootstrap: Bootstrap) -> Floats:
    """Return a row of zeros, and then the states' deviations on each sample of the data."""
    moves = np.random.default_rng(0).standard_normal((count, len(known.shifts))) @ known.shifts
    if paired := known.deviate_with(data):
        moves += paired.resample(bootstrap.samples, bootstrap.seed)
    return np.vstack([0 * moves[0], moves])


def _bound_tails(
    window: Window, setup: Setup, cuts: Integers, rows: Floats, lowest: float
) -> tuple[Floats, Floats]:
    """Return the least and the most that states above `lowest` add beyond a cut, as rows × cuts."""
    correlator, energies = setup.correlator, np.geomspace(lowest, lowest + 6, 400)

    def read(times: Integers) -> tuple[Floats, Floats]:
        """Return C on these slices as rows × slices, and b(t, E) as slices × energies."""
        functions = correlator.basis(*times).values(energies)
        return rows[:, correlator.columns(times)], np.maximum(functions, TINY)

    low = high = cuts
    if correlator.partner_sign:
        # The sum has a soft end, so the tail starts one slice before the cut.
        partners_add = correlator.partner_sign * (-1) ** (cuts - 1) > 0
        low, high = cuts - 1 - partners_add, cuts - 2 + partners_add
    (before, at_before), (last, at_last), (top, at_top) = map(read, (low - 1, low, high))
    kernels, falls = window.tail(cuts, energies), at_last / at_before
    ratios = np.where(before > 0, last / np.where(before > 0, before, 1), 0)
    fastest = [
        np.interp(-ratio, -fall, tail)
        for ratio, fall, tail in zip(ratios.T, falls, kernels / at_last, strict=True)
    ]
    least = last * np.transpose(fastest)
    if correlator.partner_sign:
        # What the partners add nearly cancels, and P leaves them at most this much of the slice.
        most_partners = np.maximum(before - np.maximum(last, 0) / falls[:, 0], 0)
        least += most_partners * (window.tail(cuts, energies, True) / at_before).min(1, initial=0)
    return least, top * kernels[:, 0] / at_top[:, 0]
