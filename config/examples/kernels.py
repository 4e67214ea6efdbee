"""A kernel of one's own: any function of (E, E⋆, σ) in lattice units."""

import numpy as np


def phase_space(energy: np.ndarray, e_star: float, sigma: float) -> np.ndarray:
    """(E⋆ − E)² below E⋆, cut off by a smooth step."""
    step = (1 - np.tanh((energy - e_star) / (2 * sigma))) / 2
    return (e_star - energy) ** 2 * step
