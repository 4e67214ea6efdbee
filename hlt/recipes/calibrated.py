"""For ρ ≥ 0: estimate the bias from positive fits, subtract it, and quote what is left.

The bias of any g is ∫ρ·(Δ̄ − Δ). It is evaluated on many positive spectra that fit resampled
data. Its mean over the fits is subtracted from g·C, and its variance, with a margin, is the
systematic error. λ makes the total error least.
"""

from dataclasses import dataclass, replace

import numpy as np

from hlt.arrays import Floats
from hlt.config.settings import TradeoffSettings
from hlt.errors import Refusal, warn
from hlt.recipes.job import Conventions, Fit, Job, Tradeoff, measure_fit
from hlt.recipes.positive_fits import PositiveFitter, later_jobs, require_fast_decay
from hlt.statistics.banded import banded_correlation, error_inflation
from hlt.statistics.correlator import matrix_root
from hlt.statistics.positive import LOWEST_P, fit_positive, p_value
from hlt.statistics.slices import Slices

CONVENTIONS = Conventions("mean", "banded", area_constraint=False)

_RESAMPLES = 40
# These two were tuned for coverage on the tuning families of benchmarks/coverage.py.
_SHARP_SHARE = 0.25
_MARGIN = 1.4
_FLAT = 1.01
_TRADEOFFS = np.geomspace(1e-12, 1e12, 97)


@dataclass(frozen=True)
class _Fits:
    first_slice: int
    energies: Floats
    weights: Floats
    """A row for each fit."""
    shares: Floats
    inflation: float
    root: Floats
    """A matrix F with FFᵀ the covariance of the mean."""
    note: str


def _fits(job: Job) -> _Fits:
    """Positive fits from the first slice that allows one."""
    rejected = []
    for attempt in later_jobs(job):
        require_fast_decay(attempt.targets, attempt.basis, attempt.measure)
        correlator, columns = job.correlator, job.correlator.columns(attempt.basis.times)
        errors, sample = correlator.error[columns], correlator.correlation[np.ix_(columns, columns)]
        banded, order = banded_correlation(sample, correlator.draws)
        inflation = error_inflation(order, correlator.draws)
        decorrelate = np.linalg.inv(np.linalg.cholesky(banded))
        fitter = PositiveFitter(attempt, decorrelate / errors)
        # The band only sets the weights. The noise itself keeps all its correlations.
        root = matrix_root(sample)
        whitened = inflation * decorrelate @ root
        chi2, first = fitter.central[1], attempt.basis.times[0]
        chance = p_value(chi2, whitened)
        if correlator.honest is not correlator:
            chance = fit_positive(Slices(correlator, attempt.basis.times), job.measure.e0).p_value
        if chance > LOWEST_P:
            break
        rejected.append(f"χ² = {chi2:.3g} for {len(columns)} slices from t = {first}")
    else:
        raise Refusal(
            f"No positive spectrum above E₀ fits the data: {rejected[0]}, and {rejected[-1]}. "
            "For a ρ of both signs use `stability` or `bayes`; otherwise check `e0`, `times`, "
            "`time_extent`, `bin` and the sign (`factor`)."
        )
    # A fixed seed: these draws are part of the estimator, like the nodes of a quadrature.
    rng = np.random.default_rng(0)
    draws = rng.standard_normal((_RESAMPLES // 2, len(columns)))
    sharp, smooth = fitter.sharp_and_smooth(np.vstack([draws, -draws]) @ whitened.T, rng)
    note = (
        f"No positive spectrum fits the first slices ({rejected[0]}), as is usual for lattice "
        f"artefacts. This recipe starts from t = {first}: start `times` there for all."
        if rejected
        else ""
    )
    shares = np.repeat([_SHARP_SHARE, 1 - _SHARP_SHARE], _RESAMPLES) / _RESAMPLES
    weights = np.vstack([sharp, smooth])
    return _Fits(first, fitter.energies, weights, shares, inflation, errors[:, None] * root, note)


def _own_conventions(job: Job) -> Job:
    """The error only holds with the covariance of the mean, whatever the other recipes use."""
    return replace(job, of=CONVENTIONS.of, form=CONVENTIONS.form)


def choose(job: Job, settings: TradeoffSettings) -> Tradeoff:
    job.require_noise()
    job = _own_conventions(job)
    job.space()  # Refuses slices without noise, before they are divided by.
    fits = _fits(job)
    if fits.note:
        warn(fits.note)
    job = job.starting_at(fits.first_slice)
    problem = job.problem()
    modes = problem.space.mode_coefficients
    components = problem.filter(np.outer(_TRADEOFFS, np.ones(len(job.energies)))).components
    fitted = modes.T @ job.basis.values(fits.energies) @ fits.weights.T
    bias = components @ fitted - job.targets(fits.energies) @ fits.weights.T
    noise = components @ (modes.T @ fits.root)
    mean_bias = bias @ fits.shares
    spread = (bias - mean_bias[..., None]) * np.sqrt(_MARGIN * fits.shares)
    stat, syst = np.linalg.norm(noise, axis=-1), np.linalg.norm(spread, axis=-1)
    total = np.hypot(fits.inflation * stat, syst)

    # The minimum is flat. Its side of small λ leans more on the data and less on the fits.
    best = np.argmax(total <= _FLAT * total.min(axis=0), axis=0), np.arange(len(job.energies))
    shifts = spread[best], noise[best] * np.sqrt(fits.inflation**2 - 1)
    tradeoff, shown = _TRADEOFFS[best[0]], job.shown(_TRADEOFFS[best[0]])
    details = {
        "first_slice": np.array([fits.first_slice]),
        "bias": mean_bias[best],
        "bias_shifts": np.hstack(shifts).T,
        "calibration_energy": job.energies[shown],
        "calibration_tradeoff": _TRADEOFFS,
        "calibration_curve": np.stack([stat, syst, total])[:, :, shown],
    }
    return Tradeoff(tradeoff, details)


def reconstruct(job: Job, tradeoff: Tradeoff) -> Fit:
    job = _own_conventions(job).starting_at(int(tradeoff.details["first_slice"][0]))
    fit, _ = measure_fit(job, job.problem(), tradeoff.values)
    return replace(
        fit, rho=fit.rho - tradeoff.details["bias"], shifts=tradeoff.details["bias_shifts"]
    )
