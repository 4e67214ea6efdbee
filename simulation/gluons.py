"""The Markov chains of the SU(3) links. The action and the updates are in gluons.cpp."""

from ctypes import c_float

import numpy as np
from numpy.typing import NDArray

from simulation.compiled import CHAINS, Field, call, zeros

OVERRELAXATIONS = 3


def unit_links(time_extent: int, size: int) -> Field:
    """Return U = 1 on a lattice of `time_extent` × `size`³, both even."""
    links = zeros(time_extent, size, size, size, 4, 3, 3)
    links[..., 0, :] = np.eye(3)[..., None]
    return links


def update(links: Field, beta: float, seed: int, step: int) -> None:
    """Make one step, in place: a heat-bath sweep, and three of over-relaxation."""
    call("heat_bath_sweep", links, c_float(beta), seed, step)
    for _ in range(OVERRELAXATIONS):
        call("overrelaxation_sweep", links)


def plaquette(links: Field) -> NDArray[np.float64]:
    """Return the mean of Re tr U_μν / 3, for each chain."""
    mean = np.zeros(CHAINS)
    call("plaquette", links, mean)
    return mean
