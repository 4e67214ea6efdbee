"""A closure test: how often do a recipe's errors hold, for data like this ensemble's?"""

import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from hlt.arrays import TINY, Floats, Integers, lengths, masked
from hlt.config.settings import ClosureSettings, TradeoffSettings
from hlt.config.values import Closure
from hlt.errors import HltError, Refusal, collect_warnings, warn
from hlt.fitting.parities import fit_parity_sizes
from hlt.fitting.slices import Slices
from hlt.inverse.balls import precision
from hlt.models.line_spectra import LINE_FAMILIES
from hlt.models.random_spectra import FAMILIES, SIGNED_FAMILIES, WEAK_FAMILIES, States
from hlt.montecarlo.covariance import Moments, split_covariance
from hlt.montecarlo.data import Data, MeanAndCovariance
from hlt.posterior.draws import Posterior
from hlt.recipe_names import RECIPES
from hlt.recipes.contract import Tradeoff, load_recipe
from hlt.recipes.job import Job
from hlt.recipes.preparing import in_lattice_units
from hlt.recipes.workspace import Workspace
from hlt.widths import Sigma, describe_width, is_varying

_CANDIDATES = 8
_progress = logging.getLogger("hlt.progress")


@dataclass(frozen=True)
class Trials:
    """Trials are one recipe and width on many known spectra. The tables are spectra × energies."""

    recipe: str
    sigma: Sigma
    energy: Floats
    families: list[str]
    true: Floats
    rho: Floats
    """The result is NaN where the recipe gave no number."""
    total: Floats
    sigma_rule: str = ""

    def describe_width(self) -> str:
        """Return the width at the tested energies, in a few characters."""
        return describe_width(self.sigma, self.sigma_rule)

    @property
    def pulls(self) -> Floats:
        """Return (ρ − true)/total."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self.rho - self.true) / self.total

    def summary(self, rows: Integers | slice = slice(None)) -> dict[str, float]:
        """Return how often the errors hold and how large they are, among the points with a
        number."""
        pulls, total = self.pulls[rows].ravel(), self.total[rows].ravel()
        given = ~np.isnan(pulls)
        pulls, total = (pulls[given], total[given]) if given.any() else (pulls[:1], total[:1])
        return {
            "points": int(given.sum()),
            "no_result": int((~given).sum()),
            **{
                f"within_{k}_sigma": float(np.mean(masked(np.abs(pulls) <= k, pulls)))
                for k in (1, 2, 3)
            },
            "median_pull": float(np.median(pulls)),
            "median_error": float(np.median(total)),
        }

    def table(self) -> list[dict[str, Any]]:
        """Return the rows of closure.csv: one over all spectra, then one for each family."""
        families, sigma = np.array(self.families), np.nan if is_varying(self.sigma) else self.sigma
        names = {"recipe": self.recipe, "sigma": sigma}
        return [
            names
            | {"family": family}
            | self.summary(np.flatnonzero((families == family) | (family == "all")))
            | {"sigma_label": self.describe_width()}
            for family in ("all", *dict.fromkeys(self.families))
        ]


def estimates(jobs: list[Job], settings: TradeoffSettings) -> list[tuple[Floats, Floats]]:
    """Return each job's ρ and total error, by the workflow's code but with the exact `stat`."""
    shared: dict[str, Tradeoff | Posterior] = {}
    results = []
    for job in jobs:
        name, recipe, job = job.recipe, load_recipe(job.recipe), replace(job, diagnostics=False)
        # The sampler needs no ball arithmetic, so it alone can run beside other threads.
        is_sampled = RECIPES[name] == "posterior"
        with collect_warnings(pass_on=False), nullcontext() if is_sampled else precision(53):
            try:
                if not (is_sampled and name in shared):
                    shared[name] = recipe.prepare(job, settings)
                estimate = recipe.estimate(job, shared[name])
            except Refusal:
                results.append((np.nan * job.energies, np.nan * job.energies))
                continue
        syst = recipe.syst_weight * lengths(estimate.shifts)
        total = np.hypot(job.starting_at(estimate.times[0]).stat(estimate.coefficients), syst)
        results.append((estimate.rho, masked(total, estimate.rho)))
    return results


def run_closure(jobs: list[Job], threads: int, settings: ClosureSettings) -> list[Trials]:
    """Reconstruct random spectra from mock data with this ensemble's noise, and warn if errors
    fail.

    See "The closure test" in docs/internals.md.
    """
    test, correlator = settings.closure or Closure(), jobs[0].correlator
    if correlator.element.is_exact:
        raise HltError("`closure` needs data with noise.")
    uses_matrix = correlator.operators and settings.positive and "calibrated" in settings.recipe
    if uses_matrix and correlator.is_off_diagonal:
        warn(
            "closure-of-element",
            "The closure test draws single correlators, so it leaves out `calibrated` here.",
        )
        jobs = [job for job in jobs if job.recipe != "calibrated"]
        if not jobs:
            raise HltError("Off the diagonal, `closure` needs a recipe other than `calibrated`.")
    elif uses_matrix:
        warn(
            "closure-of-element",
            "The closure test draws single correlators: it tests `calibrated` without the matrix.",
        )
    if correlator.whole:
        warn("closure-of-remainder", "The closure test draws what remains after `known` alone.")
    masses, choices = _lowest_energies(jobs[0]), in_lattice_units(settings, jobs[0].ground)
    jobs = [
        job.keep_rows(job.spread_rows(test.points))
        for job in jobs
        if load_recipe(job.recipe).has_target
    ]
    if not jobs:
        raise HltError("`closure` needs a recipe other than `backus-gilbert`.")
    errors, correlation, _ = correlator.element.covariance("full", np.arange(len(correlator.times)))
    root = errors[:, None] * np.linalg.cholesky(correlation)
    names, real = [*FAMILIES, *(WEAK_FAMILIES if settings.positive else SIGNED_FAMILIES)], jobs[0]
    names = list(LINE_FAMILIES) if correlator.line else names
    families = [names[k % len(names)] for k in range(test.spectra)]
    whole = replace(real.basis, times=tuple(correlator.times.tolist()))
    sizes = np.abs(real.mean)[None]
    if correlator.partner_sign:
        sizes = fit_parity_sizes(Slices(correlator, real.basis.times), real.floor)

    def test_one(family: str, rng: Generator) -> list[tuple[Floats, Floats, Floats]]:
        """Draw one spectrum of this family, and return each job's truth, ρ and total error."""
        energies, weights = (
            _draw_truth_on_line(family, real, rng)
            if correlator.line
            else _draw_truth(family, real, sizes[0], masses, rng)
        )
        true = whole.values(energies) @ weights
        if sizes[1:].any():
            mass = real.ground.partner_mass or masses[1] * rng.uniform(1, 2)
            others = _draw_truth(str(rng.choice([*FAMILIES])), real, sizes[1], (mass, mass), rng)
            true += whole.signs[1] * (whole.values(others[0]) @ others[1])
        mock = _simulate_measurements(true, root, real.data, rng)
        workspace = Workspace(replace(correlator.of(mock), model=None), template=real.workspace)
        outcomes = estimates([replace(job, workspace=workspace) for job in jobs], choices)
        return [
            (job.targets(energies) @ weights, *outcome)
            for job, outcome in zip(jobs, outcomes, strict=True)
        ]

    results = []
    with ThreadPoolExecutor(threads) as pool:
        generators = np.random.default_rng(test.seed).spawn(len(families))
        for done, result in enumerate(pool.map(test_one, families, generators)):
            if done % 20 == 0:
                _progress.info("closure test, %d of %d spectra", done, len(families))
            results.append(result)
    tables = np.array(results).transpose(1, 2, 0, 3)
    trials = [
        Trials(
            job.recipe,
            job.targets.sigma,
            job.energies,
            families,
            true,
            rho,
            total,
            job.targets.quantity.sigma_rule,
        )
        for job, (true, rho, total) in zip(jobs, tables, strict=True)
    ]
    for trial in trials:
        summary = trial.summary()
        if summary["within_1_sigma"] < 0.58 or summary["within_3_sigma"] < 0.96:
            warn(
                "closure-fails",
                f"In the closure test, the errors of `{trial.recipe}` at σ = "
                f"{trial.describe_width()} are too small: they hold the truth "
                f"{summary['within_1_sigma']:.0%} of the time within 1 error, "
                f"and {summary['within_3_sigma']:.0%} within 3.",
            )
    return trials


def _lowest_energies(job: Job) -> tuple[float, float]:
    """Return the range of the spectra's lowest energy. Without a plateau, the data only limit
    it."""
    if (ground := job.ground).mass is not None and not job.measured.known:
        return ground.mass, ground.mass
    used = ground.effective_times < job.basis.times[-1]
    precise = ground.effective_mass[used & (ground.effective_error < 0.25 * ground.effective_mass)]
    highest = max(float(np.min(precise if len(precise) else job.targets.sigma)), 1.1 * ground.e0)
    highest = min(highest, job.measure.e_max)
    return max(ground.e0, 0.3 * highest), highest


def _draw_truth(
    family: str, job: Job, size: Floats, masses: tuple[float, float], rng: Generator
) -> States:
    """Draw a few spectra with this ground state, and return the one whose C is most like `size`.

    Only the overall size and a power of E are adjusted. None is drawn from the prior of
    `calibrated`, so the test does not favour it.
    """
    seen = size > 3 * job.data.error[job.columns]
    seen = seen if seen.sum() > 1 else size > 0
    powers = np.linspace(-2, 3, 21)
    candidates: list[tuple[float, States]] = []
    for _ in range(_CANDIDATES):
        levels, weights = (FAMILIES | WEAK_FAMILIES | SIGNED_FAMILIES)[family](rng)
        mass = rng.uniform(*masses) if masses[0] < masses[1] else masses[0]
        inside = (levels * mass >= job.floor) & (levels * mass <= job.measure.e_max)
        levels, tilted = levels[inside], weights[inside, None] * levels[inside, None] ** powers
        ratios = np.log(
            size[seen, None] / (np.abs(job.basis.values(levels * mass)[seen] @ tilted) + TINY)
        )
        k = int(np.argmin(ratios.std(axis=0)))
        states = levels * mass, tilted[:, k] * np.exp(ratios[:, k].mean())
        candidates.append((ratios[:, k].std(), states))
    return min(candidates, key=lambda candidate: candidate[0])[1]


def _draw_truth_on_line(family: str, job: Job, rng: Generator) -> States:
    """Draw a few spectra on the whole line, and return the one whose modes are most like the data.

    Only the overall size and the scale of ω are adjusted.
    """
    candidates: list[tuple[float, States]] = []
    for _ in range(_CANDIDATES):
        shape, weights = LINE_FAMILIES[family](rng)
        for scale in np.geomspace(1 / 50, 1 / 2, 15) * job.measure.e_max:
            modes = job.basis.values(scale * shape) @ weights
            size = job.mean[0] / modes[0]
            distance = float(np.linalg.norm(size * modes - job.mean))
            candidates.append((distance, (scale * shape, size * weights)))
    return min(candidates, key=lambda candidate: candidate[0])[1]


def _simulate_measurements(true: Floats, root: Floats, like: Data, rng: Generator) -> Data:
    """Return the mean and estimated covariance of as many Gaussian measurements as `like` has.

    The mean scatters about `true`, with the covariance root·rootᵀ.
    """
    size, count = len(true), like.n_effective
    if count is None:
        scatter = np.eye(size)
    elif count <= size:
        scatter = rng.standard_normal((size, count - 1)) / np.sqrt(count - 1)
    else:
        # Bartlett's factor of a Wishart matrix: the same law, at a cost that does not grow with N.
        diagonal = np.sqrt(rng.chisquare(count - 1 - np.arange(size)))
        scatter = (np.tril(rng.standard_normal((size, size)), -1) + np.diag(diagonal)) / np.sqrt(
            count - 1
        )
    unit = np.where(like.error > 0, like.error, 1)
    estimated = root / unit[:, None] @ scatter
    error, correlation = split_covariance(estimated @ estimated.T, unit)
    mean = true + root @ rng.standard_normal(size)
    return MeanAndCovariance(Moments(mean, error, correlation), like.count, count)
