"""A finished result: its bounds, the cross-checks, and the errors of the inputs and variations."""

import math
from dataclasses import replace

import numpy as np

from hlt.bounds.element import Bounds
from hlt.config.settings import AnalysisSettings
from hlt.correlator.record import Correlator
from hlt.errors import warn
from hlt.fitting.ground_state import GroundState
from hlt.reading.blinding import read_blinding
from hlt.results.corrections import add_corrections
from hlt.results.crosschecks import cross_check
from hlt.results.input_errors import ScaleShift, add_input_errors
from hlt.results.levels import DECAY_CONSTANT, ENERGY
from hlt.results.record import Result
from hlt.results.variations import Shift, add_variations
from hlt.widths import identify_width


def combine(
    correlator: Correlator,
    ground: GroundState,
    results: list[Result],
    bounds: list[Bounds],
    scale_shifts: list[ScaleShift],
    shifts: list[Shift],
    settings: AnalysisSettings,
) -> list[Result]:
    """Complete the results, of a density or of an integral, with all that the other steps found."""
    bounds_by_width = {identify_width(pair.sigma): pair for pair in bounds}
    # The mass is in lattice units, and so stays out of results that are not.
    mass, error = (ground.mass, ground.error) if results[0].units == "lattice" else (None, None)
    error = error and math.hypot(error, _shift_mass(correlator, ground))
    results = [
        replace(
            result,
            bounds=bounds_by_width.get(identify_width(result.sigma)),
            ground=result.ground._replace(mass=mass, error=error, is_plateau=ground.is_plateau),
            lattice_spacing=settings.lattice_spacing,
            label=correlator.label,
            volume=correlator.model.volume if correlator.model else None,
        )
        for result in results
    ]
    if any(((result.stat > 0) & (result.stat < 1e-150)).all() for result in results):
        warn(
            "underflow",
            "The errors are so small that their squares are 0 in double precision. That spoils "
            "`covariance`, the levels and any comparison: scale the data up with `factor`.",
        )
    results = cross_check(results, correlator, ground)
    results = [add_input_errors(result, correlator, settings, scale_shifts) for result in results]
    return [add_variations(correct(result, settings), shifts, settings) for result in results]


def correct(result: Result, settings: AnalysisSettings) -> Result:
    """Return the result with the ensemble's `corrections`, which are blinded as its data are."""
    if not settings.corrections:
        return result
    # An energy does not depend on the correlator's size, and a decay constant goes as its root.
    power = {ENERGY: 0, DECAY_CONSTANT: 0.5}.get(result.kernel.rpartition("-")[0], 1)
    return add_corrections(
        result, settings.corrections, read_blinding(settings.blinding).factor ** power
    )


def _shift_mass(correlator: Correlator, ground: GroundState) -> float:
    """Return the mass's error from the numbers of a formula: the slope of δC/C over its window."""
    if not (correlator.shifts and ground.window):
        return 0.0
    ends = correlator.columns(np.clip(ground.window, *correlator.times[[0, -1]]))
    changes = np.vstack(list(correlator.shifts.values()))[:, ends] / correlator.element.mean[ends]
    return float(np.linalg.norm(np.diff(changes)) / max(int(np.ptp(ends)), 1))
