"""The integrals that have closed forms, in ball arithmetic at the current precision.

They are those of Hansen, Lupo and Tantalo, arXiv:1903.06476, appendix A, extended to a finite upper
limit `e_max`. b(t, E) is a basis function and Δ(E) a Gaussian of centre E⋆ and width σ. Unless
stated otherwise, an integral runs from E₀ to `e_max`.
"""

import math

import numpy as np
from flint import arb

from hlt.arrays import Balls, Floats
from hlt.inverse.balls import balls, erfc
from hlt.inverse.basis import Basis
from hlt.inverse.kernels import KERNELS, Kernel
from hlt.inverse.measure import Measure
from hlt.widths import Sigma


def apply_to(basis: Basis, kernel: Kernel) -> bool:
    """Return whether the closed forms apply: to plain exponentials, with a Gaussian kernel."""
    return basis.is_exponential and kernel in (KERNELS["gaussian"], KERNELS["gaussian-full"])


def gram(basis: Basis, measure: Measure) -> Balls:
    """Return the Gram matrix A_tr = ∫ dE e^(αE) b(t, E) b(r, E).

    A product of two exponentials, whose rates add up to k, gives e^(−(k−α)E₀)/(k − α), less the
    same at `e_max`. See arXiv:1903.06476, eq. (A4).
    """
    rates = balls(_list_product_rates(basis)) - measure.alpha
    integrals = np.exp(-rates * measure.e0)
    if math.isfinite(measure.e_max):
        integrals -= np.exp(-rates * measure.e_max)
    length = arb(measure.e_max) - measure.e0
    table = [length if k == 0 else value / k for k, value in zip(rates, integrals, strict=True)]
    return _sum_over_pairs(basis, np.array(table, object))


def spread(basis: Basis, centre: float) -> Balls:
    """Return Backus and Gilbert's matrix A_tr = ∫ dE (E − E⋆)² b(t, E) b(r, E), from 0 to ∞.

    A product of two exponentials, whose rates add up to k, gives 2/k³ − 2E⋆/k² + E⋆²/k. The
    definition is that of arXiv:1903.06476, eq. (17).
    """
    rates, centre = balls(_list_product_rates(basis)), arb(centre)
    return _sum_over_pairs(basis, 2 / rates**3 - (2 * centre) / rates**2 + centre**2 / rates)


def _list_product_rates(basis: Basis) -> list[int]:
    """Return the integers from 0 to the highest rate k of an e^(−kE) in b(t, E)·b(r, E)."""
    return list(range(2 * basis.rates[-1] + 1))


def _sum_over_pairs(basis: Basis, table: Balls) -> Balls:
    """Return the matrix Σ ± table[k + k'], over the rates k of b(t, E) and k' of b(r, E)."""
    signed = {1: table, -1: -table}
    first, *rest = (
        signed[sign * other_sign][np.add.outer(rates, other_rates)]
        for sign, rates in basis.terms
        for other_sign, other_rates in basis.terms
    )
    return sum(rest, first)


def gaussian_overlaps(basis: Basis, measure: Measure, centres: Floats, sigma: Sigma) -> Balls:
    """Return Z·f_t = Z ∫ dE e^(αE) Δ(E) b(t, E), with a row for each centre.

    Z·Δ is the Gaussian of unit area on the whole line. Each exponential e^(−kE) of b gives
    Z·N(k)·F(k) of arXiv:1903.06476, eqs. (A6) to (A8), without their factor 1 − λ.
    """
    table = _integrate_gaussians(
        measure, centres, _enclose(sigma), balls(-basis.rates) + measure.alpha
    )
    return basis.combine(table)


def gaussian_norms(measure: Measure, centres: Floats, sigma: Sigma) -> Balls:
    """Return Z²·A₀ = Z² ∫ dE e^(αE) Δ(E)² for each centre.

    Z·Δ is the Gaussian of unit area on the whole line. Its square is such a Gaussian of width σ/√2,
    over 2√π·σ.
    """
    width = _enclose(sigma) / arb(2).sqrt()
    moments = _integrate_gaussians(measure, centres, width, balls([measure.alpha]))[:, 0]
    return moments / (_enclose(sigma)[:, 0] * (2 * arb.pi().sqrt()))


def _enclose(sigma: Sigma) -> Balls:
    """Return the widths as a column of balls, which has one row if they are all the same."""
    return balls(np.reshape(sigma, (-1, 1)))


def _integrate_gaussians(measure: Measure, centres: Floats, width: Balls, slopes: Balls) -> Balls:
    """Return ∫ dE e^(sE)·G(E), with a row for each centre E⋆ and a column for each slope s.

    G is the Gaussian of width w and unit area on the whole line. Completing the square gives

        exp(s·E⋆ + s²w²/2)·erfc((E₀ − E⋆ − s·w²)/(√2·w))/2,

    less the same at `e_max`. Compare arXiv:1903.06476, eqs. (A7) and (A8), where s = α − k.
    """
    centre, unit = balls(centres)[:, None], 1 / (width * arb(2).sqrt())
    drift = slopes * width**2

    def above(edge: float) -> Balls:
        # erfc(−x) in place of the paper's 1 + erf(x), which cancels at large t.
        return erfc((edge - centre) * unit - drift * unit)

    inside = above(measure.e0)
    if math.isfinite(measure.e_max):
        inside -= above(measure.e_max)
    return np.exp(slopes * centre) * (np.exp(slopes * drift / 2) / 2) * inside


def normalisation(kernel: Kernel, centres: Floats, sigma: Sigma) -> Balls:
    """Return the Z by which the Gaussian of unit area on the whole line is divided.

    Z = (1 + erf(E⋆/(√2·σ)))/2 gives unit area on [0, ∞): see arXiv:1903.06476, eq. (A2). The kernel
    `gaussian-full` has Z = 1.
    """
    if kernel.name == "gaussian-full":
        return balls(np.ones_like(centres))
    return erfc(-balls(centres) / (_enclose(sigma)[:, 0] * arb(2).sqrt())) / 2
