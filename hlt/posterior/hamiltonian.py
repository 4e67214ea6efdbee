"""One Hamiltonian Monte Carlo chain over a spectrum of matrices. Numba compiles all of it.

Each part adds z·zᵀ times its function of time, so every spectrum is positive semidefinite. A state
has a row for each part: centre, shape, a switch s and a vector θ, with z = max(s, 0)·θ. The first
two are even within their ranges, and s and θ are unit Gaussians. A part with s < 0 is off, and
moves freely. So parts appear and vanish without a jump, and weak ones are common. Likewise a shape
below 0 is the δ function, and one above it blends two neighbouring shapes of the table.
"""

import math
from typing import NamedTuple

import numpy as np

from hlt.arrays import Floats
from hlt.posterior.chain import compiled

CENTRE, SHAPE, SWITCH, VECTOR = range(4)
SHARP = 7.0
"""Shapes run from minus this number, which thereby sets the share of δ functions."""
SHARING = 2
"""So many parts in a row have the θ of the first, their leader. The others' own θ is not used.

Two states with parallel overlaps can then compete with one bump. With a θ for each part, the
bump would win by the precision to which the data know θ, and its errors would be far too small.
"""


class Target(NamedTuple):
    """The target holds the likelihood that the chain samples, χ² = |data − design·m|².

    m is Σ z_i·z_j·table[shape, centre] over the parts, for each entry i ≤ j in turn.
    """

    table: Floats
    """The table holds what a part adds, as shapes × centres × functions of time."""
    design: Floats
    data: Floats
    speeds: Floats
    """Each column of the state goes this far in one unit of the motion."""


@compiled
def _interpolate_part(table: Floats, centre: float, shape: float, out: Floats, row: int) -> None:
    """Write a part's functions of time into `out[row]`, and their slopes into the next two rows.

    The slopes are by its centre and by its shape. Between centres the table is Lagrange's cubic,
    with the weights a, b, c and d at the distance x. Two neighbouring shapes are blended with the
    share y²(3 − 2y), at the distance y from the lower.
    """
    at, lower = int(centre), min(int(max(shape, 0.0)), len(table) - 2)
    x, y = centre - at, max(shape, 0.0) - lower
    a, b = -x * (x - 1) * (x - 2) / 6, (x + 1) * (x - 1) * (x - 2) / 2
    c, d = -(x + 1) * x * (x - 2) / 2, (x + 1) * x * (x - 1) / 6
    da, db = -(3 * x * x - 6 * x + 2) / 6, (3 * x * x - 4 * x - 1) / 2
    dc, dd = -(3 * x * x - 2 * x - 2) / 2, (3 * x * x - 1) / 6
    for r in range(table.shape[2]):
        out[row, r], out[row + 1, r], out[row + 2, r] = 0.0, 0.0, 0.0
    for upper in range(1 + (y > 0)):
        share = y * y * (3 - 2 * y) if upper else 1 - y * y * (3 - 2 * y)
        slope = (2 * upper - 1) * 6 * y * (1 - y)
        for r in range(table.shape[2]):
            p, q = table[lower + upper, at, r], table[lower + upper, at + 1, r]
            u, v = table[lower + upper, at + 2, r], table[lower + upper, at + 3, r]
            out[row, r] += share * (a * p + b * q + c * u + d * v)
            out[row + 1, r] += share * (da * p + db * q + dc * u + dd * v)
            out[row + 2, r] += slope * (a * p + b * q + c * u + d * v)


@compiled
def _compute_potential(
    target: Target, state: Floats, gradient: Floats, residual: Floats, work: Floats
) -> float:
    """Return the potential energy χ²/2 + Σ (s² + θ²)/2, summed over the parts' s and θ.

    Its derivatives by the state are written into `gradient`, and the data less the model into
    `residual`.
    """
    table, design = target.table, target.design
    parts, size, rank = len(state), state.shape[1] - VECTOR, table.shape[2]
    model, back, energy = work[3 * parts], work[3 * parts + 1], 0.0
    for n in range(design.shape[1]):
        model[n], back[n] = 0.0, 0.0
    for k in range(parts):
        gradient[k, CENTRE], gradient[k, SHAPE] = 0.0, 0.0
        for i in range(SWITCH, VECTOR + size):
            gradient[k, i] = state[k, i]
            energy += state[k, i] * state[k, i] / 2
        if state[k, SWITCH] <= 0:
            continue
        _interpolate_part(table, state[k, CENTRE], state[k, SHAPE], work, 3 * k)
        n, square, leader = 0, state[k, SWITCH] * state[k, SWITCH], k - k % SHARING
        for i in range(VECTOR, VECTOR + size):
            for j in range(i, VECTOR + size):
                weight = square * state[leader, i] * state[leader, j]
                for r in range(rank):
                    model[np.uint64(n + r)] += weight * work[3 * k, r]
                n += rank
    for m in range(len(design)):
        total = 0.0
        for n in range(design.shape[1]):
            total += design[m, n] * model[n]
        residual[m] = total = target.data[m] - total
        energy += total * total / 2
        for n in range(design.shape[1]):
            back[n] -= total * design[m, n]
    for k in range(parts):
        n, s, leader = 0, state[k, SWITCH], k - k % SHARING
        for i in range(VECTOR, VECTOR + size if s > 0 else 0):
            for j in range(i, VECTOR + size):
                by_weight, by_centre, by_shape = 0.0, 0.0, 0.0
                for r in range(rank):
                    by_weight += back[np.uint64(n + r)] * work[3 * k, r]
                    by_centre += back[np.uint64(n + r)] * work[3 * k + 1, r]
                    by_shape += back[np.uint64(n + r)] * work[3 * k + 2, r]
                gradient[k, CENTRE] += s * s * state[leader, i] * state[leader, j] * by_centre
                gradient[k, SHAPE] += s * s * state[leader, i] * state[leader, j] * by_shape
                gradient[k, SWITCH] += 2 * s * state[leader, i] * state[leader, j] * by_weight
                gradient[leader, i] += s * s * state[leader, j] * by_weight
                gradient[leader, j] += s * s * state[leader, i] * by_weight
                n += rank
    return energy


@compiled
def differentiate_residual(target: Target, state: Floats) -> Floats:
    """Return how the residual changes with each variable of the state, as a row for each.

    The slopes are finite differences, per unit of the motion.
    """
    work = np.zeros((3 * len(state) + 2, target.design.shape[1]))
    gradient, residual = np.zeros_like(state), np.zeros(len(target.data))
    slopes, columns = np.zeros((state.size, len(residual))), state.shape[1]
    _compute_potential(target, state, gradient, residual, work)
    for n in range(state.size):
        moved = state.copy()
        moved[n // columns, n % columns] += 1e-6 * target.speeds[n % columns]
        _compute_potential(target, moved, gradient, slopes[n], work)
        for m in range(len(residual)):
            slopes[n, m] = (slopes[n, m] - residual[m]) / 1e-6
    return slopes


@compiled
def _kick_and_drift(
    state: Floats, momentum: Floats, gradient: Floats, kick: float, step: float, target: Target
) -> None:
    """Make a leapfrog update: push the momentum for a time `kick`, then move for a time `step`.

    Centres and shapes bounce off the ends of their ranges.
    """
    for k in range(len(state)):
        for i in range(state.shape[1]):
            momentum[k, i] -= kick * gradient[k, i] * target.speeds[i]
            state[k, i] += step * momentum[k, i] * target.speeds[i]
        for i in (CENTRE, SHAPE):
            low = 0.0 if i == CENTRE else -SHARP
            high = target.table.shape[1] - 4.0 if i == CENTRE else len(target.table) - 1.0
            if not low <= state[k, i] <= high:
                mirrored = 2 * (low if state[k, i] < low else high) - state[k, i]
                state[k, i], momentum[k, i] = min(max(mirrored, low), high), -momentum[k, i]


@compiled
def run_trajectories(
    target: Target, state: Floats, step: float, leaps: int, count: int, adapt: bool, seed: int
) -> tuple[Floats, Floats, float]:
    """Run `count` trajectories, and return the state and residual after each, and the step size.

    A trajectory has `leaps` leapfrog steps, and is accepted with the chance exp(−ΔH), where H is
    the potential plus the kinetic energy. In a warm-up, `adapt` tunes the step to an acceptance of
    75%.
    """
    np.random.seed(seed)
    states = np.zeros((count, state.shape[0], state.shape[1]))
    residuals = np.zeros((count, len(target.data)))
    work = np.zeros((3 * len(state) + 2, target.design.shape[1]))
    gradient, momentum, residual = np.zeros_like(state), np.zeros_like(state), target.data.copy()
    now = state.copy()
    for draw in range(count):
        for k in range(len(now)):
            # The data say nothing of a part that is off, so it is drawn anew.
            if now[k, SWITCH] <= 0:
                now[k, CENTRE] = np.random.random() * (target.table.shape[1] - 4.0)
                now[k, SHAPE] = np.random.uniform(-SHARP, len(target.table) - 1.0)
                now[k, SWITCH] = -abs(np.random.standard_normal())
        # Nor do they say anything of a θ whose parts are all off.
        for leader in range(0, len(now), SHARING):
            if now[leader : leader + SHARING, SWITCH].max() <= 0:
                for i in range(VECTOR, now.shape[1]):
                    now[leader, i] = np.random.standard_normal()
        before = _compute_potential(target, now, gradient, residuals[draw], work)
        new, leap_size, after = now.copy(), step * (0.5 + 0.7 * np.random.random()), before
        for k in range(len(now)):
            for i in range(now.shape[1]):
                momentum[k, i] = np.random.standard_normal()
                before += momentum[k, i] * momentum[k, i] / 2
        for leap in range(leaps):
            _kick_and_drift(
                new, momentum, gradient, leap_size if leap else leap_size / 2, leap_size, target
            )
            after = _compute_potential(target, new, gradient, residual, work)
            if not after < before + 1e3:
                break
        _kick_and_drift(new, momentum, gradient, leap_size / 2, 0.0, target)
        change = after + (momentum * momentum).sum() / 2 - before
        chance = math.exp(-max(change, 0.0))
        if np.random.random() < chance:
            now = new
            for m in range(len(residual)):
                residuals[draw, m] = residual[m]
        if adapt:
            step = min(step * math.exp(0.5 * (chance - 0.75)), 0.2)
        for k in range(len(now)):
            for i in range(now.shape[1]):
                states[draw, k, i] = now[k, i]
    return states, residuals, step
