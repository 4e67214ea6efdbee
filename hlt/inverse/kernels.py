"""The target smearing functions Δ(E), each centred on E⋆ with a width σ.

The smeared density is ∫ dE Δ(E) ρ(E), as in Hansen, Lupo and Tantalo, arXiv:1903.06476, eq. (6).
Below, x = E − E⋆ unless stated otherwise. docs/method.md has a table of the kernels.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hlt.arrays import Floats
from hlt.errors import HltError
from hlt.widths import Sigma, as_column

Shape = Callable[[Any, Any, Any], Any]
"""A shape is a function of (E, E⋆, σ) that returns the kernel's value."""

_erfc = np.vectorize(math.erfc, otypes=[float])


@dataclass(frozen=True)
class Kernel:
    """A kernel is a smearing function Δ(E), with what the package needs to know about it."""

    name: str
    shape: Shape
    area: Callable[[Floats, Sigma], Floats] | None = None
    """Given (E⋆, σ), this returns ∫ dE Δ from 0. It is None unless that is finite and has a closed
    form."""
    series: tuple[float, ...] = ()
    """The smearing error of a smooth ρ starts with these powers of σ."""
    probe: Callable[[Floats, Sigma], Floats] = lambda centre, _: centre
    """Given (E⋆, σ), this returns the energy at which the built function Δ̄ is compared with Δ, in
    δ = 1 − Δ̄/Δ (arXiv:1903.06476, eq. (34))."""
    is_peak: bool = False
    """If true, the kernel tends to a δ function as σ → 0."""
    is_relative: bool = False
    """If true, the kernel is a function of E/E⋆, so that σ has no unit."""
    square_tail: Callable[[Floats, Sigma], Floats] | None = None
    """Given (x, σ), this returns ∫ Δ² beyond x = E − E⋆. A tail that oscillates without end needs
    it."""

    def __call__(self, energies: Floats, centres: Floats, sigma: Sigma) -> Floats:
        """Return Δ(E), with a row for each centre and a column for each energy."""
        with np.errstate(all="ignore"):
            return self.shape(energies[None, :], centres[:, None], as_column(sigma))

    def times(self, factor: float) -> "Kernel":
        """Return this kernel multiplied by a constant, under the same name."""
        shape, area, tail = self.shape, self.area, self.square_tail
        return replace(
            self,
            shape=lambda *arguments: factor * shape(*arguments),
            area=area and (lambda *arguments: factor * area(*arguments)),
            square_tail=tail and (lambda *arguments: factor**2 * tail(*arguments)),
        )


def _gaussian_full(energy: Floats, centre: Floats, sigma: Sigma) -> Floats:
    """Return exp(−(E − E⋆)²/2σ²)/(√(2π)·σ), the Gaussian of unit area on the whole line."""
    return np.exp(-0.5 * ((energy - centre) / sigma) ** 2) / (math.sqrt(2 * math.pi) * sigma)


def _gaussian_area(centre: Floats, sigma: Sigma) -> Floats:
    """Return Z, the share of a Gaussian's area at E ≥ 0 (arXiv:1903.06476, eq. (A2))."""
    return _erfc(-centre / (math.sqrt(2) * sigma)) / 2


def _gaussian(energy: Floats, centre: Floats, sigma: Sigma) -> Floats:
    """Return the Gaussian of unit area on [0, ∞) (arXiv:1903.06476, eqs. (24) and (A1))."""
    return _gaussian_full(energy, centre, sigma) / _gaussian_area(centre, sigma)


def _make_cauchy(name: str, power: int, series: tuple[float, ...]) -> Kernel:
    """Return the kernel height/(σ(1 + u²)^power), with u = (E − E⋆)/σ.

    The height gives it unit area on the whole line.
    """
    height = {1: 1, 2: 2, 3: 8 / 3}[power] / math.pi

    def shape(energy: Floats, centre: Floats, sigma: Sigma) -> Floats:
        return height / (sigma * (1 + ((energy - centre) / sigma) ** 2) ** power)

    def area(centre: Floats, sigma: Sigma) -> Floats:
        u = centre / sigma
        rational = ((power > 1) + (power > 2) * 2 / (3 * (1 + u**2))) * u / (1 + u**2)
        return 0.5 + (np.arctan(u) + rational) / math.pi

    return Kernel(name, shape, area, series, is_peak=True)


def _principal_value(energy: Floats, centre: Floats, sigma: Sigma) -> Floats:
    """Return −x/(x² + σ²) with x = E − E⋆, which tends to the principal value of 1/(E⋆ − E)."""
    return (centre - energy) / ((energy - centre) ** 2 + sigma**2)


def _make_amplitude(name: str, part: Callable[[Any], Floats]) -> Kernel:
    """Return the real or imaginary `part` of 1/(e^(x − iσ) − 1) as a kernel, with x = E − E⋆.

    That function tends to 1/(x − iσ), but falls as e^(−x) (arXiv:2306.07228).
    """

    def shape(energy: Floats, centre: Floats, sigma: Sigma) -> Floats:
        z = np.minimum(energy - centre, 700) - 1j * sigma
        return part(1 / np.expm1(z))

    probe = np.add if part is np.real else lambda centre, _: centre
    return Kernel(name, shape, series=(1, 2, 3), probe=probe)


def _transport_area(centre: Floats, sigma: Sigma) -> Floats:
    """Return the area of x/sinh(x/σ) over E ≥ 0, with x = E − E⋆.

    The area is π²σ²/2, less the tail beyond x = −E⋆.
    """
    from scipy.special import spence

    u = np.maximum(centre / sigma, 1e-15)
    tail = spence(-np.expm1(-u)) - spence(1 + np.exp(-u)) - u * np.log(np.tanh(u / 2))
    return sigma**2 * (math.pi**2 / 2 - tail)


def _transport(energy: Floats, centre: Floats, sigma: Sigma) -> Floats:
    """Return x/sinh(x/σ) with x = E − E⋆, scaled to unit area on [0, ∞)."""
    u = np.maximum(np.abs(energy - centre) / sigma, 1e-15)
    return -2 * sigma * u * np.exp(-u) / np.expm1(-2 * u) / _transport_area(centre, sigma)


def _sine_integral(x: Floats) -> Floats:
    """Return Si(x), the integral of sin(u)/u from 0 to x."""
    from scipy.special import sici

    return sici(x)[0]


def _sinc(energy: Floats, centre: Floats, sigma: Sigma) -> Floats:
    """Return sin(πx/σ)/(πx), with x = E − E⋆."""
    return np.sinc((energy - centre) / sigma) / sigma


def _sinc_area(centre: Floats, sigma: Sigma) -> Floats:
    """Return 1/2 + Si(πE⋆/σ)/π, the area of the sinc kernel over E ≥ 0."""
    return 0.5 + _sine_integral(math.pi * centre / sigma) / math.pi


def _sinc_tail(x: Floats, sigma: Sigma) -> Floats:
    """Return the integral of the sinc kernel's square, from x = E − E⋆ to ∞.

    With k = π/σ, that is [sin²(kx)/x + k·(π/2 − Si(2kx))]/π².
    """
    k = math.pi / sigma
    return (
        k * np.sin(k * x) * np.sinc(x / sigma) + k * (math.pi / 2 - _sine_integral(2 * k * x))
    ) / math.pi**2


def _logistic(y: Floats) -> Floats:
    """Return the smooth step 1/(1 + e^(−y)), without overflow."""
    return np.exp(-np.logaddexp(0, -y))


def _erf_step(y: Floats) -> Floats:
    """Return the smooth step (1 + erf(y))/2."""
    from scipy.special import erfc

    return erfc(-y) / 2


def _step(energy: Floats, centre: Floats, sigma: Sigma) -> Floats:
    """Return 1/(1 + e^((E − E⋆)/σ)), which falls from 1 to 0 around E⋆."""
    return _logistic((centre - energy) / sigma)


def _step_area(centre: Floats, sigma: Sigma) -> Floats:
    """Return σ·log(1 + e^(E⋆/σ)), the area of the step kernel over E ≥ 0."""
    return sigma * np.logaddexp(0, centre / sigma)


def _list_powers_of_sigma(order: int) -> tuple[float, ...]:
    """Return the leading powers of σ in the smearing error of y^order times a smooth step in y.

    The step's error is odd in y, so only even powers of σ occur.
    """
    return tuple(order // 2 * 2 + k for k in (2, 4, 6))


def _make_semileptonic(name: str, order: int, step: Callable[[Floats], Floats]) -> Kernel:
    """Return the kernel (E⋆ − E)^order·step((E⋆ − E)/σ) of inclusive semileptonic decays."""

    def shape(energy: Floats, centre: Floats, sigma: Sigma) -> Floats:
        return (centre - energy) ** order * step((centre - energy) / sigma)

    # Such a kernel weighs the states below E⋆, and not those at it.
    return Kernel(
        name, shape, series=_list_powers_of_sigma(order), probe=lambda centre, _: 0.8 * centre
    )


def _make_tau(name: str, transverse: bool, step: Callable[[Floats], Floats]) -> Kernel:
    """Return a kernel of inclusive τ decays, in which E⋆ is the τ's mass.

    With x = E/E⋆, the longitudinal one is (1 − x²)²·step((1 − x)/σ)/x. The transverse one has the
    further factor 1 + 2x².
    """

    def shape(energy: Floats, centre: Floats, sigma: Sigma) -> Floats:
        x = energy / centre
        return (1 + 2 * transverse * x**2) * (1 - x**2) ** 2 / x * step((1 - x) / sigma)

    return Kernel(
        name,
        shape,
        None,
        _list_powers_of_sigma(2),
        lambda centre, _: 0.6 * centre,
        is_relative=True,
    )


def _make_decay_kernels() -> Iterator[Kernel]:
    """Yield the τ and semileptonic kernels, with the logistic step and with the error function."""
    for suffix, step in (("", _logistic), ("-erf", _erf_step)):
        yield _make_tau(f"tau-longitudinal{suffix}", False, step)
        yield _make_tau(f"tau-transverse{suffix}", True, step)
        yield from (_make_semileptonic(f"semileptonic-{k}{suffix}", k, step) for k in range(5))


KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel(
            "gaussian", _gaussian, lambda centre, _: np.ones_like(centre), (2, 4, 6), is_peak=True
        ),
        Kernel("gaussian-full", _gaussian_full, _gaussian_area, (2, 4, 6), is_peak=True),
        _make_cauchy("cauchy", 1, (1, 2, 3)),
        _make_cauchy("cauchy2", 2, (2, 3, 4)),
        _make_cauchy("cauchy3", 3, (2, 4, 5)),
        Kernel("principal-value", _principal_value, series=(1, 2, 3), probe=np.add),
        _make_amplitude("amplitude-real", np.real),
        _make_amplitude("amplitude-imaginary", np.imag),
        Kernel(
            "transport", _transport, lambda centre, _: np.ones_like(centre), (2, 4, 6), is_peak=True
        ),
        Kernel("sinc", _sinc, _sinc_area, is_peak=True, square_tail=_sinc_tail),
        Kernel("step", _step, _step_area, (2, 4, 6)),
        *_make_decay_kernels(),
    )
}


SUM_NAMES = {False: "sum-of-kernels", True: "sum-of-relative-kernels"}
"""A result that adds several kernels takes one of these names. The key says whether their width has
no unit."""


def has_unitless_width(name: str) -> bool:
    """Return whether the kernel of this name is a function of E/E⋆, so that σ has no unit."""
    return KERNELS[name].is_relative if name in KERNELS else name == SUM_NAMES[True]


def width_in_energy(name: str, centres: Floats, sigma: Sigma) -> Floats:
    """Return the kernel's width as an energy at each centre: σ, or σ·E⋆ if σ has no unit."""
    return sigma * (centres if has_unitless_width(name) else np.ones(len(centres)))


def user_kernel(
    function: Shape, name: str, series: tuple[float, ...] = (), arguments: str = "E, E_star, sigma"
) -> Kernel:
    """Return a kernel made from the user's function f(E, E⋆, σ).

    The function gets an array of energies, or one at a time if it cannot take that.
    """

    def row(energies: Floats, centre: float, sigma: float) -> Floats:
        try:
            values = function(energies.copy(), centre, sigma)
        except (TypeError, ValueError):
            values = [_evaluate_at(function, energy, centre, sigma) for energy in energies.tolist()]
        if np.iscomplexobj(values) or np.shape(values) != energies.shape:
            raise TypeError("it must return one real number for each energy")
        return np.asarray(values, float)

    def shape(energies: Floats, centres: Floats, sigma: Sigma) -> Floats:
        try:
            places = np.hstack(np.broadcast_arrays(centres, sigma)).tolist()
            return np.array([row(energies[0], centre, width) for centre, width in places])
        except Exception as error:
            raise HltError(
                f"The kernel {name}({arguments}) failed: {type(error).__name__}: {error}"
            ) from error

    return Kernel(name, shape, series=series)


def _evaluate_at(function: Shape, energy: float, centre: float, sigma: float) -> float:
    """Return the user's function at one energy, or NaN if it overflows there."""
    try:
        return function(energy, centre, sigma)
    except OverflowError:
        # math.exp raises where NumPy's gives inf, as in 1/(1 + exp(x/σ)) far above E⋆.
        return math.nan
