"""The workflow's steps from the jobs to the results with their errors, without their files."""

from hlt.analysis.inputs import scale_shifts, with_input_errors
from hlt.analysis.jobs import Jobs
from hlt.analysis.steps import combine, prepare_all, reconstruct_all, resample, with_samples
from hlt.bounds.element import find_bounds
from hlt.config.settings import AnalysisSettings
from hlt.correlator.record import Correlator
from hlt.errors import collect_warnings
from hlt.fitting.ground_state import GroundState
from hlt.posterior.draws import Posterior
from hlt.results.record import Result


def analyse(
    correlator: Correlator, ground: GroundState, settings: AnalysisSettings, jobs: Jobs
) -> list[Result]:
    with collect_warnings() as warnings:
        prepared = prepare_all(jobs, ground, settings)
    results, chosen = reconstruct_all(jobs, prepared, ground, warnings), jobs[0][1].correlator
    results = with_samples(results, chosen, resample(chosen, settings), settings)
    by_width = {job.targets.sigma: job for _, job in jobs}.values()
    bounds = [find_bounds(job, settings.bounds) for job in by_width] if settings.bounds else []
    results = combine(results, correlator, ground, settings.lattice_spacing, bounds)
    posteriors = [item for item in prepared if isinstance(item, Posterior)]
    shifts = scale_shifts(correlator, ground, settings, posteriors)
    return with_input_errors(results, settings, shifts)
