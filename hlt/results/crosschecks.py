"""Checks of finished results: against each other, and against the ground state's own share."""

from itertools import combinations

import numpy as np

from hlt.arrays import TINY, Flags, Floats
from hlt.correlator.record import Correlator
from hlt.errors import warn
from hlt.fitting.ground_state import GroundState
from hlt.recipes.job import Job
from hlt.results.record import Result

_DISAGREEMENT = 5.0
"""Two values disagree if they are more than this many errors apart."""
_SHORTFALL = 3.0
"""Within σ of the ground state, ρ may fall this many errors short of that state's share."""
_LEEWAY = 0.98
"""What looks like one state may be a narrow cluster, whose peak is a little lower."""


def ground_share(job: Job) -> Floats | None:
    """Return w₀·m₀^weight·Δ(m₀), which the ground state alone gives, and its error, as two rows.

    The rest of a positive ρ adds to it, so it is NaN for a kernel with a negative part.
    """
    if (ground := job.ground).weight is None or ground.mass is None or ground.error is None:
        return None
    if job.basis.times[0] < (ground.positive_from or 0):
        return None
    masses = np.maximum(ground.mass + ground.error * np.array([0, -_SHORTFALL, _SHORTFALL]), 1e-5)
    values = job.targets(masses) * masses**job.basis.weight
    slope = np.maximum(values[:, 0] - values[:, 1:].min(axis=1), 0) / _SHORTFALL
    weight, error = ground.weight
    share = np.stack([weight * values[:, 0], np.hypot(error * values[:, 0], weight * slope)])
    has_negative_part = (job.targets(job.measure.e0 + np.geomspace(1e-3, 8, 200)) < 0).any(axis=1)
    return np.where(has_negative_part, np.nan, share)


def disagreement(one: Result, two: Result) -> Floats:
    """Return |ρ₁ − ρ₂|/√(total₁² + total₂²) where that is too large, and otherwise 0."""
    pulls = np.abs(one.rho - two.rho) / (np.hypot(one.total, two.total) + TINY)
    return np.where((pulls > _DISAGREEMENT) & ~one.poor_match & ~two.poor_match, pulls, 0)


def cross_check(spectra: list[Result], correlator: Correlator, ground: GroundState) -> list[Result]:
    """Flag the energies that fail, and warn of them. A poor match has its own flag already."""
    checked = [result.flagged(disagrees=np.zeros(len(result.rho), bool)) for result in spectra]
    for (j, one), (k, two) in combinations(enumerate(spectra), 2):
        is_alike = np.array_equal(one.sigma, two.sigma)
        if is_alike and (failed := (pulls := disagreement(one, two)) > 0).any():
            text = (
                f"`{one.recipe}` and `{two.recipe}` differ by up to {pulls.max():.0f} "
                f"errors {one.describe_place(one.energy[failed])}. "
                + _advise(correlator, ground, one, two)
            )
            for position in (j, k):
                checked[position] = checked[position].flagged(disagrees=failed)
                warn("disagrees", text, recipe=spectra[position].recipe, sigma=one.sigma)
    return [
        result.flagged(below_ground_state=_flag_below_ground_state(result, correlator, ground))
        for result in checked
    ]


def _flag_below_ground_state(result: Result, correlator: Correlator, ground: GroundState) -> Flags:
    """Flag the energies at which ρ is clearly less than the ground state's share, and warn."""
    if result.ground.share is None:
        return np.zeros(len(result.rho), bool)
    share, error = result.ground.share
    pulls = (_LEEWAY * share - result.rho) / (np.hypot(result.total, error) + TINY)
    # At the ground state itself, a poor match is no excuse: that is where ρ is read off.
    is_near = np.abs(result.energy - (ground.mass or 0)) < result.sigma
    below = np.where(is_near, pulls > _SHORTFALL, (pulls > _DISAGREEMENT) & ~result.poor_match)
    if below.any():
        worst = np.argmax(np.where(below, pulls, 0))
        text = (
            f"`{result.recipe}` gives less than the ground state alone "
            f"{result.describe_place(result.energy[below])}: "
            f"{result.rho[worst]:.3g} against {share[worst]:.3g}. "
            + _advise(correlator, ground, result)
        )
        warn("below-ground-state", text, recipe=result.recipe, sigma=result.sigma)
    return below


def _advise(correlator: Correlator, ground: GroundState, *spectra: Result) -> str:
    """Return a sentence on what to change, for results that have failed a check."""
    first = ground.positive_from
    if first is not None and any(spectrum.method.times[0] < first for spectrum in spectra):
        return f"No positive spectrum fits the first slices: start `times` at {first}."
    data, start = correlator.element, ""
    if (
        data.kind == "measurements"
        and (data.with_autocorrelation_errors.error > 1.2 * data.error).any()
    ):
        start = "Set `bin: auto` first. If this remains: "
    if others := [f"`{result.recipe}`" for result in spectra if result.recipe != "calibrated"]:
        is_signed = first is None and not correlator.is_off_diagonal
        instead = "`calibrated` instead" + ", with `positive: false`" * is_signed
        return f"{start}The error of {' or '.join(others)} is too small: use {instead}."
    return f"{start}Its error is too small: use a wider `sigma`."
