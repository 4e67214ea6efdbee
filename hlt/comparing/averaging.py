"""Linear fits of several models, averaged by Akaike's criterion, at many energies at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hlt.arrays import Flags, Floats
from hlt.fitting.model_weights import model_weights

POOR_FIT = 0.01


class Model(NamedTuple):
    design: Floats
    """Data × parameters, the limit first. A column of zeros is a parameter that is left out."""
    kept: Flags
    """The data that it fits."""


class Fit(NamedTuple):
    """The first axis runs over the energies."""

    solution: Floats
    """Takes the data to the parameters."""
    parameters: Floats
    chi2: Floats
    points: int
    unknowns: int

    @property
    def p_value(self) -> Floats:
        from scipy.special import chdtrc

        return chdtrc(self.points - self.unknowns, self.chi2)


class Average(NamedTuple):
    weights: Floats
    """Take the data to the limit."""
    parameters: Floats
    chances: Floats
    """Of each model."""
    spread: Floats
    """What the average adds to the error that its weights carry over from the data."""
    p_value: Floats


def fit(model: Model, values: Floats, covariance: Floats) -> Fit:
    """By least squares. An energy that lacks a value gets NaN."""
    kept, used = np.flatnonzero(model.kept), np.flatnonzero(model.design[model.kept].any(axis=0))
    block, data = covariance[:, kept[:, None], kept], values[:, kept]
    is_whole = np.isfinite(data.sum(axis=1) + block.sum(axis=(1, 2)))
    block, data = np.where(is_whole[:, None, None], block, 0), np.where(is_whole[:, None], data, 0)
    errors = np.sqrt(
        np.diagonal(block, axis1=1, axis2=2) * (1 + 1e-10) + (1e-12 * data) ** 2 + 1e-300
    )
    correlation = block / errors[:, None] / errors[..., None]
    correlation[:, np.arange(len(kept)), np.arange(len(kept))] = 1
    whitening = np.linalg.inv(np.linalg.cholesky(correlation)) / errors[:, None]
    design = model.design[np.ix_(kept, used)]
    solution = np.zeros((len(values), *model.design.shape[::-1]))
    solution[:, used[:, None], kept] = np.linalg.pinv(whitening @ design) @ whitening
    solution[~is_whole] = np.nan
    parameters = np.einsum("epn,en->ep", solution[..., kept], data)
    residuals = np.einsum("emn,en->em", whitening, data - parameters[:, used] @ design.T)
    return Fit(solution, parameters, (residuals**2).sum(axis=1), len(kept), len(used))


def average(fits: Sequence[Fit], covariance: Floats) -> Average:
    """With the weights exp(−(χ² + 2·parameters − points)/2).

    The variance of the average is the mean of the models' own plus that between the models.
    """
    penalties = np.array([[2 * own.unknowns - own.points] for own in fits])
    chances = model_weights(np.array([own.chi2 for own in fits]), penalties, axis=0)
    rows, limits = (
        np.array([f.solution[:, 0] for f in fits]),
        np.array([f.parameters for f in fits]),
    )
    weights, parameters = (
        np.einsum("me,men->en", chances, rows),
        np.einsum("me,mep->ep", chances, limits),
    )
    own = np.einsum("mea,eab,meb->me", rows - weights, covariance, rows - weights, optimize=True)
    variance = (chances * (np.abs(own) + (limits[..., 0] - parameters[:, 0]) ** 2)).sum(axis=0)
    p_value = (chances * [own.p_value for own in fits]).sum(axis=0)
    return Average(weights, parameters, chances, np.sqrt(variance), p_value)
