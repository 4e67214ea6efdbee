"""Synthetic vector correlators, and their g − 2 from the kernel's form in the energy."""

from functools import cache
from typing import NamedTuple

import numpy as np
from damage import noise
from scipy.integrate import quad

HBAR_C, MUON, ALPHA = 0.1973269804, 0.1056583755, 1 / 137.035999177
"""In GeV and fm, as is all here but the rows."""


class Vector(NamedTuple):
    rows: np.ndarray
    settings: dict
    energies: np.ndarray
    weights: np.ndarray
    spacing: float

    def truth(self, opens=None, closes=None):
        """The sum over all slices of the infinite lattice, within a window."""
        t = self.spacing * np.arange(1, round(40 / self.spacing))
        window = np.ones(len(t)) if opens is None else (1 + np.tanh((t - opens) / 0.15)) / 2
        window -= 0 if closes is None else (1 + np.tanh((t - closes) / 0.15)) / 2
        correlator = np.exp(-np.outer(t / HBAR_C, self.energies)) @ self.weights
        return self.spacing / HBAR_C * (in_time(self.spacing) * window) @ correlator

    def with_two_levels(self, rng):
        """The settings with the two lowest states known, to 0.3% in energy and 2% in weight."""
        unit = self.spacing / HBAR_C
        states = np.c_[unit * self.energies[:2], unit**3 * self.weights[:2]]
        errors = states * [0.003, 0.02]
        stated = np.char.add(
            np.char.add(rng.normal(states, errors).astype(str), " ± "), errors.astype(str)
        )
        return self.settings | {"known": {"states": stated.tolist()}, "e0": None}


@cache
def in_time(spacing):
    """4α²·K(t) on the slices up to 40 fm."""
    x, w = np.polynomial.legendre.leggauss(1500)
    x, t = (x + 1) / 2, spacing * np.arange(1, round(40 / spacing))[:, None] / HBAR_C
    q = MUON * x / np.sqrt(1 - x)
    return 4 * ALPHA**2 * (t**2 - 4 * np.sin(q * t / 2) ** 2 / q**2) @ ((1 - x) * w / 2)


def in_energy(energy):
    """k(E), with a_μ = ∫ dE ρ·k."""

    def integrand(x):
        return (1 - x) / (1 + energy**2 * (1 - x) / (MUON * x) ** 2)

    return 8 * ALPHA**2 / energy**3 * quad(integrand, 0, 1, epsabs=0, epsrel=1e-11, limit=200)[0]


def two_pions(rng, pion):
    """A box's levels share out a ρ resonance. A continuum lies above them."""
    size, rho, width = (
        rng.uniform(3.8, 5) * HBAR_C / pion,
        rng.uniform(0.74, 0.85),
        rng.uniform(0.09, 0.16),
    )
    fine = np.linspace(2 * pion, 12, 6000)
    peak = 0.3 / ((1 - (fine / rho) ** 2) ** 2 + (width * fine / rho**2) ** 2)
    ratio = (1 - (2 * pion / fine) ** 2) ** 1.5 * peak
    ratio += 1.7 / (1 + np.exp((rng.uniform(1.2, 1.6) - fine) / 0.12))
    levels = 2 * np.hypot(pion, 2 * np.pi * HBAR_C / size * np.sqrt(np.arange(1, 7)))
    levels = np.r_[levels * rng.uniform(0.97, 1.01, 6), np.geomspace(1.05 * levels[-1], 11, 40)]
    nearest = np.abs(fine[:, None] - levels).argmin(axis=1)
    return levels, np.bincount(nearest, ratio * fine**2 / (12 * np.pi**2) * (fine[1] - fine[0]), 46)


def weak_two_pions(rng, pion):
    """A sharp ρ, over one two-pion state that hardly shows."""
    rho, above = rng.uniform(0.74, 0.85), np.linspace(rng.uniform(1.1, 1.5), 11, 200)
    levels = np.r_[rng.uniform(2.3 * pion, 0.8 * rho), rho, above]
    weights = np.r_[
        0.008 * 10 ** rng.uniform(-2.7, -1), 0.008, 0.014 * above**2 * (above[1] - above[0])
    ]
    return levels, weights


def draw(rng, family, fades=2.5):
    """The noise falls as e^(−m_π·t), and that of the mean reaches the signal near `fades` fm."""
    pion, spacing = rng.uniform(0.135, 0.2), float(rng.choice([0.07, 0.09, 0.11]))
    (levels, weights), extent = family(rng, pion), 2 * round(rng.uniform(3.2, 4) / spacing)
    t, unit, count = np.arange(extent // 2 + 1), spacing / HBAR_C, 1000
    exact = (
        (np.exp(-np.outer(t, unit * levels)) + np.exp(-np.outer(extent - t, unit * levels)))
        @ weights
        * unit**3
    )
    last = round(fades * rng.uniform(0.92, 1.08) / spacing)
    errors = np.hypot(0.001 * exact, exact[last] * np.exp(-pion * unit * (t - last)))
    rows = exact + errors * np.sqrt(count) * noise(rng, count, 2 * len(t))[:, : len(t)]
    settings = {"boundary": "periodic", "time_extent": extent, "lattice_spacing": f"{spacing} fm"}
    return Vector(rows, settings | {"e0": f"{2 * pion} GeV"}, levels, weights, spacing)


FAMILIES = {"two-pion levels around a ρ": two_pions, "a weak two-pion state": weak_two_pions}
