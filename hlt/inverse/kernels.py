"""The target smearing functions Δ(E), each centred on E⋆ with a width σ."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hlt.arrays import Floats
from hlt.errors import HltError

Shape = Callable[[Any, Any, float], Any]
"""A function of (E, E⋆, σ)."""

_erfc = np.vectorize(math.erfc, otypes=[float])


@dataclass(frozen=True)
class Kernel:
    """A shape, with what the rest of the package needs to know about it."""

    name: str
    shape: Shape
    area: Callable[[Floats, float], Floats] | None = None
    """∫ dE Δ from 0, given (E⋆, σ), where it is finite and has a closed form."""
    series: tuple[int, ...] = ()
    """The leading powers of σ in the smearing error of a smooth ρ."""
    probe: float = 0.0
    """δ is taken at E⋆ + probe·σ."""
    square_tail: Callable[[Floats, float], Floats] | None = None
    """∫ Δ² beyond x = E − E⋆, given (x, σ), for a tail that oscillates without end."""

    def __call__(self, energies: Floats, centres: Floats, sigma: float) -> Floats:
        """The values: a row for each centre, a column for each energy."""
        with np.errstate(all="ignore"):
            return self.shape(energies[None, :], centres[:, None], sigma)


def _gaussian_full(energy: Floats, centre: Floats, sigma: float) -> Floats:
    return np.exp(-0.5 * ((energy - centre) / sigma) ** 2) / (math.sqrt(2 * math.pi) * sigma)


def _gaussian_area(centre: Floats, sigma: float) -> Floats:
    return _erfc(-centre / (math.sqrt(2) * sigma)) / 2


def _gaussian(energy: Floats, centre: Floats, sigma: float) -> Floats:
    return _gaussian_full(energy, centre, sigma) / _gaussian_area(centre, sigma)


def _cauchy(name: str, power: int, series: tuple[int, ...]) -> Kernel:
    """c/(σ(1 + u²)^power) with u = x/σ, of unit area on the whole line."""
    height = {1: 1, 2: 2, 3: 8 / 3}[power] / math.pi

    def shape(energy: Floats, centre: Floats, sigma: float) -> Floats:
        return height / (sigma * (1 + ((energy - centre) / sigma) ** 2) ** power)

    def area(centre: Floats, sigma: float) -> Floats:
        u = centre / sigma
        rational = ((power > 1) + (power > 2) * 2 / (3 * (1 + u**2))) * u / (1 + u**2)
        return 0.5 + (np.arctan(u) + rational) / math.pi

    return Kernel(name, shape, area, series)


def _principal_value(energy: Floats, centre: Floats, sigma: float) -> Floats:
    return (centre - energy) / ((energy - centre) ** 2 + sigma**2)


def _sine_integral(x: Floats) -> Floats:
    from scipy.special import sici

    return sici(x)[0]


def _sinc(energy: Floats, centre: Floats, sigma: float) -> Floats:
    return np.sinc((energy - centre) / sigma) / sigma


def _sinc_area(centre: Floats, sigma: float) -> Floats:
    return 0.5 + _sine_integral(math.pi * centre / sigma) / math.pi


def _sinc_tail(x: Floats, sigma: float) -> Floats:
    k = math.pi / sigma
    return (
        k * np.sin(k * x) * np.sinc(x / sigma) + k * (math.pi / 2 - _sine_integral(2 * k * x))
    ) / math.pi**2


def _step(energy: Floats, centre: Floats, sigma: float) -> Floats:
    return np.exp(-np.logaddexp(0, (energy - centre) / sigma))


def _step_area(centre: Floats, sigma: float) -> Floats:
    return sigma * np.logaddexp(0, centre / sigma)


KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel("gaussian", _gaussian, lambda centre, _: np.ones_like(centre), (2, 4, 6)),
        Kernel("gaussian-full", _gaussian_full, _gaussian_area, (2, 4, 6)),
        _cauchy("cauchy", 1, (1, 2, 3)),
        _cauchy("cauchy2", 2, (2, 3, 4)),
        _cauchy("cauchy3", 3, (2, 4, 5)),
        Kernel("principal-value", _principal_value, series=(1, 2, 3), probe=1.0),
        Kernel("sinc", _sinc, _sinc_area, square_tail=_sinc_tail),
        Kernel("step", _step, _step_area, (2, 4, 6)),
    )
}


def user_kernel(function: Shape, name: str) -> Kernel:
    """Wrap f(E, E⋆, σ). It gets an array of energies, or one at a time if it cannot take that."""

    def row(energies: Floats, centre: float, sigma: float) -> Floats:
        try:
            values = function(energies.copy(), centre, sigma)
        except (TypeError, ValueError):
            values = [_at(function, energy, centre, sigma) for energy in energies.tolist()]
        if np.iscomplexobj(values) or np.shape(values) != energies.shape:
            raise TypeError("it must return one real number for each energy")
        return np.asarray(values, float)

    def shape(energies: Floats, centres: Floats, sigma: float) -> Floats:
        try:
            return np.array([row(energies[0], float(centre), sigma) for centre in centres[:, 0]])
        except Exception as error:
            raise HltError(
                f"The kernel {name}(E, E_star, sigma) failed: {type(error).__name__}: {error}"
            ) from error

    return Kernel(name, shape)


def _at(function: Shape, energy: float, centre: float, sigma: float) -> float:
    try:
        return function(energy, centre, sigma)
    except OverflowError:
        # math.exp raises where NumPy's gives inf, as in 1/(1 + exp(x/σ)) far above E⋆.
        return math.nan
