"""Does any spectrum above E₀, of either sign, describe the slices?

With no limit on its size, some ρ fits anything. So each state gets a Gaussian weight, such that
the states together may exceed the correlator 30 times before they cancel. With the singular values
s of their whitened columns and the data's components d, χ² = Σ d²/(1 + s²).
"""

import math
from dataclasses import dataclass

import numpy as np

from hlt.arrays import TINY, Floats
from hlt.fitting.slices import Slices
from hlt.inverse.basis import REACH

_CANCELLATION = 30.0
"""The states together may exceed the correlator this many times before they cancel."""
_ENERGIES = 300
_PROBES = 12
"""The p-value of one further state allows for this many tries."""


@dataclass(frozen=True)
class SignedFit:
    """This says how well some spectrum of either sign describes the slices."""

    chi2: float
    p_value: float
    roughness: float
    """This is the mean square of what no spectrum can mimic, over that which the errors predict."""
    freedom: int
    """The roughness rests on this many components."""

    @property
    def p_smooth(self) -> float:
        """Return the chance of a mean this smooth: a small one if the errors are far too large."""
        from scipy.special import chdtr

        return float(chdtr(self.freedom, self.freedom * self.roughness)) if self.freedom else 1.0


def fit_signed(slices: Slices, e0: float) -> SignedFit:
    """Test whether some spectrum above `e0`, of either sign, describes the slices.

    The p-value is the lower of two. One is that of χ² = Σ d²/(1 + s²), for the singular values s of
    the states' whitened columns and the data's components d. The other is that of one further
    state, below E₀ or growing with t. See docs/internals.md, "The test of the model".
    """
    from scipy.special import chdtrc, fdtrc, stdtr

    size = np.abs(slices.mean) + 3 * slices.errors
    # The largest size from two slices back, so that a zero of C sets no limit.
    envelope = np.maximum.accumulate(size[::-1])[::-1][np.maximum(np.arange(len(size)) - 2, 0)]

    def columns(energies: Floats) -> Floats:
        values = slices.basis.columns(energies)
        scale = (np.abs(values) / envelope[:, None]).max(axis=0)
        return slices.whitening @ (values[:, scale > 0] / scale[scale > 0])

    design = columns(_choose_energies(slices, e0, envelope))
    design *= _CANCELLATION / math.sqrt(design.shape[1])
    vectors, singular, _ = np.linalg.svd(np.asarray(np.linalg.qr(design.T, mode="r")).T)
    singular = np.pad(singular, (0, len(vectors) - len(singular)))
    damped = vectors.T / np.hypot(1, singular)[:, None]
    residual, noise = damped @ slices.data, damped @ slices.noise
    chi2, count = float(residual @ residual), len(residual)

    # Where the band misses part of the noise, the noise itself sets the scale.
    scale = slices.inflation**2 * max((noise**2).sum() / (damped**2).sum(), 1.0)
    if math.isinf(slices.freedom):
        overall = chdtrc(count, chi2 / scale)
    else:
        overall = fdtrc(count, 3 * slices.freedom, chi2 / scale / count)

    # One state below E₀, or one that grows with t, may stand out where χ² as a whole does not.
    growing = np.geomspace(0.3, 30, 8) / slices.basis.times[-1]
    outside = np.r_[-growing * (slices.correlator.boundary == "open"), np.linspace(0, 0.8 * e0, 5)]
    probes = damped @ columns(outside)
    probes /= np.linalg.norm(probes, axis=0) + TINY
    errors = np.maximum(np.linalg.norm(probes.T @ noise, axis=1), 1) * slices.inflation
    pull = np.abs(residual @ probes / errors).max(initial=0)
    single = 2 * _PROBES * stdtr(min(slices.freedom, 1e6), -pull)

    free = singular < 1
    roughness = (residual[free] ** 2).sum() / ((noise[free] ** 2).sum() + TINY)
    return SignedFit(chi2, float(min(overall, single, 1)), float(roughness), int(free.sum()))


def _choose_energies(slices: Slices, e0: float, envelope: Floats) -> Floats:
    """Return energies from `e0` up that are even in log E, with more at the low end.

    Up to the rate at which the data fall, they are so fine that the last slice is resolved.
    """
    span = slices.basis.times[-1]
    low = max(e0, 0.05 / span)
    top = max(1.3 * math.log(envelope[0] / envelope[-1]) / span, low)
    fine = np.arange(e0, top, 0.2 / span)
    return np.union1d(fine, [e0, *np.geomspace(low, low + REACH, _ENERGIES)])
