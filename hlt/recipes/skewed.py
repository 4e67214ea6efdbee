"""Widen the error of a recipe that skewed noise has biased, and say so."""

from dataclasses import replace

import numpy as np

from hlt.errors import warn
from hlt.fitting.skew import skew_bias
from hlt.fitting.slices import Slices
from hlt.recipes.contract import Estimate
from hlt.recipes.job import Job

_MATTERS = 0.3
"""In errors of the result, beyond two errors of the bias itself."""


def allowing_for_skew(job: Job, found: Estimate) -> Estimate:
    """For a recipe that weights one correlator with its full or banded covariance."""
    if not job.diagnostics or found.coefficients.ndim > 2:
        return found
    coefficients = np.nan_to_num(found.coefficients)
    bias, error = skew_bias(Slices(job.correlator, job.basis.times), coefficients)
    syst = np.hypot.reduce(found.shifts, axis=0) + 1e-300
    total = np.hypot(job.stat(coefficients), syst)
    if not (np.abs(bias) - 2 * error > _MATTERS * total).any():
        return found
    worst = np.nanargmax(np.abs(bias) / total)
    warn(
        "skewed-noise",
        "The noise is skewed, which biases a result that uses its correlations: at "
        f"E⋆ = {job.energies[worst]:.4g}, it is too {'low' if bias[worst] < 0 else 'high'} by "
        f"about {abs(bias[worst]) / total[worst]:.1f} errors. That has been added to `syst`. "
        "Fewer `times` make it smaller.",
    )
    return replace(found, shifts=found.shifts / syst * np.hypot(syst, bias))
