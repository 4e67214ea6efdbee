"""Set up the likelihood, start the chains, and run them until they agree."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hlt.arrays import Floats
from hlt.errors import warn
from hlt.fitting.positive import least_squares
from hlt.fitting.slices import Slices
from hlt.posterior.chain import FRACTION, SHAPE, run_chain
from hlt.posterior.parts import PositivePosterior, has_converged
from hlt.posterior.prior import CROWDED_SHARE, MOST_PARTS, SHAPES, Grid, Prior

_CHAINS = 8
_DRAWS = 250
"""Each chain gives this many draws."""
_MOVES = 72, 56
"""The first run makes this many moves between two draws, with one parity and with two. With two, a
move costs three times as much."""
_WARM_UP = 50
_THINNEST = 200
"""Errors are widened until the best fit's states move the data by at most this many errors."""
_LONGER_RUNS = 2


def sample_posterior(slices: Slices, floor: float, top: float) -> PositivePosterior:
    """Draw positive spectra from `floor` to `top` in energy that fit the slices.

    The chains start near the best fit, warm up, and run longer if they disagree. The seeds are
    fixed: the draws are part of the estimator, like the nodes of a quadrature. docs/method.md,
    "The recipe `calibrated`", states the prior and the likelihood.
    """
    times, basis = slices.times, slices.correlator.basis(*slices.times)
    sizes = np.abs(slices.mean) + slices.errors
    if basis.first_positive > times[0]:
        # The two parities cancel on the first slice, so their size there is taken from the next.
        sizes[0] = max(sizes[0], sizes[1] * math.sqrt(sizes[1] / sizes[min(3, len(sizes) - 1)]))
    rate = math.log(sizes[0] / sizes.min()) / (times[-1] - times[0])
    grid = Grid.between(floor, top, rate * times[-1], basis.grid_offset)
    copies = np.hsplit(basis.columns(grid.energies), len(basis.signs))
    crowded, sparse = grid.priors(len(copies))
    first = copies[0][0] / sizes[0]
    visible = _find_visible_directions(
        slices, np.hstack([functions / first for functions in copies])
    )
    whitening = visible @ slices.whitening / slices.inflation
    table = np.vstack([grid.tabulate((whitening @ functions).T, first) for functions in copies])
    data, rng = whitening @ slices.mean, np.random.default_rng(0)
    axes, softening = _find_stiff_directions(table[::SHAPES, 1:-2], data, grid.step)
    whitening, data = axes @ whitening, axes @ data / softening
    table = np.ascontiguousarray(table @ axes.T / softening)

    def run(starts: list[Floats], *turns: tuple[Prior, Floats], moves: int) -> list[Floats]:
        """Run a chain from each start, and return the states and residuals as chains × draws.

        Each chain takes the turns in order. A turn has a prior, and a β for each of its draws.
        """
        chains = []
        for state in starts:
            runs = []
            for prior, betas in turns:
                seed = int(rng.integers(2**31))
                runs.append(run_chain(table, grid.step, data, prior, state, betas, moves, seed))
                state = runs[-1][0][-1].copy()
            chains.append(list(map(np.concatenate, zip(*runs, strict=True))))
        return list(map(np.array, zip(*chains, strict=True)))

    # Each half of a chain takes a turn with both priors, so that the halves can be compared.
    half = np.split(np.ones(_DRAWS // 2), [round(CROWDED_SHARE * _DRAWS / 2)])
    turns = list(zip((crowded, sparse), half, strict=True))
    # A chain forgets its start far sooner while the valley is wide.
    cooling = np.minimum(np.geomspace(1e-2, 5, _WARM_UP), 1)
    sharp, moves = table[::SHAPES, 1:-2], _MOVES[len(copies) - 1]
    starts = [
        _fit_starting_state(sharp, data + rng.standard_normal(len(data))) for _ in range(_CHAINS)
    ]
    states, residuals = run(starts, (crowded, cooling), moves=moves)
    ends = _replace_stragglers(states, residuals)
    states, residuals = run(ends, *turns, *turns, moves=moves)
    posterior = PositivePosterior(
        times=np.array(times),
        floor=grid.floor,
        offset=grid.offset,
        step=grid.step,
        points=grid.points,
        first=first,
        **_collect_parts(states, sparse),
        fits=-residuals,
        whitening=whitening,
        softening=softening,
    )
    for longer in range(_LONGER_RUNS):
        if has_converged(posterior, len(basis.directions)):
            break
        # The run so far becomes the first half, at every second draw.
        more = run(list(states[:, -1].copy()), *turns, moves=moves << longer + 1)
        states, residuals = (
            np.concatenate([old[:, 1::2], new], axis=1)
            for old, new in zip((states, residuals), more, strict=True)
        )
        posterior = replace(posterior, **_collect_parts(states, sparse), fits=-residuals)
    excess = (residuals**2).sum(axis=2).mean() - least_squares(np.concatenate(sharp).T, data)[1]
    if excess > 20 + 3 * len(data):
        warn(
            "unconverged",
            f"The sampler stayed {excess:.0f} in χ² above the best positive fit, so its errors "
            "may be far too small. Use fewer `times`, or check with `bounds`.",
        )
    return posterior


def load_compiled() -> None:
    """Compile the chain, or load it from the cache, by a run of no moves."""
    table, start = np.zeros((1, 8, 1)), np.zeros((0, 3))
    run_chain(table, 1.0, np.zeros(1), Prior(parts=4.0), start, np.zeros(0), 0, 0)


def _find_visible_directions(slices: Slices, functions: Floats) -> Floats:
    """Return orthonormal rows for the directions in which states can change the whitened data.

    `functions` has a column for each state, and only states of a possible size count.
    """
    columns = slices.whitening @ functions
    peaks = np.abs(columns).max(axis=0)
    columns *= np.minimum(1, (np.linalg.norm(slices.data) + 10) / peaks)
    vectors, singular, _ = np.linalg.svd(columns[:, ::4], full_matrices=False)
    return vectors[:, : max(int((singular > 0.3).sum()), 1)].T


def _find_stiff_directions(columns: Floats, data: Floats, step: float) -> tuple[Floats, Floats]:
    """Return the axes along which the best fit's states move the data, and a factor for each.

    The error along an axis is to be widened by its factor. No chain can follow a valley that is
    thinner than a small share of those states. The states absorb such a widening without changing
    anything else, so `PositivePosterior` can take it back.
    """
    centres, fractions, shapes = _fit_starting_state(columns, data).T
    at, parity = np.minimum(centres.astype(int), columns.shape[1] - 2), shapes.astype(int) // SHAPES
    slopes = (columns[parity, at + 1] - columns[parity, at]) / step
    moves = np.vstack([columns[parity, at], 0.3 * slopes, 0 * data])
    moves *= np.r_[fractions, fractions, 0][:, None]
    _, singular, axes = np.linalg.svd(moves)
    return axes, np.maximum(np.pad(singular, (0, len(data) - len(singular))) / _THINNEST, 1)


def _fit_starting_state(columns: Floats, data: Floats) -> Floats:
    """Return the δ functions that fit the data best, as rows of centre, fraction and shape.

    `columns` holds what a δ function adds, as parities × centres × data. Neighbours on the grid are
    joined into one part.
    """
    parts, by_parity = (
        [],
        least_squares(np.concatenate(columns).T, data)[0].reshape(len(columns), -1),
    )
    for parity, weights in enumerate(by_parity):
        places = np.flatnonzero(weights)
        groups = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(places) else []
        parts += [
            [np.average(group, weights=weights[group]), weights[group].sum(), parity * SHAPES]
            for group in groups[:MOST_PARTS]
        ]
    return np.array(parts, float).reshape(-1, 3)


def _replace_stragglers(states: Floats, residuals: Floats) -> list[Floats]:
    """Return each chain's last state, or the best chain's for one that is stuck far above it."""
    chi2 = (residuals[:, -10:] ** 2).sum(axis=2).mean(axis=1)
    is_stuck = chi2 > chi2.min() + 25
    # Where most are stuck, copies would only hide that from the test of convergence.
    owners = np.where(is_stuck & (is_stuck.mean() < 0.4), np.argmin(chi2), np.arange(len(chi2)))
    return [states[k, -1].copy() for k in owners]


def _collect_parts(states: Floats, prior: Prior) -> dict[str, Any]:
    """Return the `parts` and `partners` of a `PositivePosterior`, from the chains' states."""
    flat = states.reshape(-1, prior.most, 3)
    draws, places = np.nonzero(flat[..., FRACTION])
    parts = np.column_stack([flat[draws, places], draws])
    oscillates = parts[:, SHAPE] >= SHAPES
    partners = parts[oscillates] - [0, 0, SHAPES, 0] if prior.parities > 1 else None
    return {"parts": parts[~oscillates], "partners": partners}
