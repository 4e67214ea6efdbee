"""Synthetic Green's functions at a temperature, from the textbook formulae."""

import numpy as np

BETA = 10.0
TAU = np.linspace(0, BETA, 41)
ENERGIES, WEIGHTS = np.array([-1.6, -0.3, 0.9, 2.2]), np.array([0.15, 0.2, 0.4, 0.25])
CENTRES, SIGMA = np.array([-1.6, -0.5, 0.0, 0.9, 2.0]), 0.8
KEYS = {"energies": CENTRES, "sigma": SIGMA}


def in_tau(boundary="fermion", tau=TAU, energies=ENERGIES, weights=WEIGHTS):
    """For a boson, the weights are those of A/ω."""
    if boundary == "fermion":
        return np.exp(-np.outer(tau, energies)) @ (weights / (1 + np.exp(-BETA * energies)))
    return np.exp(-np.outer(tau, energies)) @ (weights * energies / (1 - np.exp(-BETA * energies)))


def frequencies(boundary="fermion", count=30):
    return (2 * np.arange(count) + (boundary == "fermion")) * np.pi / BETA


def at_frequencies(boundary="fermion", count=30):
    """The Fourier transform of `in_tau` by quadrature, with the sign of TRIQS."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    tau = BETA * (nodes + 1) / 2
    waves = np.exp(1j * np.outer(frequencies(boundary, count), tau))
    return -waves @ (weights * in_tau(boundary, tau)) * BETA / 2


def bins(exact, count=150, noise=1e-4, seed=0):
    """Bins whose mean has this noise on each point."""
    draws = np.random.default_rng(seed).normal(0, noise * count**0.5, (2, count, len(exact)))
    return exact + draws[0] + (1j * draws[1] if np.iscomplexobj(exact) else 0)


def smeared(weights=WEIGHTS, energies=ENERGIES):
    peaks = np.exp(-(((energies - CENTRES[:, None]) / SIGMA) ** 2) / 2)
    return peaks @ weights / (np.sqrt(2 * np.pi) * SIGMA)


def assert_holds(result, true, most_error):
    """The truth is within three errors, and those are below this share of its largest value."""
    assert (np.abs(result.rho - true) < 3 * result.total).all()
    assert np.median(result.total) < most_error * np.abs(true).max()
