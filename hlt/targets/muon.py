"""The muon's g − 2 from a vector correlator: a_μ = Σ_t W(t)·C(t), all in lattice units.

    W(t) = 4α²·w(t)·∫₀¹ dx (1 − x)·[t² − 4·sin²(Qt/2)/Q²],      Q² = m_μ²·x²/(1 − x)

This is the time-momentum representation of Bernecker and Meyer, arXiv:1107.4388. w is 1, or a
window of RBC/UKQCD, arXiv:1801.07224, which is open from t₀ to t₁:

    w(t) = Θ(t, t₀) − Θ(t, t₁),      Θ(t, t′) = (1 + tanh((t − t′)/Δ))/2,      Δ = 0.15 fm

The slices up to a cut are summed as they are. The later ones add ∫ρ·k, with k(E) = Σ W(t)·e^(−tE)
over them.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.boundaries import BOUNDARIES
from hlt.config.fields import HBAR_C_MEV_FM, split_quantity
from hlt.config.integrals import EDGE, IntegralEntry
from hlt.correlator.record import Geometry
from hlt.inverse.quadrature import gauss_rule

ALPHA = 1 / 137.035999177
MUON_MEV = 105.6583755
_BLOCK = 64
_E_FOLDS = 45
"""The sum over t ends where the lightest possible state has fallen by this many factors of e."""


def time_kernel(x: Floats) -> Floats:
    """Return m_μ²·W/(4α²) without a window, at x = m_μ·t. The integral runs over q = Q/m_μ."""
    q, dq = gauss_rule(np.r_[0, np.geomspace(1e-3, 1e4, 44)], 8)
    root = np.sqrt(q * q + 4)
    weights = 32 / (root * (root + q) ** 4) * dq
    half = x[:, None] * q / 2
    # 1 − sinc², by its series where the two would cancel.
    small = half**2 / 3 * (1 - 2 * half**2 / 15 + half**4 / 105)
    return x**2 * (np.where(half < 0.02, small, 1 - np.sinc(half / math.pi) ** 2) @ weights)


@dataclass(frozen=True)
class Window:
    """A window holds the weights W(t) of g − 2, or of one of its parts, on one lattice."""

    entry: IntegralEntry
    spacing: float
    """The lattice spacing is in fm."""
    geometry: Geometry
    floor: float
    """No state lies below this."""
    free: Floats | None = None
    """If given, this is the free lattice correlator from t = 0, whose artefacts are divided out."""

    @cached_property
    def weights(self) -> Floats:
        """Return W(t) from t = 0 on, as far as a state at `floor` needs."""
        reach = max(_E_FOLDS / self.floor, self.geometry.times[-1] + 3)
        weights = self._weigh(np.arange(math.ceil(reach / _BLOCK) * _BLOCK, dtype=float))
        return weights if self.free is None else weights * self._compare_free_theories(self.free)

    @property
    def _edge(self) -> float:
        return split_quantity(self.entry.edge or EDGE)[0]

    def _weigh(self, t: Floats) -> Floats:
        """Return W(t) at any times, in lattice units."""
        from scipy.special import expit

        mass, (opens, closes) = MUON_MEV * self.spacing / HBAR_C_MEV_FM, self.entry.ends

        def step(at: float, sign: int) -> Floats:
            """Return Θ(t, at) for the sign 1, and 1 − Θ for the sign −1."""
            return expit(sign * 2 * (t * self.spacing - at) / self._edge)

        window = np.ones(len(t)) if opens is None else step(opens, 1)
        if closes is not None:
            window = step(closes, -1) - (0 if opens is None else step(opens, -1))
        return 4 * ALPHA**2 / mass**2 * time_kernel(mass * t) * window

    def _compare_free_theories(self, free: Floats) -> float:
        """Return ∫ dt W(t)/(2π²t³), over Σ W(t)·C_free(t) (Kuberski et al., arXiv:2401.11895).

        Beyond the last slice of the file, the free correlator is taken as that of the continuum.
        """
        last = math.ceil(((self.entry.ends[1] or 0) + 12 * self._edge) / self.spacing)
        nodes, widths = gauss_rule(np.linspace(0, last, 4 * last + 1), 8)
        t = np.arange(1.0, last + 1)
        lattice = np.r_[free[1 : last + 1], 1 / (2 * math.pi**2 * t[len(free) - 1 :] ** 3)]
        return (
            widths @ (self._weigh(nodes) / (2 * math.pi**2 * nodes**3)) / (self._weigh(t) @ lattice)
        )

    def early(self, cuts: Integers) -> Floats:
        """Return the factors of the slices that are summed, from t = 0, with a row for each cut.

        An oscillating part is summed too, and nearly cancels in that sum if its end is soft.
        """
        distance = np.asarray(cuts)[:, None] - np.arange(self.geometry.times[-1] + 1)
        shares = (
            np.clip((2 * distance + 1) / 4, 0, 1) if self.geometry.partner_sign else distance >= 0
        )
        return shares * self.weights[: distance.shape[1]]

    def tail(self, cuts: Integers, energies: Floats, of_partners: bool = False) -> Floats:
        """Return k(E), with a row for each cut. It also takes the early slices' periodic image out.

        For the partners of a staggered correlator, each slice has their sign ±(−1)^t.
        """
        weights, early = self.weights, self.early(cuts)
        t, energies = np.arange(count := early.shape[1])[:, None], np.maximum(energies, self.floor)
        if of_partners:
            signs = self.geometry.partner_sign * (-1) ** np.arange(len(weights))
            weights, early = weights * signs, early * signs[:count]
        kernel = (weights[:count] - early) @ np.exp(-t * energies)
        if BOUNDARIES[self.geometry.boundary].mirror:
            kernel -= early @ np.exp(-(self.geometry.time_extent - t) * energies)
        # e^(−tE) is a product of that within a block and that of the block's start.
        blocks = np.pad(weights[count:], (0, count)).reshape(-1, _BLOCK)
        within = blocks @ np.exp(-np.arange(_BLOCK)[:, None] * energies)
        starts = count + _BLOCK * np.arange(len(blocks))[:, None]
        return kernel + (within * np.exp(-starts * energies)).sum(axis=0)
