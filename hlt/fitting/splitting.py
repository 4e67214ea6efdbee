"""The difference of two ground-state masses, from correlators on the same configurations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hlt.correlator.record import Correlator
from hlt.details import Splitting
from hlt.fitting.effective import effective_mass
from hlt.fitting.ground_state import GroundState
from hlt.fitting.model_weights import average_models, model_weights
from hlt.fitting.plateau import fit_nested_windows


def fit_mass_splitting(
    correlators: Sequence[Correlator], grounds: Sequence[GroundState]
) -> Splitting | None:
    """Return the difference of two correlators' effective masses, and its plateau.

    There is none if either correlator has no mass.

    The windows end with the slices. They start anywhere from the later of the two plateaus on, and
    are averaged as those of one mass are.
    """
    starts = [ground.window[0] for ground in grounds if ground.window and not ground.from_matrix]
    if len(starts) < 2:
        return None
    step, last = grounds[0].effective_step, grounds[0].last_slice or 0
    one, two = (
        effective_mass(correlator, step, max(starts)).until(last) for correlator in correlators
    )
    times, in_one, in_two = np.intersect1d(one.times, two.times, return_indices=True)
    slopes, both = (
        np.hstack([one.slopes[in_one], -two.slopes[in_two]]),
        correlators[0].element.align(correlators[1].element),
    )
    data = both.map(lambda rows: rows @ slopes.T).with_autocorrelation_errors
    covariance = data.correlation * data.error * data.error[:, None]
    change = replace(
        one, times=times, values=one.values[in_one] - two.values[in_two], covariance=covariance
    )
    longest = max((data.n_effective or 0) // 4, 3)
    firsts = [k for k, t in enumerate(times[:-2]) if t >= max(starts) and data.error.all()]
    fits = [fit_nested_windows(change, k, min(len(times) - k, longest))[-1:] for k in firsts]
    if not sum(map(len, fits)):
        return None
    first, points, values, errors, chi2, _ = np.vstack(fits).T
    plateau = np.array(average_models(weights := model_weights(chi2, points), values, errors**2))
    best, places = int(np.argmax(weights)), times + step / 2
    window = places[int(first[best])] + np.array([0, points[best] - 1])
    return Splitting(plateau, np.array([places, change.values, data.error]), window)
