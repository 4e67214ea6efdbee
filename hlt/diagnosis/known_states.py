"""Test the states of `known` against the correlator, and find the E₀ of what remains."""

from dataclasses import replace

from hlt.config.settings import MassSettings
from hlt.correlator.record import Correlator
from hlt.errors import HltError, warn
from hlt.fitting.ground_state import GroundState
from hlt.fitting.positive import fit_positive
from hlt.fitting.remainder import subtract_known
from hlt.fitting.signed import fit_signed
from hlt.fitting.slices import Slices, choose_slices
from hlt.inverse.basis import REACH

_REFUSED_P, _DOUBTED_P = 1e-4, 0.05
"""Below these p-values of the test, the states are refused, or get a warning."""


def check_known_states(
    correlator: Correlator, ground: GroundState, settings: MassSettings
) -> GroundState:
    """Return the ground state with the E₀ of the remainder, or refuse states that do not fit.

    The test compares two fits with one covariance: of a spectrum above E₀ to the remainder, and of
    any spectrum to the whole correlator. Each state may cost two units of χ², and E₀ one.
    """
    from scipy.special import chdtrc

    assert correlator.known is not None
    energies, e0 = correlator.known.energies, settings.e0
    e0 = float(energies.max()) if e0 is None else ground.units(settings.lattice_spacing)(e0, "e0")
    correlator, times = choose_slices(correlator, settings)
    times = tuple(t for t in times if t >= (ground.positive_from or 0))
    rest = subtract_known(correlator, times)
    restored = rest.of(rest.element.less_values(rest.element.mean - correlator.element.mean))
    slices = Slices(rest, times)

    def fit(part: Slices, lowest: float) -> float:
        if ground.positive_from is None:
            return fit_signed(part, lowest).chi2
        return fit_positive(part, lowest, e0 + REACH).chi2 / part.inflation**2

    def find_p_value(lowest: float) -> float:
        return float(chdtrc(2 * len(energies) + 1, max(fit(slices, lowest) - free, 0)))

    free = fit(Slices(restored, times), 0.0) if slices.has_noise else 0.0
    if slices.has_noise and (p_value := find_p_value(e0)) < _DOUBTED_P:
        cause = (
            f"Weight remains below E₀ = {e0:.4g}. Either `e0` is too high, a lower state is "
            "missing from `known`, or a weight there is too small."
        )
        if ground.positive_from is not None and find_p_value(0.0) < _DOUBTED_P:
            cause = "They are more than it holds: a weight is too large, or an energy too low."
        text = f"the states of `known` (p = {p_value:.1g}). {cause} Weights are before `factor`."
        if p_value < _REFUSED_P and settings.on_misfit == "stop":
            raise HltError(f"The correlator contradicts {text}")
        warn("known-misfit", f"The correlator fits poorly with {text}")
    is_above = ground.mass is not None and ground.mass - 3 * (ground.error or 0) > energies.min()
    return replace(
        ground, e0=e0, floor=None, weight=None, is_plateau=ground.is_plateau or bool(is_above)
    )
