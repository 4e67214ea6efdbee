"""The smallest σ that each energy supports: the scan of the paper's figure 4."""

from dataclasses import dataclass, replace

import numpy as np

from hlt.arrays import Floats
from hlt.config.settings import ResolutionSettings, TradeoffSettings
from hlt.config.values import Resolution
from hlt.errors import HltError, Refusal, collect_warnings, listing, warn
from hlt.recipe_names import RECIPES
from hlt.recipes.contract import load_recipe
from hlt.recipes.job import Job
from hlt.recipes.preparing import in_lattice_units
from hlt.recipes.workspace import Workspace

_STEP = 1.4
_STEPS = 20
_BISECTIONS = 9


@dataclass(frozen=True)
class Scan:
    """A scan holds the smallest σ with δ(E⋆, E⋆) ≤ `delta`, for the slices up to `last_slice`."""

    recipe: str
    last_slice: int
    delta: float
    energy: Floats
    sigma: Floats
    """The width is NaN where none up to 2·E⋆ will do."""


def scan_resolution(jobs: list[Job], settings: ResolutionSettings) -> list[Scan]:
    """Scan the first recipe that has a target, with its choice of λ and the ensemble's covariance.

    δ = 1 − Δ̄/Δ is that of Hansen, Lupo and Tantalo, arXiv:1903.06476, eq. (34).
    """
    scan, choices = settings.resolution or Resolution(), in_lattice_units(settings, jobs[0].ground)
    usable = [
        job
        for job in jobs
        if RECIPES[job.recipe] == "tradeoff" and load_recipe(job.recipe).has_target
    ]
    if not usable:
        raise HltError("`resolution` needs one of the recipes `paper`, `stability` and `bayes`.")
    job = usable[0]
    rows, times = job.spread_rows(scan.points), job.basis.times
    energies = job.energies[rows]
    scans = []
    for last in scan.last_slices or times[-1:]:
        if last not in times[1:]:
            raise HltError(
                f"`resolution.last_slices`: {last} is not one of `times`, after the first."
            )
        basis = replace(job.basis, times=times[: times.index(last) + 1])
        shorter = replace(job, basis=basis, diagnostics=False, workspace=Workspace(job.correlator))
        sigma = [
            _find_smallest_width(shorter.keep_rows(row), choices, scan.delta)
            for row in rows[:, None]
        ]
        scans.append(Scan(job.recipe, last, scan.delta, energies, np.array(sigma)))
        if np.isnan(sigma).any():
            failed = listing(energies[np.isnan(sigma)], 4)
            warn(
                "no-width",
                f"With slices up to {last}, no σ gives δ ≤ {scan.delta:g} at E⋆ = {failed}.",
            )
    return scans


def _find_smallest_width(job: Job, settings: TradeoffSettings, limit: float) -> float:
    """Return the σ at which δ, which is near 1 for a narrow kernel, first falls to the limit."""
    recipe = load_recipe(job.recipe)

    def passes(sigma: float) -> bool:
        trial = replace(job, targets=replace(job.targets, sigma=sigma))
        with collect_warnings(pass_on=False):
            try:
                tradeoff = recipe.prepare(trial, settings)
            except Refusal:
                return False
            return bool(np.all(recipe.estimate(trial, tradeoff).delta <= limit))

    widths = max(2 * float(job.energies[0]), 0.1) * _STEP ** np.arange(-_STEPS, 1.0)
    good = next(filter(passes, widths.tolist()), np.nan)
    bad = good / _STEP
    for _ in range(0 if np.isnan(good) else _BISECTIONS):
        middle = float(np.sqrt(good * bad))
        good, bad = (middle, bad) if passes(middle) else (good, middle)
    return good
