"""Quenched, non-compact QED_L in Coulomb gauge.

The action is S = ½ Σ_x Σ_{μ<ν} F_μν(x)², with F_μν = ∂_μ A_ν − ∂_ν A_μ and forward differences.
It is Gaussian, so each configuration is one independent draw.
"""

import numpy as np
from numpy.typing import NDArray

SPACE_TIME = (0, 1, 2, 3)


def draw(time_extent: int, size: int, random: np.random.Generator) -> NDArray[np.float64]:
    """Return one A[t, x, y, z, μ], without the modes of zero spatial momentum.

    In Feynman gauge A_μ(k) is white noise over |k̂|. The transformation A_μ → A_μ − ∂_μ Λ, with
    ∇²Λ = ∇·A, then takes it to Coulomb gauge.
    """
    shape = (time_extent, size, size, size)
    momenta = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n) for n in shape), indexing="ij")
    derivative = np.exp(1j * np.stack(momenta, axis=-1)) - 1
    squares = np.abs(derivative) ** 2
    squares[:, 0, 0, 0] = np.inf  # QED_L
    field = np.fft.fftn(random.standard_normal((*shape, 4)), axes=SPACE_TIME)
    field /= np.sqrt(squares.sum(axis=-1, keepdims=True))
    divergence = (derivative.conj() * field)[..., 1:].sum(axis=-1)
    field -= derivative * (divergence / squares[..., 1:].sum(axis=-1))[..., None]
    return np.fft.ifftn(field, axes=SPACE_TIME).real
