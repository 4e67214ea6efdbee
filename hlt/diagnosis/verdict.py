"""Gather all that speaks against one set of settings.

"The test of the model" in docs/internals.md describes the main test.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hlt.arrays import Integers
from hlt.config.fields import split_quantity
from hlt.config.settings import MassSettings
from hlt.correlator.record import Correlator, Symptoms
from hlt.fitting.ground_state import MassFit, fit_mass
from hlt.fitting.plateau import NoPlateau, Plateau, fit_plateau
from hlt.fitting.positive import (
    LOWEST_P,
    PositiveFit,
    fit_positive,
    require_positive,
    try_later_starts,
)
from hlt.fitting.signed import SignedFit, fit_signed
from hlt.fitting.slices import Slices, oscillates

REFUSED_P = 1e-6
"""The data are refused if the fit of a spectrum of either sign has a p-value below this."""
FATAL = ("fermion", "moved", "wrap", "source", "misfit")
"""No result is right under these symptoms. The others are doubts."""
_DEMANDED = 25.0
"""The data demand a further term if it gains this much in χ², which is five errors squared."""
HINTED = 6.6
"""The data hint at a further term from this gain on. Chance gives it in under 1% of correlators."""


@dataclass(frozen=True)
class Verdict:
    """A verdict tests a correlator under one set of settings. Fits are made when first needed."""

    correlator: Correlator
    settings: MassSettings

    @cached_property
    def mass(self) -> MassFit:
        """Return the fit of the ground-state mass, with the slices that it uses."""
        return fit_mass(self.correlator, self.settings)

    @property
    def lacks_mass(self) -> bool:
        """Return whether E₀ is a multiple of the mass, while the data give no mass."""
        return self.mass.plateau is None and split_quantity(self.settings.e0_in_use)[1] == "m0"

    @property
    def bound(self) -> Plateau | None:
        """Return the plateau that E₀ must lie below, or None if ρ may have both signs."""
        return self.mass.lightest if self.settings.positive else None

    @cached_property
    def e0(self) -> float:
        """Return E₀ in lattice units, or 0 if it needs a mass that the data do not give."""
        return 0.0 if self.lacks_mass else self.mass.e0(self.settings)

    @cached_property
    def signed(self) -> SignedFit:
        """Return the fit of a spectrum of either sign above E₀."""
        slices = self.mass.slices
        # A model is right as it stands, and slices without noise are dealt with elsewhere.
        if self.correlator.model or not slices.has_noise:
            return SignedFit(0.0, 1.0, 1.0, 0)
        return fit_signed(slices, self.e0)

    @cached_property
    def for_testing_errors(self) -> "Verdict":
        """Return this verdict, or one with all later slices if it has too few to judge errors."""
        times, last = self.settings.times, int(self.correlator.usable_times[-1])
        if times is None or self.signed.freedom >= 6 or self.correlator.undefined is not None:
            return self
        longer = times.model_copy(update={"stop": last})
        return Verdict(self.correlator, self.settings.model_copy(update={"times": longer}))

    @cached_property
    def positive(self) -> tuple[Slices, PositiveFit] | None:
        """Return the fit of a positive spectrum above E₀, with the slices that it uses.

        These start at the first slice that allows such a fit, or else at the last that is tried.
        Return None if ρ may have both signs, or the data have no noise.
        """
        slices = self.mass.slices
        is_signed = self.correlator.is_off_diagonal or not self.settings.positive
        if is_signed or self.correlator.element.is_exact or not slices.has_noise:
            return None
        tried = []

        def try_fit(times: tuple[int, ...]) -> Slices:
            later = slices if times == slices.times else replace(slices, times=times)
            tried.append((later, fit_positive(later, self.e0)))
            return require_positive(*tried[-1])

        try_later_starts(slices.times, try_fit)
        return tried[-1]

    @property
    def positive_from(self) -> int | None:
        """Return the first slice from which a positive spectrum fits, or None if none does."""
        attempt = self.positive
        return attempt[0].times[0] if attempt and attempt[1].p_value > LOWEST_P else None

    @cached_property
    def symptoms(self) -> Symptoms:
        """Return all signs that the settings are wrong, from the rows and from the fits."""
        symptoms, signed, times = (
            dict(self.correlator.symptoms),
            self.signed,
            self.mass.slices.times,
        )
        if self.settings.times:
            symptoms.pop("fermion", None)  # The user vouches for these slices.
        if signed.p_value < REFUSED_P:
            above = f" above E₀ = {self.e0:.4g}" if self.e0 else ""
            symptoms["misfit"] = (
                f"No spectrum{above} describes the slices t = {times[0]}…"
                f"{self.mass.last_slice} (χ² = {signed.chi2:.3g} for {len(times)})."
            )
        elif "precision" in symptoms:
            # If the mean is as smooth as its errors say, the data are merely precise.
            test = self.for_testing_errors.signed
            if test.freedom >= 4 and test.roughness < 4:
                del symptoms["precision"]
        is_resampled = self.correlator.element.kind in ("bootstrap", "jackknife")
        if is_resampled and signed.p_smooth < 1e-5 and signed.roughness < 0.1:
            symptoms["smooth"] = (
                f"The mean is {1 / math.sqrt(signed.roughness + 1e-30):.2g} times smoother than "
                f"the errors of {self.correlator.element.kind} samples allow."
            )
        if self.correlator.model:
            return symptoms
        if self._oscillates:
            symptoms["oscillation"] = (
                "The correlator has a (−1)^t oscillation, as staggered data do. One ρ(E) does not "
                "describe it, and every second slice holds a sum or a difference of two."
            )
        return symptoms or self._detect_weight_below_e0() or self._detect_end_of_plateau()

    @property
    def _oscillates(self) -> bool:
        """Return whether the data oscillate as (−1)^t, though they are not declared staggered."""
        correlator, times = self.mass.slices.correlator, self.mass.slices.times
        between = [t for t in correlator.usable_times.tolist() if times[0] <= t <= times[-1]]
        is_whole = len(between) == times[-1] - times[0] + 1
        return not correlator.partner_sign and oscillates(
            correlator, tuple(between) if is_whole else times
        )

    @cached_property
    def _fit_without_e0(self) -> PositiveFit:
        """Return the fit of a positive spectrum that may reach down to E = 0."""
        assert self.positive is not None
        slices, plain = self.positive
        return fit_positive(slices, 0.0, top=float(plain.energies[-1]))

    @property
    def _gain_without_e0(self) -> float:
        """Return the gain in χ² from states below E₀, or 0 if no positive spectrum fits even so."""
        assert self.positive is not None
        (slices, plain), low = self.positive, self._fit_without_e0
        return (plain.chi2 - low.chi2) / slices.inflation**2 if low.p_value > LOWEST_P else 0.0

    @property
    def lean_below_e0(self) -> float | None:
        """Return by how many errors the data hint at weight below E₀, or None if they do not.

        The positive fit then piles that weight up at E₀. The result is the root of the gain in χ².
        """
        if self.positive is None or not self.e0 or not self.positive[1].weights[:, 0].any():
            return None
        return math.sqrt(gain) if (gain := self._gain_without_e0) > HINTED else None

    def _detect_weight_below_e0(self) -> Symptoms:
        """Return a symptom if a positive spectrum needs a constant, or a state below E₀.

        A ρ of both signs mimics a small constant or a weak low state. A positive one cannot.
        """
        if self.lacks_mass:
            return self._detect_constant_hiding_plateau()
        if self.positive is None or self.e0 * self.mass.last_slice < 0.3:
            return {}
        slices, plain = self.positive
        if plain.chi2 < _DEMANDED * slices.inflation**2:
            return {}
        low = self._fit_without_e0
        if self._may_hold_constant and (constant := _detect_constant(slices, self.e0, low)):
            return constant
        if self._gain_without_e0 > _DEMANDED:
            return {"low": f"A positive spectrum fits only with a state below E₀ = {self.e0:.4g}."}
        return {}

    def _detect_end_of_plateau(self) -> Symptoms:
        """Return a symptom if open data leave their plateau at late times, as they do near a wall.

        Under a low E₀, states of both signs mimic a wall, so the main test misses it. There is no
        symptom if the user states `times`, and so vouches for the slices.
        """
        if self.correlator.boundary != "open" or self.settings.times or self.positive is None:
            return {}
        if self.positive_from and not self.lacks_mass:
            return {}
        plateau, slices = self.early_plateau, self.mass.slices
        if plateau is None or self.e0 > 0.8 * plateau.mass:
            return {}
        early = replace(slices, times=tuple(t for t in slices.times[3:] if t <= plateau.window[1]))
        if len(early.times) < 6 or fit_positive(early, 0.9 * plateau.mass).p_value < LOWEST_P:
            return {}
        if fit_signed(slices, 0.9 * plateau.mass).p_value > REFUSED_P:
            return {}
        return {"late": f"The effective mass leaves a plateau after t = {plateau.window[1]}."}

    @cached_property
    def early_plateau(self) -> Plateau | None:
        """Return the plateau, or else one that the effective mass holds before the late slices."""
        last = self.mass.last_slice
        for end in () if self.mass.plateau else (3 * last // 4, last // 2):
            with suppress(NoPlateau):
                return fit_plateau(self.mass.effective.until(end))
        return self.mass.plateau

    @property
    def _may_hold_constant(self) -> bool:
        """Return whether the symmetry allows a constant in C(t), and none has been removed."""
        is_possible = (
            self.correlator.boundary != "antiperiodic" and not self.correlator.partner_sign
        )
        return is_possible and not self.settings.remove_constant

    def _detect_constant_hiding_plateau(self) -> Symptoms:
        """Return a symptom if the missing plateau appears once a constant is removed."""
        if not self._may_hold_constant or len(self.mass.slices.times) < 5:
            return {}
        other = Verdict(self.correlator, self.settings.model_copy(update={"remove_constant": True}))
        if other.lacks_mass or other.positive_from is None:
            return {}
        times = tuple(t for t in self.mass.slices.times if t >= other.positive_from)
        slices = replace(self.mass.slices, times=times)
        return _detect_constant(slices, other.e0, fit_positive(slices, 0.0))

    @property
    def is_fatal(self) -> bool:
        """Return whether some symptom rules out any result."""
        return any(kind in FATAL for kind in self.symptoms)

    def passes(self) -> bool:
        """Return whether the data pass with room to spare, and with no symptom but `precision`."""
        if set(self.correlator.symptoms) - {"precision", "fermion"} or self.signed.p_value < 1e-3:
            return False
        is_below = self.bound is None or self.e0 <= self.bound.mass
        return is_below and set(self.symptoms) <= {"precision"}

    @cached_property
    def signal(self) -> Integers:
        """Return the usable slices on which C is over three errors from 0."""
        times, data = self.correlator.usable_times, self.correlator.element
        columns = self.correlator.columns(times)
        return times[np.abs(data.mean[columns]) > 3 * data.error[columns]]

    @cached_property
    def explained(self) -> int:
        """Return how many slices with a signal could have contradicted these settings, and do not.

        A positive spectrum constrains each of its slices, and a plateau those of its window. A
        spectrum of either sign mimics anything in as many slices as it has well-measured modes,
        and is no more than a smooth curve unless the data fall.
        """
        times, plateau = self.mass.slices.times, self.mass.plateau

        def count_signal(first: int, last: int) -> int:
            return int(np.count_nonzero((self.signal >= first) & (self.signal <= last)))

        first, *_, last = np.array_split(np.abs(self.mass.slices.mean), 3)
        falls = first.max(initial=0) > 3 * last.max(initial=0)
        return max(
            count_signal(self.positive_from or times[-1], times[-1]),
            count_signal(*plateau.window) - 1 if plateau else 0,
            count_signal(times[0], times[-1]) - (len(times) - self.signed.freedom) if falls else 0,
        )

    def errors_are_too_large(self) -> bool:
        """Return whether the errors drown C, or make a part of it look too smooth.

        Such errors would let anything pass.
        """
        slices = self.mass.slices
        if not slices.has_noise or (np.abs(slices.mean) < 5 * slices.errors).all():
            return True
        half = max(len(slices.times) // 2, 8)
        parts = (
            replace(slices, times=times) for times in (slices.times[:half], slices.times[-half:])
        )
        fits = [self.signed, *(fit_signed(part, self.e0) for part in parts)]
        return any(fit.p_smooth < 3e-3 and fit.roughness < 0.15 for fit in fits)


def _detect_constant(slices: Slices, e0: float, low: PositiveFit) -> Symptoms:
    """Return a symptom if a positive spectrum above E₀ needs a constant beside it.

    The constant must fit far better than a somewhat lower E₀ does. It must also fit about as well
    as `low`, the fit that reaches down to E = 0.
    """
    fit, unit = fit_positive(slices, e0, free=0.0), slices.inflation**2
    if fit.p_value < LOWEST_P or fit.chi2 > low.chi2 + 9 * unit:
        return {}
    if fit.chi2 > fit_positive(slices, 0.7 * e0).chi2 - _DEMANDED * unit:
        return {}
    # An ordinary state of negative weight bends the correlator much as a negative constant does.
    for energy in e0 * np.geomspace(1, 5, 8) if fit.free_part < 0 else ():
        if fit_positive(slices, e0, free=energy).chi2 < fit.chi2 + 9 * unit:
            return {}
    size = np.format_float_scientific(fit.free_part, 1, exp_digits=1)
    return {"constant": f"The correlator levels off at a constant of about {size}."}
