"""Quark propagators from a noisy wall, and the pseudoscalar correlators made of them."""

from ctypes import c_double, c_float

import numpy as np
from numpy.typing import NDArray

from simulation.compiled import Field, call, zeros

ITERATIONS, RESTARTS = 600, 8


def links_of_quark(links: Field, angle: NDArray[np.float64]) -> Field:
    """Return U·e^(i·angle), antiperiodic in time. `angle[t, x, y, z, μ, chain]` is qeA."""
    result = zeros(*links.shape[:-2])
    for t, (u, phase) in enumerate(zip(links, angle[..., None, None, :], strict=True)):
        cos, sin = np.cos(phase).astype(np.float32), np.sin(phase).astype(np.float32)
        result[t, ..., 0, :] = cos * u[..., 0, :] - sin * u[..., 1, :]
        result[t, ..., 1, :] = sin * u[..., 0, :] + cos * u[..., 1, :]
    result[-1, :, :, :, 0] *= -1
    return result


def wall(links: Field, time: int, random: np.random.Generator) -> Field:
    """Return η = (±1 ± i)/√2 for each spin, colour and site of one time slice."""
    source = zeros(*links.shape[:4], 4, 3)
    source[time] = random.choice([-1, 1], source.shape[1:]) / np.sqrt(2)
    return source


def overlap(a: Field, b: Field) -> NDArray[np.float64]:
    """Return Re Σ_x a(t, x)†·b(t, x), as [chain, t]."""
    products = ((x * y).reshape(-1, x.shape[-1]) for x, y in zip(a, b, strict=True))
    return np.array([product.sum(axis=0, dtype=np.float64) for product in products]).T


def solve(links: Field, kappa: float, source: Field, tolerance: float = 1e-6) -> tuple[Field, int]:
    """Return φ with |η − (1 − κH)φ| < tolerance·|η| in each chain, and the number of iterations."""
    solution, residual = zeros(*source.shape[:-2]), zeros(*source.shape[:-2])
    size, iterations = overlap(source, source).sum(axis=1), 0
    for _ in range(RESTARTS):
        call("residual", links, c_double(kappa), source, solution, residual)
        error = np.sqrt(overlap(residual, residual).sum(axis=1) / size).max()
        if error < tolerance:
            return solution, iterations
        gain = c_float(0.7 * tolerance / error)
        iterations += call("improve", links, c_float(kappa), residual, solution, gain, ITERATIONS)
    raise RuntimeError(f"The solver stopped at a residual of {error:.1e}.")


def pseudoscalar(first: Field, second: Field, kappa: float, time: int) -> NDArray[np.float64]:
    """Return C(t) = Σ_x ⟨P(t, x) P†(0)⟩ as [chain, t], for P = ψ̄₁γ₅ψ₂ and a wall at `time`.

    By γ₅-hermiticity C(t) = Σ_x tr S₁(x, 0)† S₂(x, 0), with S = 2κ(1 − κH)⁻¹. Two solutions from
    the same wall give this, averaged over the wall's sites: the one-end trick.
    """
    wall_sites = first.shape[1] ** 3
    return np.roll(overlap(first, second), -time, axis=1) * (2 * kappa) ** 2 / wall_sites
