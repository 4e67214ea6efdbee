"""The difference of two correlators on the same configurations.

The rows are subtracted, and the recipe then runs on the difference. Subtracting two finished
results would be worse: each is smeared with a slightly different function, and that mismatch,
times the whole of ρ, can exceed a small effect such as QED's.
"""

from dataclasses import replace

import numpy as np

from hlt.analysis.jobs import jobs_for
from hlt.analysis.whole import analyse
from hlt.comparing.linear import combined_sources, common_scale_error
from hlt.comparing.matching import Member, in_mev
from hlt.config.comparisons import Comparison
from hlt.config.settings import AnalysisSettings
from hlt.correlator.record import Correlator, moments
from hlt.errors import HltError, warn
from hlt.fitting.ground_state import GroundState
from hlt.fitting.slices import choose_slices
from hlt.recipes.workspace import Workspace
from hlt.results.budget import entry_of, systematic_sources, with_sources
from hlt.results.record import Result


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
    has_history = first.unbinned is not None and second.unbinned is not None
    one, two = (own.unbinned if has_history else own.rows for own in (first, second))
    assert one is not None and two is not None
    chain = replace(
        first,
        stretched=second.stretched if first.stretched is None else first.stretched,
        is_stretched=first.is_stretched or second.is_stretched,
        unbinned=first.unbinned if has_history else None,
    )
    change, deviation = chain.of_series(one - two), moments(first.rows - second.rows)[1]
    if not deviation.any():
        raise HltError("The two correlators have the same fluctuations. Are they the same data?")
    if (
        np.median(deviation / (np.hypot(*(moments(c.rows)[1] for c in (first, second))) + 1e-300))
        > 0.9
    ):
        warn("The two correlators are hardly correlated. Are their rows in the same order?")
    states = None
    if first.states is not None and second.states is not None:
        states = np.hstack([first.states, second.states * [[1], [-1]]])
    return replace(change, states=states, label=first.label or second.label, warnings=[])


def difference(
    members: list[Member],
    comparison: Comparison,
    correlators: list[Correlator],
    grounds: list[GroundState],
) -> list[Result]:
    """With the settings of the first member, and the lower of the two E₀."""
    own = {"recipe": members[0].spectra[0].recipe, "bounds": None}
    own |= dict.fromkeys(("lattice_spacing_error", "factor_error"))
    settings = AnalysisSettings.pick(members[0].provenance.settings | own)
    first, change = correlators[0], subtract(*correlators)
    e0 = min(item.e0 for item in grounds)
    floor = min(item.e0 if item.floor is None else item.floor for item in grounds)
    ground = replace(grounds[0], e0=e0, floor=floor, weight=None, warnings=[])
    # The difference may vanish at t = 0, so B is normalised by C(0) times its typical share of C.
    sizes = np.hypot(change.mean, change.error) / (np.hypot(first.mean, first.error) + 1e-300)
    workspace = Workspace(choose_slices(change, settings)[0])
    jobs = [
        (name, replace(job, workspace=workspace, norm=job.norm * float(np.median(sizes))))
        for name, job in jobs_for(first, ground, settings)
    ]
    results = sorted(analyse(change, ground, settings, jobs), key=lambda result: result.sigma)
    if comparison.units == "physical":
        results = [in_mev(result, comparison.dimensions[0]) for result in results]
    return list(map(_with_input_errors, results, *(member.spectra for member in members)))


def _with_input_errors(result: Result, one: Result, two: Result) -> Result:
    """Those of the two members, which cancel as far as they are shared."""
    both = combined_sources([one, two], np.tile([1.0, -1.0], (len(result.rho), 1)))
    inputs = {name: rows for name, rows in both.items() if entry_of(name) != "reconstruction"}
    if not inputs:
        return result
    scale_error = common_scale_error([one, two])
    return replace(
        with_sources(result, systematic_sources(result) | inputs), scale_error=scale_error
    )
