"""Try the usual changes of settings, called mends, and weigh the readings that they give.

To pass the tests is not enough, since a reading passes more easily the less it assumes. So each is
weighed by the share of the signal that it explains.
"""

import bisect
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hlt.config.settings import MassSettings
from hlt.config.values import MassFit, TimeRange
from hlt.correlator.given import Given
from hlt.correlator.record import Correlator
from hlt.diagnosis.layouts import (
    Mend,
    find_twin_readings,
    make_mend,
    prepare_with_mend,
    propose_layouts,
    propose_resamplings,
)
from hlt.diagnosis.verdict import Verdict
from hlt.errors import HltError
from hlt.fitting.signed import fit_signed
from hlt.fitting.slices import Slices

_FEWEST_SLICES = 6
_FEWEST_EXPLAINED, _LEAST_SHARE = 3, 0.15
"""A reading is good only if it explains this many slices, and this share of those with a signal."""
_LARGER_ERRORS = 3
"""Larger errors can hide what a second, wrong guess leaves over, so such a pair weighs less."""
_AS_GOOD = 0.75
"""A likelier reading wins if it has this share of the weight of the best."""
_WALL = "The later slices seem to hold a wall, or a state that runs backward, as in a baryon."
_LATE_SLICES = "The fault is in the later slices."
_NO_PLATEAU = "They show no plateau to set E₀ by."
_SYMPTOMS_OF_ERRORS = {"misfit", "asymmetry", "central row", "precision", "smooth"}
"""Errors of the wrong size, as from a wrong `resampled`, can cause these symptoms."""
_SYMPTOMS_OF_ROWS = ("moved", "wrap", "source", "peak", "asymmetry", "central row")
"""These symptoms show that the rows are misread, which no other `times` or E₀ can mend."""


class Reading(NamedTuple):
    """A reading is a mend of the settings, with the verdict on the data under it."""

    mend: Mend
    verdict: Verdict

    @property
    def share(self) -> float:
        """Return the share of the slices with a signal that are explained, or 0 if it is poor."""
        share = self.verdict.explained / max(len(self.verdict.signal), 1)
        return share * (self.verdict.explained >= _FEWEST_EXPLAINED and share >= _LEAST_SHARE)

    def weigh(self) -> float:
        """Return the share that is explained, less for a mend that passes without being the cure.

        The weight is 0 if the data do not pass.
        """
        mend, verdict = self
        if not verdict.passes() or ("resampled" in mend.settings and not _errors_fit(verdict)):
            return 0.0
        weight = self.share / (2 if verdict.lacks_mass else 1)
        if "resampled" in mend.settings and len(mend.causes) > 1:
            weight /= _LARGER_ERRORS
        if _LATE_SLICES in mend.causes:
            return weight / 10  # Any fault of the late slices goes with them.
        # States of both signs far below the ground state can mimic much, even a wall.
        has_no_gap = bool({"e0", "remove_constant"} & set(mend.settings))
        return weight / (4 if has_no_gap and not verdict.positive_from else 1)


def find_mend(
    verdict: Verdict,
    given: Given | None,
    fixed: Collection[str] = (),
    tried: list[Reading] | None = None,
) -> Mend | None:
    """Return the change that gives the best reading, or None if no reading is good.

    The `fixed` settings are kept. Without the `given` rows, only the slices and E₀ can change. Each
    reading that is weighed is added to `tried`.
    """
    if "fermion" in verdict.symptoms:
        return None
    tried = [] if tried is None else tried
    layouts = list(propose_layouts(given, verdict.symptoms)) if given else [Mend()]
    if given and "oscillation" in verdict.symptoms:
        layouts = [_propose_staggered(verdict) | layout for layout in [Mend(), *layouts]]

    def choose_among(mends: list[Mend]) -> tuple[Mend | None, float | None]:
        return _choose(_generate_readings(verdict, given, set(fixed), mends), set(fixed), tried)

    change, mass = choose_among(layouts)
    if not (change and given) or not (fork := find_twin_readings(given, change)):
        return change
    if any(set(fixed) & set(twin.reasons) for twin in fork.mends):
        return change
    one, two = (choose_among([twin])[0] or twin for twin in fork.mends)
    return replace(change, fork=fork._replace(mends=(one, two), mass=mass))


def _choose(
    readings: Iterable[Reading], fixed: set[str], tried: list[Reading]
) -> tuple[Mend | None, float | None]:
    """Return the mend of the likeliest reading among the best, and the mass that it gives.

    The `readings` come likeliest first, so none is made after one that no other could outweigh.
    """
    good: list[tuple[float, Reading]] = []
    for reading in readings:
        if reading.mend and not fixed & set(reading.mend.reasons):
            tried.append(reading)
            good += [(weight, reading)] if (weight := reading.weigh()) else []
            if weight >= _AS_GOOD:
                break
    if not good:
        return None, None
    best = max(weight for weight, _ in good)
    mend, verdict = next(reading for weight, reading in good if weight >= _AS_GOOD * best)
    if verdict.mass.plateau is None:
        return mend | make_mend(_NO_PLATEAU, e0=0) if verdict.lacks_mass else mend, None
    rivals = (other for _, (other, _) in good if "e0" in other.settings.keys() - mend.settings)
    return replace(mend, rival=next(rivals, None)), verdict.mass.plateau.mass


def _generate_readings(
    verdict: Verdict, given: Given | None, fixed: set[str], layouts: list[Mend]
) -> Iterator[Reading]:
    """Yield each reading to try, the likeliest first.

    Other readings of the rows come before changes of `times` and E₀, since they keep all slices.
    """

    def read_as(changes: Iterable[Mend]) -> Iterator[Reading]:
        for change in changes:
            if not change:
                yield Reading(change, verdict)
            elif given and not fixed & set(change.reasons):
                with suppress(HltError):
                    correlator = prepare_with_mend(given, change)
                    change |= _clip_times(correlator, verdict.settings)
                    yield Reading(change, _try_mend(correlator, verdict.settings, change))

    doubts_errors = given and verdict.symptoms.keys() & _SYMPTOMS_OF_ERRORS
    resamplings = list(propose_resamplings(given)) if given and doubts_errors else []
    symptoms = verdict.symptoms.keys()
    if "smooth" in symptoms or (symptoms and symptoms <= {"central row", "precision"}):
        yield from read_as(resamplings)
        return
    unfinished = []
    for change, trial in read_as([*layouts, *resamplings]):
        yield Reading(change, trial)
        are_rows_sound = not set(_SYMPTOMS_OF_ROWS) & set(trial.correlator.symptoms)
        if are_rows_sound and ("resampled" not in change.settings or _errors_fit(trial)):
            unfinished += [] if change and trial.passes() else [Reading(change, trial)]
    # Data that mirror about T/2 are not open, and a fold that nothing shows is a last resort.
    unfinished.sort(
        key=lambda reading: (
            reading.mend.takes_as_folded,
            reading.verdict.correlator.boundary == "open",
            "resampled" not in reading.mend.settings,
        )
    )
    best = 0.0
    for change, trial in unfinished[:3]:
        for further in _propose_analyses(trial):
            with suppress(HltError):
                mended = _try_mend(trial.correlator, trial.settings, further)
                yield (reading := Reading(change | further, mended))
                best = max(best, weight := reading.weigh())
                if weight and "times" in further.settings:
                    break  # The next ones only leave out more slices.
    if best < _AS_GOOD / _LARGER_ERRORS:
        yield from read_as(layout | kind for layout in layouts if layout for kind in resamplings)


def _errors_fit(trial: Verdict) -> bool:
    """Return whether the errors are seen to have the right size. Larger ones pass anything."""
    test = trial.for_testing_errors
    is_testable = test.signed.freedom >= 3 and test.signed.p_value > 1e-3
    return is_testable and not test.errors_are_too_large()


def _clip_times(correlator: Correlator, settings: MassSettings) -> Mend:
    """Return a mend that ends `times` at the last usable slice, if it asks for more.

    Folding or a later source may leave fewer slices than there were.
    """
    last, times = int(correlator.usable_times[-1]), settings.times
    if times is None or (times.stop or 0) <= last:
        return Mend()
    return make_mend("", times=to_times_setting(range(times.start, last + 1, times.step)))


def to_times_setting(times: range | tuple[int, ...]) -> list[int]:
    """Return evenly spaced slices as the setting `times` has them: [first, last] and any step."""
    if len(times) < 2:
        raise HltError("Too few slices are left.")
    step = times[1] - times[0]
    return [times[0], times[-1], step][: 2 + (step > 1)]


def apply_mend(settings: MassSettings, change: Mend) -> MassSettings:
    """Return the settings of the mass fit with those changes of the mend that concern them."""
    update = {
        key: value for key, value in change.settings.items() if key in MassSettings.model_fields
    }
    if "times" in update:
        update["times"] = TimeRange.parse(update["times"])
    return settings.model_copy(update=update)


def _try_mend(correlator: Correlator, settings: MassSettings, change: Mend) -> Verdict:
    """Return the verdict under the changed settings, with the default fit of the mass."""
    verdict = Verdict(
        correlator, apply_mend(settings, change).model_copy(update={"mass": MassFit()})
    )
    _ = verdict.mass  # Raises here if the slices do not exist.
    return verdict


def _propose_analyses(verdict: Verdict) -> Iterator[Mend]:
    """Yield the mends that leave the rows as read: a lower E₀, no constant, or fewer slices."""
    times = verdict.mass.slices.times
    plateau, e0 = verdict.mass.lightest, verdict.e0
    if plateau and e0 > plateau.mass and "constant" not in verdict.symptoms:
        cause = f"`e0` is above the fitted mass, {plateau.mass:.6g}."
        lower = max(min(0.9 * plateau.mass, plateau.mass - 3 * plateau.error), 0)
        yield make_mend(cause, e0=float(f"{0.97 * lower:.2g}"))
    if not verdict.settings.remove_constant and not verdict.symptoms.keys() & {"low", "late"}:
        yield make_mend(
            "A constant comes from the vacuum, or from two states that meet around the torus.",
            remove_constant=True,
        )
    yield from _propose_lower_e0(verdict)
    if not verdict.mass.slices.has_noise:
        return
    early = verdict.early_plateau
    cause = _WALL if verdict.correlator.boundary == "open" else _LATE_SLICES
    last = _count_sound_slices(verdict.mass.slices, max(e0, 0.9 * early.mass if early else 0))
    last *= _count_bumps(verdict.mass.slices, last) < 2  # No wall makes C rise and fall twice.
    for count in range(last, max(last - 8, _FEWEST_SLICES - 1), -1):
        yield make_mend(cause, times=to_times_setting(times[:count]))
    for skipped in range(1, min(4, len(times) - _FEWEST_SLICES)):
        yield make_mend("The first slices hold artefacts.", times=to_times_setting(times[skipped:]))


def _count_bumps(slices: Slices, start: int) -> int:
    """Return how often |C| rises and falls again twofold, beyond its errors, from this position."""
    from scipy.signal import find_peaks

    sizes = np.maximum(np.abs(slices.mean), 5 * slices.errors)[start :: len(slices.basis.signs)]
    return len(find_peaks(np.log(sizes), prominence=np.log(2))[0])


def _propose_staggered(verdict: Verdict) -> Mend:
    """Return the mend that declares the data staggered, and drops any step from `times`."""
    change, times = (
        make_mend("States of the other parity oscillate.", staggered=True),
        verdict.settings.times,
    )
    return (
        change | make_mend("", times=[times.start, times.stop or "end"])
        if times and times.step > 1
        else change
    )


def _propose_lower_e0(verdict: Verdict) -> Iterator[Mend]:
    """Yield a mend with a lower E₀, if the data pass with one.

    A state just below E₀ already passes, so the mend has the next value below the first that does.
    """
    values = [float(f"{share * verdict.e0:.2g}") for share in (0.8, 0.6, 0.45, 0.3, 0.15, 0, 0)]
    for value, lower in zip(values, values[1:] if verdict.e0 else (), strict=False):
        if _try_mend(verdict.correlator, verdict.settings, make_mend("", e0=value)).passes():
            yield make_mend("The data hold a state below E₀.", e0=lower)
            return


def _count_sound_slices(slices: Slices, e0: float) -> int:
    """Return how many of the first slices to keep, so that a fault of the later ones is left out.

    What spoils the later ones is far above their errors before the test sees it. So step back
    until it is a hundred times smaller, at the rate at which it is seen to grow.
    """
    counts = range(_FEWEST_SLICES, len(slices.times) + 1)

    def find_first_misfit(chi2: float) -> int:
        """Return the fewest leading slices whose fit fails with a χ² above this one."""

        def is_beyond(count: int) -> bool:
            fit = fit_signed(replace(slices, times=slices.times[:count]), e0)
            return fit.p_value < 1e-3 and fit.chi2 > chi2 * slices.inflation**2

        return counts.start + bisect.bisect(counts, False, key=is_beyond)

    seen, tenfold = find_first_misfit(0), find_first_misfit(2500)
    if seen > len(slices.times):
        return 0 if len(slices.times) < 2 * _FEWEST_SLICES else 3 * len(slices.times) // 4
    margin = 2 * (tenfold - seen) if tenfold in counts else max(2 * (tenfold - seen), seen // 3)
    return max(seen - 1 - max(margin, 1), min(seen - 1, max(seen // 2, _FEWEST_SLICES)))
