"""Draw positive semidefinite spectra that fit a block of a correlator matrix."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hlt.arrays import Floats
from hlt.fitting.block import Block
from hlt.fitting.positive import PoorFit
from hlt.montecarlo.entry_noise import weighted
from hlt.posterior.hamiltonian import (
    CENTRE,
    SHAPE,
    SHARING,
    SWITCH,
    VECTOR,
    Target,
    differentiate_residual,
    run_trajectories,
)
from hlt.posterior.parts import PositivePosterior, has_converged
from hlt.posterior.prior import SHAPES, Grid

_CHAINS = 8
_DRAWS = 150
"""Each chain gives this many draws."""
_LEAPS = 350
"""A trajectory has this many leapfrog steps."""
_STAGES = 12
_AT_EACH_STAGE = 12
_THINNEST = (150, 600)
"""The limit on the stiffness lies in this range. The stiffness is how many errors the data move in
one unit of the motion."""
_PARTS_PER_E_FOLD = 6.6
"""A state has this many parts for each factor e in energy, and half of them are on."""
_SIZE = 0.25
"""A part has this mean share of each operator's correlator on the first slice."""
_LOWEST_P = 1e-5


@dataclass(frozen=True)
class _Likelihood:
    """This is the likelihood of a block's entries, for spectra from `floor` to `top` in energy."""

    block: Block
    floor: float
    top: float

    @cached_property
    def _sizes(self) -> Floats:
        """Return about the most that a spectrum can add to each slice.

        That is the largest eigenvalue of the block there, plus its smallest error.
        """
        block, vectors = self.block, self.block.vectors
        largest = [
            np.linalg.eigvalsh(vectors.conj().T @ block.pencil.mean(t) @ vectors)[-1]
            for t in block.times
        ]
        return np.maximum(largest, 0) + block.data.error.reshape(len(largest), -1).min(axis=1)

    @cached_property
    def grid(self) -> Grid:
        """Return energies that are fine enough for the rate at which the block falls with t."""
        times = self.block.times
        rate = math.log(self._sizes[0] / self._sizes.min()) / (times[-1] - times[0])
        return Grid.between(self.floor, self.top, rate * times[-1])

    @cached_property
    def _functions(self) -> Floats:
        """Return b(t, E), with a row for each slice and a column for each energy of the grid."""
        return self.block.pencil.correlator.basis(*self.block.times).values(self.grid.energies)

    @cached_property
    def first(self) -> Floats:
        """Return the function of E that a part is divided by, to make its size a share of the data.

        Parts are measured on the first slice, and those below the ground state on the last.
        """
        early, late = self._functions[[0, -1]] / self._sizes[[0, -1], None]
        return (early + 0.1 * late) / _SIZE

    def reduce_to_target(self) -> tuple[Target, Floats, Floats]:
        """Return the sampler's target, in the directions in which a spectrum can change the data.

        Also return the matrix by which each measurement moves the data in those directions, and the
        covariance that the data really have in them.
        """
        block, slices = self.block, len(self.block.times)
        noise = weighted(block.data, slices)
        table = self.grid.tabulate(self._functions.T, self.first)
        whitening = noise.whitening.reshape(-1, slices, len(block.entries)).swapaxes(1, 2)
        # The few functions of time that any entry can tell apart.
        metric = np.array(np.linalg.qr(whitening.reshape(-1, slices) * self._sizes, mode="r"))
        table = table / self._sizes @ metric.T
        _, singular, axes = np.linalg.svd(table[0, ::3], full_matrices=False)
        rank = max(int((singular > 0.3).sum()), 2)
        axes, scale = axes[:rank], singular[:rank]
        design = whitening * self._sizes @ np.linalg.solve(metric, axes.T) * scale
        design = design.reshape(len(design), -1)
        left, singular, _ = np.linalg.svd(design, full_matrices=False)
        kept = left[:, singular > 0.3].T
        speeds = np.r_[0.3 / self.grid.step, 2, np.ones(1 + block.vectors.shape[1])]
        kept = kept / max(np.linalg.norm(noise.held_out @ kept.T) / math.sqrt(len(kept)), 1)
        target = Target(table @ axes.T / scale, kept @ design, kept @ noise.data, speeds)
        held_out = noise.held_out @ kept.T
        return target, kept @ noise.influence, held_out.T @ held_out


class _Chains:
    """These are the Hamiltonian chains, with the present state and step size of each.

    The seeds are fixed: the draws are part of the estimator.
    """

    def __init__(self, exact: Target, grid: Grid) -> None:
        self.exact, self.target, self._rng = exact, exact, np.random.default_rng(0)
        parts = int(np.clip(_PARTS_PER_E_FOLD * grid.step * grid.points, 16, 48))
        self.states = self._rng.standard_normal((_CHAINS, parts, len(exact.speeds)))
        self.states[..., CENTRE] = self._rng.uniform(0, grid.points - 1, (_CHAINS, parts))
        self.steps = np.full(_CHAINS, 0.02)

    def run(self, leaps: int, count: int, adapt: bool = False) -> tuple[Floats, Floats]:
        """Advance each chain by `count` trajectories, and return their states and residuals."""
        seeds = self._rng.integers(2**31, size=_CHAINS).tolist()
        runs = [
            run_trajectories(self.target, state, step, leaps, count, adapt, seed)
            for state, step, seed in zip(self.states, self.steps, seeds, strict=True)
        ]
        states, residuals, self.steps = (np.array(by_chain) for by_chain in zip(*runs, strict=True))
        self.states = states[:, -1].copy()
        return states, residuals

    def soften(self, beta: float) -> None:
        """Multiply χ² by β, and widen the errors along which the present states are too stiff.

        As for one correlator, the states absorb that widening, and the posterior takes it back.
        """
        exact = self.exact
        slopes = np.vstack([differentiate_residual(exact, state) for state in self.states])
        stiffness, axes = np.linalg.eigh(slopes.T @ slopes / _CHAINS)
        # What the widening does at second order grows as √stiffness/limit².
        limit = float(np.clip(8 * stiffness[-1] ** 0.25, *_THINNEST)) * beta**0.15
        self.axes, self.softening = axes.T, np.sqrt(np.maximum(stiffness / limit**2, 1 / beta))
        scaled = self.axes / self.softening[:, None]
        self.target = exact._replace(design=scaled @ exact.design, data=scaled @ exact.data)
        self.steps = np.minimum(self.steps, 0.8 / limit)

    def cool(self) -> float:
        """Raise the β that multiplies χ² to 1 in stages, and return the best chain's χ².

        A chain that is stuck far above the best takes over the state of one that is not.
        """
        hottest = min(300 / float(self.exact.data @ self.exact.data), 0.01)
        for beta in [*np.geomspace(hottest, 1, _STAGES), 1, 1]:
            self.soften(beta)
            residuals = self.run(_LEAPS // 2, _AT_EACH_STAGE, adapt=True)[1]
            chi2 = (residuals[:, _AT_EACH_STAGE // 2 :] ** 2).sum(axis=2).mean(axis=1)
            is_stuck = (chi2 > chi2.min() + 25) & (beta > 0.05)
            donors = np.resize(np.flatnonzero(~is_stuck), is_stuck.sum())
            self.states[is_stuck], self.steps[is_stuck] = self.states[donors], self.steps[donors]
        self.steps[:] = np.median(self.steps)
        return float(chi2.min())


def sample_matrices(block: Block, floor: float, top: float) -> PositivePosterior:
    """Draw positive semidefinite spectra from `floor` to `top` in energy that fit the block.

    The `parts` of the result are those of the element uᵀC(t)v. Raise `PoorFit` if no such spectrum
    fits.
    """
    from scipy.special import chdtrc

    likelihood = _Likelihood(block, floor, top)
    (exact, influence, covariance), grid = likelihood.reduce_to_target(), likelihood.grid
    chains = _Chains(exact, grid)
    if chdtrc(len(exact.data), chi2 := chains.cool()) < _LOWEST_P:
        raise PoorFit(f"χ² = {chi2:.3g} for {len(exact.data)} from t = {block.times[0]}")
    states, residuals = chains.run(_LEAPS, _DRAWS)
    posterior = PositivePosterior(
        times=np.array(block.times),
        floor=floor,
        step=grid.step,
        points=grid.points,
        first=likelihood.first,
        **_collect_parts(states, block.element),
        fits=-residuals,
        whitening=chains.axes @ influence,
        softening=chains.softening,
        covariance=chains.axes @ covariance @ chains.axes.T,
        entries=block.entries,
        operators=block.vectors,
    )
    if has_converged(posterior):
        return posterior
    # The run so far becomes the first half, at every second draw.
    states, residuals = (
        np.concatenate([old[:, 1::2], new], axis=1)
        for old, new in zip((states, residuals), chains.run(3 * _LEAPS, _DRAWS // 2), strict=True)
    )
    return replace(posterior, **_collect_parts(states, block.element), fits=-residuals)


def _collect_parts(states: Floats, element: Floats) -> dict[str, Any]:
    """Return the `parts` and `vectors` of a `PositivePosterior`, from the chains' states.

    Only parts that are on count. A blend of two shapes becomes two parts. Each part's fraction is
    (u·z)(v·z), for its vector z and the two rows u and v of `element`.
    """
    flat = states.reshape(-1, *states.shape[2:])
    draws, places = np.nonzero(flat[..., SWITCH] > 0)
    on = flat[draws, places]
    on[:, VECTOR:] = flat[draws, places - places % SHARING, VECTOR:]
    lower = np.clip(on[:, SHAPE], 0, SHAPES - 2).astype(int)
    y = np.maximum(on[:, SHAPE], 0) - lower
    blend = y * y * (3 - 2 * y)
    shares = np.r_[1 - blend, blend]
    on, draws, shapes = np.tile(on, (2, 1)), np.tile(draws, 2), np.r_[lower, lower + 1]
    z = np.sqrt(np.maximum(shares, 0))[:, None] * on[:, [SWITCH]] * on[:, VECTOR:]
    parts = np.column_stack([on[:, CENTRE], (z @ element.T).prod(axis=1), shapes, draws])
    return {"parts": parts[shares > 0], "vectors": z[shares > 0]}
