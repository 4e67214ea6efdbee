"""Set up the likelihood, start the chains, and run them until they agree."""

import math
from dataclasses import replace

import numpy as np

from hlt.arrays import Floats
from hlt.errors import warn
from hlt.fitting.positive import least_squares
from hlt.fitting.slices import Slices
from hlt.posterior.chain import FRACTION, run_chain
from hlt.posterior.draws import Posterior, has_converged
from hlt.posterior.prior import MOST_PARTS, Grid, Prior

_CHAINS = 8
_DRAWS = 250
"""Of each chain."""
_MOVES = 72
"""Between two draws of the first run."""
_WARM_UP = 50
_THINNEST = 200
_LONGER_RUNS = 2


def sample_posterior(slices: Slices, floor: float, top: float) -> Posterior:
    """The seeds are fixed: the draws are part of the estimator, like the nodes of a quadrature."""
    times, basis = slices.times, slices.correlator.basis(*slices.times)
    sizes = np.abs(slices.mean) + slices.errors
    rate = math.log(sizes[0] / sizes.min()) / (times[-1] - times[0])
    grid = Grid.between(floor, top, rate * times[-1])
    functions = basis.values(grid.energies)
    first = functions[0] / sizes[0]
    whitening = _projection(slices, functions / first) @ slices.whitening / slices.inflation
    table = grid.tabulate((whitening @ functions).T, first)
    data, rng = whitening @ slices.mean, np.random.default_rng(0)
    axes, softening = _stiff_directions(table[0, 1:-2], data, grid.step)
    whitening, data = axes @ whitening, axes @ data / softening
    table = np.ascontiguousarray(table @ axes.T / softening)

    def run(starts: list[Floats], betas: Floats, moves: int) -> tuple[Floats, Floats]:
        seeds = rng.integers(2**31, size=len(starts)).tolist()
        chains = [
            run_chain(table, grid.step, data, grid.prior, start, betas, moves, seed)
            for start, seed in zip(starts, seeds, strict=True)
        ]
        return np.array([chain[0] for chain in chains]), np.array([chain[1] for chain in chains])

    # A chain forgets its start far sooner while the valley is wide.
    cooling = np.minimum(np.geomspace(1e-2, 5, _WARM_UP), 1)
    starts = [_start(table[0, 1:-2], data + rng.standard_normal(len(data))) for _ in range(_CHAINS)]
    states, residuals = run(starts, cooling, _MOVES)
    ends = _without_stragglers(states, residuals)
    states, residuals = run(ends, np.ones(_DRAWS), _MOVES)
    posterior = Posterior(
        times=np.array(times),
        floor=floor,
        step=grid.step,
        points=grid.points,
        first=first,
        parts=_parts(states),
        fits=-residuals,
        whitening=whitening,
        softening=softening,
    )
    for longer in range(_LONGER_RUNS):
        if has_converged(posterior):
            break
        # The run so far becomes the first half, at every second draw.
        more = run(list(states[:, -1].copy()), np.ones(_DRAWS // 2), _MOVES << longer + 1)
        states, residuals = (
            np.concatenate([old[:, 1::2], new], axis=1)
            for old, new in zip((states, residuals), more, strict=True)
        )
        posterior = replace(posterior, parts=_parts(states), fits=-residuals)
    excess = (residuals**2).sum(axis=2).mean() - least_squares(table[0, 1:-2].T, data)[1]
    if excess > 20 + 3 * len(data):
        warn(
            "unconverged",
            f"The sampler stayed {excess:.0f} in χ² above the best positive fit, so its errors "
            "may be far too small. Use fewer `times`, or `bayes` or `bounds`.",
        )
    return posterior


def load_compiled() -> None:
    """Compile the chain, or load it from the cache, by a run of no moves."""
    table, start = np.zeros((1, 8, 1)), np.zeros((0, 3))
    run_chain(table, 1.0, np.zeros(1), Prior(parts=4.0), start, np.zeros(0), 0, 0)


def _projection(slices: Slices, functions: Floats) -> Floats:
    """Orthonormal rows for the directions in which states of a possible size change the data."""
    columns = slices.whitening @ functions
    peaks = np.abs(columns).max(axis=0)
    columns *= np.minimum(1, (np.linalg.norm(slices.data) + 10) / peaks)
    vectors, singular, _ = np.linalg.svd(columns[:, ::4], full_matrices=False)
    return vectors[:, : max(int((singular > 0.3).sum()), 1)].T


def _stiff_directions(columns: Floats, data: Floats, step: float) -> tuple[Floats, Floats]:
    """Axes along which the best fit's own states move the data, and how far to widen the errors.

    No chain can follow a valley that is thinner than a small share of those states. The states
    absorb such a widening without changing anything else, so `Posterior` can take it back.
    """
    centres, fractions, _ = _start(columns, data).T
    at = np.minimum(centres.astype(int), len(columns) - 2)
    slopes = (columns[at + 1] - columns[at]) / step
    moves = (
        np.vstack([columns[at], 0.3 * slopes, 0 * data]) * np.r_[fractions, fractions, 0][:, None]
    )
    _, singular, axes = np.linalg.svd(moves)
    return axes, np.maximum(np.pad(singular, (0, len(data) - len(singular))) / _THINNEST, 1)


def _start(columns: Floats, data: Floats) -> Floats:
    """The best δ functions, with neighbours on the grid joined."""
    weights, _ = least_squares(columns.T, data)
    places = np.flatnonzero(weights)
    groups = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(places) else []
    parts = [[np.average(own, weights=weights[own]), weights[own].sum(), 0] for own in groups]
    return np.array(parts[:MOST_PARTS], float).reshape(-1, 3)


def _without_stragglers(states: Floats, residuals: Floats) -> list[Floats]:
    """Each chain's last state. One that is stuck far above the others takes the best one's."""
    chi2 = (residuals[:, -10:] ** 2).sum(axis=2).mean(axis=1)
    is_stuck = chi2 > chi2.min() + 25
    # Where most are stuck, copies would only hide that from the test of convergence.
    owners = np.where(is_stuck & (is_stuck.mean() < 0.4), np.argmin(chi2), np.arange(len(chi2)))
    return [states[k, -1].copy() for k in owners]


def _parts(states: Floats) -> Floats:
    flat = states.reshape(-1, MOST_PARTS, 3)
    draws, places = np.nonzero(flat[..., FRACTION])
    return np.column_stack([flat[draws, places], draws])
