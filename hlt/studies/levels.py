"""The levels as finished results: with samples, decay constants, and the errors of the inputs."""

import math
from dataclasses import replace

import numpy as np

from hlt.arrays import TINY, Floats
from hlt.config.levels import LEVELS
from hlt.config.settings import LibrarySettings
from hlt.errors import texts
from hlt.pipeline import Run
from hlt.recipes.job import Setup
from hlt.results.budget import Errors
from hlt.results.combining import correct
from hlt.results.corrections import require_corrected_levels
from hlt.results.input_errors import ScaleShift, add_input_errors
from hlt.results.levels import ENERGY, WEIGHT, LevelTable, select_quantity
from hlt.results.record import Result
from hlt.results.samples import apply_to_samples, bundle_with_samples
from hlt.results.variations import add_variations
from hlt.studies.decay_constants import derive_decay_constants
from hlt.studies.lending import make_loan


def sample_levels(
    setup: Setup, table: LevelTable, deviations: Floats, settings: LibrarySettings
) -> list[Result]:
    """Return each energy, weight and decay constant with its samples and its inputs' errors."""
    if not table._results:
        return []
    correlator, estimates = setup.measured, list(table._results)
    bundle = bundle_with_samples(setup, estimates, deviations, settings)
    results = list(map(_split_error, apply_to_samples(correlator, bundle, settings)))
    # An error that is stated in the units of ρ is none of a weight.
    shares = {name: size for name, size in settings.stated_errors.items() if isinstance(size, str)}
    settings = settings.model_copy(update={"stated_errors": shares})
    # A level stays where it is in lattice units, whatever the spacing.
    unmoved = [ScaleShift(LEVELS, 0.0, np.zeros(1))]
    energies, weights = (
        [
            add_input_errors(result, correlator, settings, unmoved, quantity == WEIGHT)
            for result in select_quantity(results, quantity)
        ]
        for quantity in (ENERGY, WEIGHT)
    )
    return [*energies, *weights, *derive_decay_constants(energies, weights, settings.levels)]


def _split_error(result: Result) -> Result:
    """Divide the fit's whole error between the samples and the source `fit`.

    So the total is that of the fit, which the mass quotes too, whatever the samples' own noise.
    """
    whole, errors = result.syst, result.errors
    kept = np.minimum(whole / (result.stat + TINY), 1)
    rest = np.sqrt(np.maximum(1 - (result.stat / (whole + TINY)) ** 2, 0))
    return replace(
        result,
        errors=Errors(
            samples=result.rho + kept * (errors.samples - result.rho),
            shifts={name: rest * rows for name, rows in errors.shifts.items()},
            modes=None if errors.modes is None else kept * errors.modes,
            origin=errors.origin,
        ),
    )


def complete_levels(run: Run) -> LevelTable:
    """Return the table of the levels, with the shifts of the variations and all warnings."""
    table, settings, notices = run["level_fit"], run.settings, run.warnings_up_to("level_samples")
    results = [add_variations(level, run["variation"], settings) for level in run["level_samples"]]
    # A correlator holds the levels as they were fitted, so those are what it borrows.
    table = replace(table, _loan=make_loan(run, results))
    require_corrected_levels(settings.corrections, results)
    results = [replace(correct(result, settings), warnings=notices) for result in results]
    if table.overlaps is not None:
        share = math.hypot(*settings.factor_errors(settings.factor).values())
        errors = np.hypot(table.overlap_errors, share / 2 * np.abs(table.overlaps))
        table = replace(table, overlap_errors=errors)
    return replace(table._with_results(results), warnings=texts(notices))
