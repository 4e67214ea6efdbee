"""The statistical error: g is found once, and applied to every sample of the correlator."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hlt.arrays import Floats, digest, largest_size, masked, shortened
from hlt.config.settings import BootstrapSettings
from hlt.correlator.record import Correlator
from hlt.montecarlo.data import Data
from hlt.recipes.contract import Method
from hlt.recipes.job import Setup
from hlt.results.record import Result


class Reconstruction(NamedTuple):
    """Results that do not have their samples yet, and those of the correlator, less its mean."""

    results: list[Result]
    deviations: Floats


def draw_samples(setup: Setup, settings: BootstrapSettings) -> Floats:
    """Return the bootstrap samples of the correlator, less its mean. All results share them."""
    return setup.measured.element.resample(settings.bootstrap.samples, settings.bootstrap.seed)


def bundle_with_samples(
    setup: Setup, estimates: list[Result], deviations: Floats, settings: BootstrapSettings
) -> Reconstruction:
    """Keep the estimates with the samples, and mark them with a name for these very samples."""
    bootstrap = settings.bootstrap
    origin = digest(setup.measured.identity, bootstrap.samples, bootstrap.seed or 0)
    marked = [replace(result, errors=replace(result.errors, origin=origin)) for result in estimates]
    return Reconstruction(marked, deviations)


def apply_to_samples(
    correlator: Correlator, reconstruction: Reconstruction, settings: BootstrapSettings
) -> list[Result]:
    """Return the results with ρ + g·δC on each sample δC of the correlator's deviation."""
    results, deviations = reconstruction
    if not len(deviations):
        return results

    def has_further_noise(method: Method) -> bool:
        """Return whether a result fluctuates in directions that the element does not have."""
        is_paired = correlator.known is not None and correlator.known.rows is not None
        return method.uses_matrix or (is_paired and method.known_slopes is not None)

    def respond(method: Method) -> Floats:
        if not has_further_noise(method):
            columns = correlator.columns(method.times)
            return correlator.element.propagate(deviations, columns, method.coefficients)
        # The same seed draws the same rows.
        series = trace_result(correlator, method)
        return series.resample(settings.bootstrap.samples, settings.bootstrap.seed)

    pairs, completed = [(result, respond(result.method)) for result in results], []
    further = [(result, noise) for result, noise in pairs if has_further_noise(result.method)]
    modes = find_sample_modes(deviations, *(noise for _, noise in further))
    names = [
        (
            *result.errors.shifts,
            result.kernel,
            result.weight,
            np.asarray(result.sigma).tolist(),
            result.energy.tolist(),
        )
        for result, _ in further
    ]
    origin = digest(results[0].errors.origin, names)
    for result, response in pairs:
        samples = result.rho + (noise := masked(response, result.rho))
        # Digits that are far below the certified accuracy would only fill the disk.
        is_noisy = np.abs(noise).max(axis=0) > 1e-3 * np.abs(result.rho)
        samples = np.where(is_noisy, shortened(samples, 36), samples)
        errors = replace(result.errors, samples=samples, modes=project(noise, modes), origin=origin)
        completed.append(replace(result, errors=errors))
    return completed


def trace_result(correlator: Correlator, method: Method) -> Data:
    """Return g·C as data, which fluctuate as the result does, with any paired known states."""
    coefficients, columns = np.nan_to_num(method.coefficients), correlator.columns(method.times)
    if method.uses_matrix:
        return correlator.applied(method.times, coefficients)
    paired, slopes = getattr(correlator.known, "rows", None), method.known_slopes
    of_states = 0 if paired is None or slopes is None else paired @ slopes.T
    return correlator.element.map(lambda rows: rows[:, columns] @ coefficients.T + of_states)


def project(noise: Floats, modes: Floats) -> Floats:
    """Return the scatter of samples along the modes, as rows R whose RᵀR is their covariance."""
    return modes.T @ (noise - noise.mean(axis=0)) / math.sqrt(len(noise) - 1)


def find_sample_modes(deviations: Floats, *further: Floats) -> Floats:
    """Return orthonormal columns that span the samples of every linear result, and `further`."""

    def standardise(samples: Floats) -> Floats:
        centred = samples - samples.mean(axis=0)
        return centred / largest_size(centred)

    modes = np.linalg.qr(standardise(deviations))[0]
    if not further:
        return modes
    left, singular, _ = np.linalg.svd(np.hstack([modes, *map(standardise, further)]), False)
    return left[:, singular > 1e-7]
