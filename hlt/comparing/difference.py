"""The difference of two correlators on the same configurations.

The rows are subtracted, and the recipe then runs on the difference. Subtracting two finished
results would be worse: each is smeared with a slightly different function, and that mismatch,
times the whole of ρ, can exceed a small effect such as QED's.
"""

from dataclasses import replace

import numpy as np

from hlt.analysis.ground_state import GroundState
from hlt.analysis.spectrum import Spectrum
from hlt.analysis.steps import choose_tradeoffs, combine_errors, jobs_for, reconstruct_all
from hlt.comparing.matching import Member
from hlt.config.settings import AnalysisSettings
from hlt.errors import HltError, warn
from hlt.statistics.correlator import Correlator, moments


def subtract(first: Correlator, second: Correlator) -> Correlator:
    if not len(first.rows) or not len(second.rows):
        raise HltError("A difference needs measurements or samples of both correlators.")
    for key in ("boundary", "time_extent", "kind", "bin", "times", "numbers"):
        one, two = getattr(first, key), getattr(second, key)
        if one is not None and two is not None and not np.array_equal(one, two):
            what = "configuration numbers" if key == "numbers" else f"`{key}`"
            raise HltError(f"A difference needs the same configurations, but their {what} differ.")
    if len(first.rows) != len(second.rows):
        raise HltError(
            f"A difference needs the same configurations, but there are {len(first.rows)} "
            f"measurements of one and {len(second.rows)} of the other."
        )
    rows = first.rows - second.rows
    mean, deviation, correlation = moments(rows)
    error = deviation / np.sqrt(len(rows)) if first.kind == "measurements" else deviation
    if not error.any():
        raise HltError("The two correlators have the same fluctuations. Are they the same data?")
    if np.median(error**2 / (first.error**2 + second.error**2 + 1e-300)) > 0.8:
        warn("The two correlators are hardly correlated. Are their rows in the same order?")
    states = None
    if first.states is not None and second.states is not None:
        states = np.hstack([first.states, second.states * [[1], [-1]]])
    return replace(
        first,
        rows=rows,
        mean=mean,
        error=error,
        correlation=correlation,
        states=states,
        label=first.label or second.label,
        warnings=[],
    )


def difference(
    member: Member, correlators: list[Correlator], grounds: list[GroundState]
) -> list[Spectrum]:
    """With the settings of the first member, and the lower of the two E₀."""
    stored = member.provenance.settings
    settings = AnalysisSettings.parse(
        {key: stored[key] for key in AnalysisSettings.keys() if key in stored}  # noqa: SIM118
        | {"recipe": member.spectra[0].recipe}
    )
    first, change = correlators[0], subtract(*correlators)
    ground = replace(grounds[0], e0=min(item.e0 for item in grounds), warnings=[])
    # The difference may vanish at t = 0, so B is normalised by C(0) times its typical share of C.
    sizes = np.hypot(change.mean, change.error) / (np.hypot(first.mean, first.error) + 1e-300)
    jobs = [
        (name, replace(job, correlator=change, norm=job.norm * float(np.median(sizes))))
        for name, job in jobs_for(first, ground, settings)
    ]
    results = reconstruct_all(jobs, choose_tradeoffs(jobs, ground, settings), settings)
    return [combine_errors(item, change, ground, settings.lattice_spacing, []) for item in results]
