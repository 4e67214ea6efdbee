"""Linear fits of several models, averaged by Akaike's criterion, at many energies at once."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hlt.arrays import TINY, Flags, Floats
from hlt.fitting.model_weights import model_weights
from hlt.results.budget import entry_of
from hlt.results.propagation import stack_samples
from hlt.results.record import Result

POOR_FIT = 0.01
"""A fit is flagged as poor where its p-value is below this."""


class Model(NamedTuple):
    """A model is linear in its parameters p: it expects the data y = X·p."""

    design: Floats
    """The matrix X, as data × parameters, has the limit first. A column of zeros is a parameter
    that is left out. There may be one X for each energy."""
    kept: Flags
    """These flags mark the data that the model fits."""
    priors: Floats | None = None
    """Each parameter has a Gaussian prior about 0 of this width, or none where it is infinite. The
    shape is energies × parameters."""


class Fit(NamedTuple):
    """A fit is that of one model at all energies, which run along the first axis of its arrays."""

    solution: Floats
    """This matrix takes the data to the parameters."""
    parameters: Floats
    chi2: Floats
    freedom: int
    """The degrees of freedom are the number of data, less that of the parameters without a
    prior."""
    from_priors: Floats
    """The widths of the priors add this to the variance of the limit."""
    covariance: Floats
    """The parameters have this covariance, as the fit itself sees it."""
    weighted_residuals: Floats
    """These are Cov⁻¹·(y − X·p), with 0 for the data that are left out."""
    by_variables: Floats | None = None
    """If X depends on variables with errors, these are the limit's derivatives by them."""

    @property
    def p_value(self) -> Floats:
        from scipy.special import chdtrc

        return chdtrc(self.freedom, self.chi2)


class Average(NamedTuple):
    """An average is that of several fits, with the energies along the first axis."""

    weights: Floats
    """These weights take the data to the limit."""
    parameters: Floats
    chances: Floats
    """Each model has this probability, as models × energies."""
    spread: Floats
    """This error of the limit comes from the scatter between the models, and from their priors."""
    p_value: Floats


def fit_model(model: Model, values: Floats, covariance: Floats) -> Fit:
    """Minimise χ² = (y − X·p)ᵀ·Cov⁻¹·(y − X·p) + Σ (p_k/width_k)² at each energy.

    The `values` y are energies × data. An energy that lacks a value gets NaN.
    """
    kept, (points, count) = np.flatnonzero(model.kept), model.design.shape[-2:]
    used = np.flatnonzero(model.design[..., kept, :].reshape(-1, count).any(axis=0))
    block, data = covariance[:, kept[:, None], kept], values[:, kept]
    is_whole = np.isfinite(data.sum(axis=1) + block.sum(axis=(1, 2)))
    block, data = np.where(is_whole[:, None, None], block, 0), np.where(is_whole[:, None], data, 0)
    errors = np.sqrt(
        np.diagonal(block, axis1=1, axis2=2) * (1 + 1e-10) + (1e-12 * data) ** 2 + TINY
    )
    correlation = block / errors[:, None] / errors[..., None]
    correlation[:, np.arange(len(kept)), np.arange(len(kept))] = 1
    whitening = np.linalg.inv(np.linalg.cholesky(correlation)) / errors[:, None]
    design = model.design[..., kept[:, None], used]
    solution = np.zeros((len(values), count, points))
    widths = np.inf if model.priors is None else model.priors[:, used]
    # A prior is one more datum, of value 0.
    pulls = np.where(is_whole[:, None], 1 / widths, 0)[:, None] * np.eye(len(used))
    stacked = np.concatenate([whitening @ design, pulls], axis=1)
    sizes = np.abs(stacked).max(axis=1, keepdims=True)
    inverse = np.linalg.pinv(stacked / sizes) / sizes.swapaxes(1, 2)
    solution[:, used[:, None], kept] = inverse[..., : len(kept)] @ whitening
    solution[~is_whole] = np.nan
    parameters = np.einsum("epn,en->ep", solution[..., kept], data)
    residuals = np.einsum("enp,ep->en", stacked, parameters[:, used])
    residuals[:, : len(kept)] -= np.einsum("emn,en->em", whitening, data)
    free = len(used) if model.priors is None else np.isinf(widths).any(axis=0).sum()
    from_priors = (inverse[:, 0, len(kept) :] ** 2).sum(axis=1)
    parameter_covariance = np.zeros((len(values), *parameters.shape[1:] * 2))
    parameter_covariance[:, used[:, None], used] = inverse @ inverse.swapaxes(1, 2)
    chi2 = (residuals**2).sum(axis=1)
    freedom, weighted = len(kept) - int(free), np.zeros(values.shape)
    weighted[:, kept] = -np.einsum("emn,em->en", whitening, residuals[:, : len(kept)])
    return Fit(solution, parameters, chi2, freedom, from_priors, parameter_covariance, weighted)


def average_fits(fits: Sequence[Fit]) -> Average:
    """Average the fits with the probabilities P_m ∝ exp(−(χ² + 2·parameters − 2·points)/2).

    That is the Bayesian Akaike criterion of Neil and Sitison, arXiv:2208.14983. The variance of the
    limit is that of its weights on the data, plus

        spread² = Σ P_m·((limit_m − limit)² + the variance from the priors of model m).
    """
    chances = model_weights(
        np.array([fit.chi2 for fit in fits]),
        np.array([[fit.freedom] for fit in fits]),
        axis=0,
    )
    by_model = np.array([fit.parameters for fit in fits])
    parameters = np.einsum("me,mep->ep", chances, by_model)
    variances = (by_model[..., 0] - parameters[:, 0]) ** 2 + [fit.from_priors for fit in fits]
    return Average(
        weights=np.einsum("me,men->en", chances, np.array([fit.solution[:, 0] for fit in fits])),
        parameters=parameters,
        chances=chances,
        spread=np.sqrt((chances * variances).sum(axis=0)),
        p_value=(chances * [fit.p_value for fit in fits]).sum(axis=0),
    )


def tabulate_models(fits: Sequence[Fit], mean: Average, units: Floats) -> dict[str, Any]:
    """Return the fields of `LimitFits` that the fits decide. `units` divide the parameters."""
    by_model = np.array([fit.parameters for fit in fits]) / units
    covariances = (
        np.array([fit.covariance for fit in fits]) / units[..., None, :] / units[..., None]
    )
    apart = by_model - mean.parameters / units
    spread = covariances + apart[..., None] * apart[..., None, :]
    return {
        "model_parameters": by_model,
        "model_errors": np.sqrt(np.einsum("mepp->mep", covariances)),
        "model_chi2": np.array([fit.chi2 for fit in fits]),
        "model_freedom": np.array([fit.freedom for fit in fits]),
        "model_weight": mean.chances,
        "mean_parameters": mean.parameters / units,
        "mean_covariance": np.einsum("me,mepq->epq", mean.chances, spread),
    }


def _moves_the_curve(name: str, having: int, count: int) -> bool:
    """Return whether a source that `having` of `count` points have shifts them onto another
    curve."""
    fewest = {"variations": 1, "stated": 2, "scale": count, "normalisation": count}
    return having >= fewest.get(entry_of(name), count + 1)


def build_covariance(
    results: Sequence[Result],
    apart: Sequence[str] = (),
    omit: Sequence[str] = (),
    points: int | None = None,
) -> Floats:
    """Return the covariance with which a fit weights the results, as energies × results × results.

    The entries of the budget in `apart` count as independent between the results, and those in
    `omit` are left out.

    So are the sources that move the whole curve. A fit would use the points' scatter to fix them,
    which shrinks their error and pulls the limit down. If only the first results are `points` of
    the curve, the others are their variables.
    """
    samples, sources = stack_samples(results), [result.errors.systematic for result in results]
    count = points or len(results)
    scatter = np.moveaxis(samples - samples.mean(axis=0), 0, -1) if len(samples) else None
    total = np.zeros((len(results[0].rho), len(results), len(results)))
    if scatter is not None:
        total += scatter @ scatter.transpose(0, 2, 1) / (len(samples) - 1)
    for name in dict.fromkeys(n for by_name in sources for n in by_name if entry_of(n) not in omit):
        having = np.array([k for k, by_name in enumerate(sources) if name in by_name])
        if _moves_the_curve(name, int(np.count_nonzero(having < count)), count):
            continue
        rows = np.stack([sources[k][name].T for k in having], axis=1)
        block = rows @ rows.transpose(0, 2, 1)
        total[:, having[:, None], having] += (
            block * np.eye(len(having)) if entry_of(name) in apart else block
        )
    return total
