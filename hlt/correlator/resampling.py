"""Samples of the mean correlator."""

import numpy as np

from hlt.arrays import Floats
from hlt.correlator.record import Correlator, matrix_root
from hlt.montecarlo.binning import gamma_error

_DRAWS_AT_ONCE = 2_000_000


def sample_deviations(correlator: Correlator, samples: int, seed: int) -> Floats:
    """Samples of the mean, less the mean: their scatter is its statistical error."""
    rng = np.random.default_rng(seed)
    if correlator.kind == "measurements":
        return _bootstrap(correlator.scatter - correlator.mean, samples, rng)
    if correlator.kind == "covariance":
        return _gaussian(correlator, samples, rng)
    return correlator.scatter - correlator.mean


def propagate(
    correlator: Correlator, deviations: Floats, times: tuple[int, ...], coefficients: Floats
) -> Floats:
    """g·C on each sample, less its central value.

    Stretched bins are right for each of their modes, but only roughly for a sum of modes. So the
    samples are kept near the error of g·C's own history. They may exceed it by more than they fall
    short, since the window of that history can miss a weak slow mode.
    """
    columns = correlator.columns(times)
    noise = deviations[:, columns] @ coefficients.T
    if correlator.unbinned is None:
        return noise
    own = gamma_error(correlator.unbinned[:, columns] @ coefficients.T, correlator.history)
    spread = noise.std(axis=0, ddof=1) + 1e-300
    return noise * np.clip(spread, 0.95 * own, 1.18 * own) / spread


def _bootstrap(deviations: Floats, samples: int, rng: np.random.Generator) -> Floats:
    """How often each row is drawn, times the rows: a matrix product, a block at a time."""
    count = len(deviations)
    blocks, step = [], max(1, _DRAWS_AT_ONCE // count)
    for start in range(0, samples, step):
        size = min(step, samples - start)
        draws = rng.integers(count, size=(size, count)) + count * np.arange(size)[:, None]
        times_drawn = np.bincount(draws.ravel(), minlength=size * count).reshape(size, count)
        blocks.append(times_drawn.astype(float) @ deviations)
    # The plain bootstrap's variance is (N − 1)/N of the unbiased one, which matters at small N.
    return np.vstack(blocks) / np.sqrt(count * (count - 1))


def _gaussian(correlator: Correlator, samples: int, rng: np.random.Generator) -> Floats:
    """Normal draws, made to have exactly the given covariance if there are enough of them."""
    draws = rng.standard_normal((samples, len(correlator.mean)))
    if samples > len(correlator.mean):
        draws = np.linalg.qr(draws - draws.mean(axis=0))[0] * np.sqrt(samples - 1)
    return draws @ matrix_root(correlator.correlation).T * correlator.error
