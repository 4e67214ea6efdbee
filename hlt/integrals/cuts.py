"""What g − 2 needs from all the cuts: its curves, its bounds and its partners' error.

The curves include what the field quotes beside a reconstruction: the plain sum, and the bounding
method.
"""

from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from hlt.arrays import Floats, lengths
from hlt.bounds.element import Bounds
from hlt.config.fields import split_quantity
from hlt.correlator.record import Correlator
from hlt.details import CutScan
from hlt.errors import collect_warnings
from hlt.integrals.bounding import sum_and_bound
from hlt.pipeline import Run
from hlt.results.record import Result
from hlt.results.samples import trace_result
from hlt.targets.integrands import choose_cut, list_cuts, make_window


def scan_cuts(run: Run) -> Run:
    """Return the run of a window of g − 2, with its estimates and its bounds completed.

    The partners of a staggered correlator are left out beyond the cut. What they would add
    alternates with the cut, so half of the step from the cut before is their error.
    """
    estimates, setup, settings = run["estimate"], run["setup"], run.settings
    cut, cuts = choose_cut(setup), list_cuts(setup)
    window = make_window(settings.integral, setup, split_quantity(settings.lattice_spacing)[0])
    curves = sum_and_bound(window, setup, cuts, run["samples"], settings.bootstrap)
    scans = _estimate_at(run, cuts)
    is_staggered = bool(setup.correlator.partner_sign)
    before, steps, completed = _estimate_at(run, [cut - 1]) if is_staggered else {}, [], []
    for estimate in estimates:
        reconstructed = scans.get(estimate.recipe, np.full((2, len(cuts)), np.nan))
        scan = CutScan(np.array([cut]), cuts, reconstructed, *curves)
        completed.append(estimate.with_details(cut_scan=scan))
        if is_staggered:
            steps.append(estimate.rho - before.get(estimate.recipe, [np.nan])[0])
            name = f"reconstruction of the partners of {setup.correlator.identity}"
            completed[-1] = completed[-1].adding_sources({name: steps[-1][None] / 2})
    bounded = run if is_staggered else run.but(cuts=(int(cuts[0]),))
    return run.given(
        estimate=completed, bounds=_bound_integral(bounded, np.abs(steps[0]) if steps else 0)
    )


def _estimate_at(run: Run, cuts: Any) -> dict[str, Floats]:
    """Return each recipe's values at these cuts and their total errors, as two rows."""
    with collect_warnings(pass_on=False):
        scan = run.but(cuts=tuple(map(int, cuts)), diagnostics=False)
        estimates: list[Result] = scan["estimate"]
    curves = {}
    for estimate in estimates:
        stat = _find_noise(run["ingest"], estimate)
        curves[estimate.recipe] = np.array([estimate.rho, np.hypot(stat, estimate.total)])
    return curves


def _find_noise(correlator: Correlator, estimate: Result) -> Floats | float:
    """Return the statistical error of an estimate, without drawing samples."""
    return 0.0 if correlator.element.is_exact else trace_result(correlator, estimate.method).error


def _bound_integral(run: Run, allowance: Floats | float) -> list[Bounds]:
    """Return the bounds on the tail, plus the summed slices, less and plus the margin of those.

    They are best at the first cut, where the sum is the most precise. Partners have not died away
    there, so with them the result's own cut is taken, and their step is the further `allowance`.
    """
    if not run["bounds"] or (tail := run["bounds"][0]).lower is None:
        return run["bounds"]
    setup, samples = run["setup"], run["samples"]
    summed = run["targets"][0].summed[:, setup.correlator.times[0] :]
    error = lengths(samples @ summed.T) / np.sqrt(len(samples))
    value = summed @ setup.measured.element.mean
    margin = NormalDist().inv_cdf((3 + tail.confidence) / 4) * error + allowance
    return [replace(tail, lower=value + tail.lower - margin, upper=value + tail.upper + margin)]
