"""The target smearing functions Δ(E), each centred on E⋆ with a width σ."""

import math
from collections.abc import Callable, Iterator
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
    series: tuple[float, ...] = ()
    """The leading powers of σ in the smearing error of a smooth ρ."""
    probe: Callable[[Floats, float], Floats] = lambda centre, _: centre
    """Where δ is taken, given (E⋆, σ)."""
    is_peak: bool = False
    """Whether it tends to a δ function."""
    is_relative: bool = False
    """Whether it is a function of E/E⋆, so that σ has no unit."""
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


def _cauchy(name: str, power: int, series: tuple[float, ...]) -> Kernel:
    """c/(σ(1 + u²)^power) with u = x/σ, of unit area on the whole line."""
    height = {1: 1, 2: 2, 3: 8 / 3}[power] / math.pi

    def shape(energy: Floats, centre: Floats, sigma: float) -> Floats:
        return height / (sigma * (1 + ((energy - centre) / sigma) ** 2) ** power)

    def area(centre: Floats, sigma: float) -> Floats:
        u = centre / sigma
        rational = ((power > 1) + (power > 2) * 2 / (3 * (1 + u**2))) * u / (1 + u**2)
        return 0.5 + (np.arctan(u) + rational) / math.pi

    return Kernel(name, shape, area, series, is_peak=True)


def _principal_value(energy: Floats, centre: Floats, sigma: float) -> Floats:
    return (centre - energy) / ((energy - centre) ** 2 + sigma**2)


def _amplitude(name: str, part: Callable[[Any], Floats]) -> Kernel:
    """1/(e^(x − iσ) − 1) tends to 1/(x − iσ), but falls as e^(−x) (arXiv:2306.07228)."""

    def shape(energy: Floats, centre: Floats, sigma: float) -> Floats:
        z = np.minimum(energy - centre, 700) - 1j * sigma
        return part(1 / np.expm1(z))

    probe = np.add if part is np.real else lambda centre, _: centre
    return Kernel(name, shape, series=(1, 2, 3), probe=probe)


def _transport_area(centre: Floats, sigma: float) -> Floats:
    """Of x/sinh(x/σ) over E ≥ 0. It is π²σ²/2, less the tail beyond x = −E⋆."""
    from scipy.special import spence

    u = np.maximum(centre / sigma, 1e-15)
    tail = spence(-np.expm1(-u)) - spence(1 + np.exp(-u)) - u * np.log(np.tanh(u / 2))
    return sigma**2 * (math.pi**2 / 2 - tail)


def _transport(energy: Floats, centre: Floats, sigma: float) -> Floats:
    u = np.maximum(np.abs(energy - centre) / sigma, 1e-15)
    return -2 * sigma * u * np.exp(-u) / np.expm1(-2 * u) / _transport_area(centre, sigma)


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


def _logistic(y: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -y))


def _error_function(y: Floats) -> Floats:
    from scipy.special import erfc

    return erfc(-y) / 2


def _step(energy: Floats, centre: Floats, sigma: float) -> Floats:
    return _logistic((centre - energy) / sigma)


def _step_area(centre: Floats, sigma: float) -> Floats:
    return sigma * np.logaddexp(0, centre / sigma)


def _series_of(order: int) -> tuple[float, ...]:
    """For y^order·θ_σ(y). The step's error is odd in y, so only even powers of σ occur."""
    return tuple(order // 2 * 2 + k for k in (2, 4, 6))


def _semileptonic(name: str, order: int, step: Callable[[Floats], Floats]) -> Kernel:
    def shape(energy: Floats, centre: Floats, sigma: float) -> Floats:
        return (centre - energy) ** order * step((centre - energy) / sigma)

    # Such a kernel weighs the states below E⋆, and not those at it.
    return Kernel(name, shape, series=_series_of(order), probe=lambda centre, _: 0.8 * centre)


def _tau(name: str, transverse: bool, step: Callable[[Floats], Floats]) -> Kernel:
    def shape(energy: Floats, centre: Floats, sigma: float) -> Floats:
        x = energy / centre
        return (1 + 2 * transverse * x**2) * (1 - x**2) ** 2 / x * step((1 - x) / sigma)

    return Kernel(
        name, shape, None, _series_of(2), lambda centre, _: 0.6 * centre, is_relative=True
    )


def _decays() -> Iterator[Kernel]:
    for suffix, step in (("", _logistic), ("-erf", _error_function)):
        yield _tau(f"tau-longitudinal{suffix}", False, step)
        yield _tau(f"tau-transverse{suffix}", True, step)
        yield from (_semileptonic(f"semileptonic-{k}{suffix}", k, step) for k in range(5))


KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel(
            "gaussian", _gaussian, lambda centre, _: np.ones_like(centre), (2, 4, 6), is_peak=True
        ),
        Kernel("gaussian-full", _gaussian_full, _gaussian_area, (2, 4, 6), is_peak=True),
        _cauchy("cauchy", 1, (1, 2, 3)),
        _cauchy("cauchy2", 2, (2, 3, 4)),
        _cauchy("cauchy3", 3, (2, 4, 5)),
        Kernel("principal-value", _principal_value, series=(1, 2, 3), probe=np.add),
        _amplitude("amplitude-real", np.real),
        _amplitude("amplitude-imaginary", np.imag),
        Kernel(
            "transport", _transport, lambda centre, _: np.ones_like(centre), (2, 4, 6), is_peak=True
        ),
        Kernel("sinc", _sinc, _sinc_area, is_peak=True, square_tail=_sinc_tail),
        Kernel("step", _step, _step_area, (2, 4, 6)),
        *_decays(),
    )
}


SUM_NAMES = {False: "sum-of-kernels", True: "sum-of-relative-kernels"}
"""For a result that adds several kernels, by whether their width has no unit."""


def has_unitless_width(name: str) -> bool:
    return KERNELS[name].is_relative if name in KERNELS else name == SUM_NAMES[True]


def width_in_energy(name: str, centres: Floats, sigma: float) -> Floats:
    return sigma * (centres if has_unitless_width(name) else np.ones(len(centres)))


def user_kernel(
    function: Shape, name: str, series: tuple[float, ...] = (), arguments: str = "E, E_star, sigma"
) -> Kernel:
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
                f"The kernel {name}({arguments}) failed: {type(error).__name__}: {error}"
            ) from error

    return Kernel(name, shape, series=series)


def _at(function: Shape, energy: float, centre: float, sigma: float) -> float:
    try:
        return function(energy, centre, sigma)
    except OverflowError:
        # math.exp raises where NumPy's gives inf, as in 1/(1 + exp(x/σ)) far above E⋆.
        return math.nan
