"""Test that a positive spectrum on the whole line describes a Green's function."""

import numpy as np

from hlt.config.settings import MassSettings
from hlt.correlator.record import Correlator
from hlt.errors import HltError, warn
from hlt.fitting.ground_state import GroundState
from hlt.fitting.positive import LOWEST_P, fit_positive
from hlt.fitting.slices import Slices

_ADVICE = (
    "Check `boundary` and `beta`, that the columns run from τ = 0 to β with both ends, and the "
    "errors: `noise`, `resampled`, `bin` and `skip`."
)


def examine_line(correlator: Correlator, settings: MassSettings) -> GroundState:
    """Raise an error unless a positive spectrum fits. There is no ground state to return."""
    assert correlator.line is not None
    slices = Slices(correlator, tuple(correlator.times.tolist()))
    fit, faults = fit_positive(slices, 0.0, correlator.line.e_max), [*correlator.symptoms.values()]
    if not fit.p_value > LOWEST_P:
        faults.append(
            f"No positive spectrum describes the data (χ² = {fit.chi2:.3g} for "
            f"{len(slices.times)} modes)."
        )
    if faults and settings.on_misfit == "stop":
        raise HltError(f"{faults[0]} {_ADVICE} (`on_misfit: warn` gives numbers all the same.)")
    if faults:
        warn("likely-wrong", f"These numbers are likely wrong. {faults[0]} {_ADVICE}")
    failure, nothing = "a spectrum on the whole line has no ground state.", np.empty(0)
    return GroundState(None, None, 0.0, None, None, failure, np.empty(0, int), nothing, nothing)
