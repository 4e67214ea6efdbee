"""Synthetic correlator matrices with a known spectrum.

The noise follows Lepage's argument, and what HPQCD's η_b matrix shows: in every entry it falls no
faster than the ground state, it is correlated in time and between entries, and it is larger for the
combinations that cancel the ground state.
"""

from typing import NamedTuple

import numpy as np

from hlt.inverse.basis import Basis


class Truth(NamedTuple):
    energies: np.ndarray
    overlaps: np.ndarray
    """States × operators."""

    def matrix(self, boundary, extent):
        functions = Basis(boundary, tuple(range(extent)), extent).values(self.energies)
        return np.einsum("tn,ni,nj->tij", functions, self.overlaps, self.overlaps)

    def smeared(self, centres, sigma, element=(0, 0)):
        """With the Gaussian that has the area 1 above E = 0."""
        from scipy.special import ndtr

        centres = np.asarray(centres)[:, None]
        kernel = np.exp(-(((self.energies - centres) / sigma) ** 2) / 2)
        kernel /= np.sqrt(2 * np.pi) * sigma * ndtr(centres / sigma)
        return kernel @ self.overlaps[:, list(element)].prod(axis=1)


def with_operators(levels, weights, mass, count, rng):
    """A local operator, and smeared ones whose overlaps fall and change sign with the energy.

    Each state's overlaps also scatter about that trend, as those of other channels would.
    """
    radii = np.sort(rng.uniform(0.1, 0.9, count - 1))
    x = np.sqrt(levels - levels.min() + 0.3)[:, None]
    trend = np.cos(x * radii * np.pi * rng.uniform(0.5, 1.3, count - 1)) * np.exp(-radii * x**2 / 3)
    scatter = rng.uniform(0.1, 0.4) * rng.standard_normal(trend.shape) * np.exp(-radii * x**2 / 6)
    shapes = np.column_stack([np.ones(len(levels)), trend + scatter])
    scales = 10 ** np.r_[0, rng.uniform(-1, 1, count - 1)]
    return Truth(mass * levels, np.sqrt(weights)[:, None] * shapes * scales)


def measured(truth, boundary, extent, count, rng, noise=0.03, growth=0.0):
    """Measurements × slices × K × K. `noise` is about that of one measurement at t = 2."""
    exact, size = truth.matrix(boundary, extent), truth.overlaps.shape[1]
    t = np.arange(extent)
    distance, shares = np.abs(t[:, None] - t), rng.dirichlet([0.7, 1.5, 1.5])
    in_time = np.linalg.cholesky(
        (shares[0] + 0.003) * np.eye(extent)
        + shares[1] * np.exp(-distance / rng.uniform(1, 8))
        + shares[2] * np.exp(-((distance / rng.uniform(4, 20)) ** 2))
    )

    def gaussian(*shape):
        return np.einsum(
            "ts,ns...->nt...", in_time, rng.standard_normal((count, extent, *shape)), optimize=True
        )

    age = t if boundary == "open" else np.minimum(t, extent - t)
    decay = Basis(boundary, tuple(t), extent).values(truth.energies.min(keepdims=True))[:, 0]
    envelope = (decay / decay[2] * np.exp(growth * (age - 2)))[:, None, None]
    unit = np.sqrt(np.diag(exact[2]))
    values, vectors = np.linalg.eigh(exact[2] / unit / unit[:, None])
    root = unit[:, None] * vectors * np.sqrt(np.maximum(values, 0) + 1e-3 * values[-1])
    mixing = np.eye(size) + 0.4 * rng.standard_normal((size, size))
    left = root @ mixing / np.linalg.norm(mixing, axis=1).mean()
    field = left @ gaussian(size, size) @ left.T
    scale = gaussian(1, 1) * np.exp(growth * age)[:, None, None]
    return exact + noise * (
        exact * scale + envelope * (field + field.swapaxes(2, 3)) / 2
    ) / np.sqrt(2)


KNOWN = Truth(
    np.array([0.3, 0.62, 0.95, 1.4, 2.1]),
    np.array([[1, 0.9, 3], [0.8, -0.5, 1], [1.1, 0.2, -2], [0.9, 0.3, 0.8], [1.2, -0.1, 0.2]]),
)


def known(count=300, boundary="periodic", extent=32, seed=0):
    return measured(KNOWN, boundary, extent, count, np.random.default_rng(seed))


def with_varying_size(rows, spread, rng):
    """Each measurement times a log-normal factor of mean 1, which skews the noise as for a pion."""
    sizes = rng.lognormal(-(spread**2) / 2, spread, len(rows))
    return (rows.T * sizes).T


def close_levels(rng, operators):
    """A finite volume's tower, with gaps of 4% to 25% of the mass, under a few heavy states.

    The first operator is local, and sees all. Each of the others is built for one level, and not
    always for the lowest ones.
    """
    count, mass = operators + int(rng.integers(1, 6)), rng.uniform(0.25, 0.4)
    levels = np.r_[np.cumsum([1, *rng.uniform(0.04, 0.25, count - 1)]), rng.uniform(4, 8, 5)]
    overlaps = rng.uniform(0.1, 0.35) * rng.standard_normal((len(levels), operators))
    aims = np.sort(rng.choice(operators + 1, operators - 1, replace=False))
    overlaps[aims, np.arange(1, operators)] += 1
    overlaps[:, 0] = rng.uniform(0.2, 1, len(levels))
    return Truth(mass * levels, overlaps)


def with_parallel_states(rng, tilt):
    """Precise rows whose two highest states have the same overlaps, up to a factor and a `tilt`.

    Returns the truth, the rows, and energies and a width that cover all states.
    """
    mass, size = rng.uniform(0.15, 0.35), int(rng.integers(2, 5))
    energies = mass * np.cumprod([1, *rng.uniform(1.3, 1.7, size)])
    overlaps = rng.standard_normal((size + 1, size))
    overlaps[:, 0] = rng.uniform(0.7, 1.5, size + 1)
    overlaps[-1] = overlaps[-2] * rng.uniform(0.7, 1.4) + tilt * rng.standard_normal(size)
    truth = Truth(energies, overlaps)
    noise, growth = 10 ** rng.uniform(-2, -1), rng.uniform(0, 0.6) * mass
    rows = measured(truth, "periodic", 48, 1000, rng, noise, growth)
    centres = np.linspace(mass, 1.1 * energies[-1], 9)
    return truth, rows, {"energies": centres, "sigma": mass * rng.uniform(0.3, 0.8)}
