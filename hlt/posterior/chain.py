"""One reversible-jump Metropolis chain over the parts of a spectrum. Numba compiles all of it.

A part is a δ function or a bump in ρ (`hlt.posterior.prior`). Reversible jumps (Green, Biometrika
82 (1995) 711) let their number change. The chain samples prior·exp(−β·χ²/2), where β is 1 after the
warm-up.

A move adds, removes, shifts, rescales or reshapes one part. Precise data leave only a thin, curved
valley, which almost any such move leaves. So the fractions and centres of the parts that the data
see are then drawn again, from the Gaussian of a few damped Gauss–Newton steps back into the valley.
The density of the way back enters the acceptance, so the chain is exact.

A state is an array with a row for each part: centre, fraction, shape. The model is Σ
fraction·table[shape, centre], in coordinates where the data have independent errors of 1. Beside a
state go `values`, whose row k is table[shape, centre] of part k, and `slopes`, their derivatives by
the centre. Only the first `count` rows are in use.
"""

import math
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from numba import njit
from numba.core import event

from hlt.arrays import Floats, Integers
from hlt.posterior.code_cache import ForgivingCache
from hlt.posterior.prior import Prior

CENTRE, FRACTION, SHAPE = 0, 1, 2
_BIRTH, _DEATH, _SHIFT, _RESCALE, _RESHAPE = range(5)
_MOVES = np.cumsum(np.array([0.22, 0.22, 0.24, 0.17, 0.15]))
"""These are the cumulative probabilities of the five moves."""
_REDRAWN = 0.55
"""This share of the moves draws the other parts again."""
_SMALLEST = 1e-200

Function = TypeVar("Function", bound=Callable[..., Any])


class _Announcer(event.Listener):
    """This listener says once why the first run is slow. Loading from the cache raises no event."""

    has_spoken = False

    def on_start(self, event: Any) -> None:
        if not self.has_spoken and event.data["dispatcher"].__module__.startswith("hlt."):
            self.has_spoken = True
            text = "Note: compiling the sampler. That takes some 20 s, once after an install."
            print(text, file=sys.stderr, flush=True)

    def on_end(self, event: Any) -> None:
        pass


ANNOUNCER = _Announcer()
event.register("numba:compile", ANNOUNCER)  # type: ignore[no-untyped-call]


def compiled(function: Function) -> Function:
    """Compile a function with Numba, and cache the result on disk if possible.

    The cache is renewed only when the function's file changes, so the function must take no
    constant from another file.
    """
    dispatcher: Any = njit(nogil=True, fastmath=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # There is no folder to write the cache to.
        dispatcher._cache = ForgivingCache(function)  # type: ignore[no-untyped-call]
    return dispatcher


@compiled
def _log_uniform(low: float, high: float) -> float:
    """Draw a number from `low` to `high` whose logarithm is uniform."""
    return low * math.exp(np.random.random() * math.log(high / low))


@compiled
def _interpolate_part(table: Floats, state: Floats, k: int, values: Floats, slopes: Floats) -> None:
    """Write part k's table entry into `values[k]`, and its derivative by the centre into `slopes`.

    They come from Lagrange's cubic through the four nearest entries p, q, r and s of the table.
    Those have the weights a, b, c and d at the distance x from q, with the derivatives da to dd.
    """
    centre = min(max(state[k, CENTRE], 0.0), table.shape[1] - 4.0)
    at, shape = int(centre), int(state[k, SHAPE])
    x = centre - at
    a, b = -x * (x - 1) * (x - 2) / 6, (x + 1) * (x - 1) * (x - 2) / 2
    c, d = -(x + 1) * x * (x - 2) / 2, (x + 1) * x * (x - 1) / 6
    da, db = -(3 * x * x - 6 * x + 2) / 6, (3 * x * x - 4 * x - 1) / 2
    dc, dd = -(3 * x * x - 2 * x - 2) / 2, (3 * x * x - 1) / 6
    for i in range(table.shape[2]):
        p, q = table[shape, at, i], table[shape, at + 1, i]
        r, s = table[shape, at + 2, i], table[shape, at + 3, i]
        values[k, i] = a * p + b * q + c * r + d * s
        slopes[k, i] = da * p + db * q + dc * r + dd * s


@compiled
def _compute_residual(
    data: Floats, state: Floats, count: int, values: Floats, out: Floats
) -> float:
    """Write the data less the model into `out`, and return χ², the sum of its squares."""
    for i in range(len(data)):
        out[i] = data[i]
    for k in range(count):
        for i in range(len(data)):
            out[i] -= state[k, FRACTION] * values[k, i]
    chi2 = 0.0
    for i in range(len(data)):
        chi2 += out[i] * out[i]
    return chi2


@compiled
def _is_seen(state: Floats, k: int, values: Floats, threshold: float) -> bool:
    """Return whether part k changes the whitened data by a length above `threshold`."""
    square = 0.0
    for i in range(values.shape[1]):
        square += values[k, i] * values[k, i]
    return bool(state[k, FRACTION] * math.sqrt(square) > threshold)


@compiled
def _copy_rows(source: Floats, target: Floats, start: int, stop: int) -> None:
    """Copy the rows from `start` to `stop` into `target`, without the checks of a slice."""
    for k in range(start, stop):
        for i in range(source.shape[1]):
            target[k, i] = source[k, i]


@compiled
def _minimise_gauss_newton(
    table: Floats,
    data: Floats,
    beta: float,
    state: Floats,
    count: int,
    values: Floats,
    slopes: Floats,
    free: Integers,
    size: int,
    scales: Floats,
    steps: int,
    offset: Floats,
    factor: Floats,
    work: Floats,
) -> float:
    """Minimise β·χ² + |offset|², where each `free` variable moves by its scale times its offset.

    Each of the first `size` rows of `free` names a part and a column of the state. With J the
    model's derivatives by the offsets, each of the `steps` solves
    (1 + β·JᵀJ)·change = β·Jᵀ·residual − offset.

    `state` ends at the minimum, and `factor` holds the Cholesky factor of the last Hessian. Return
    the logarithm of the normalisation of the Gaussian with that Hessian.
    """
    rank, residual, right = len(data), work[-1], work[-2]
    for v in range(size):
        offset[v] = 0.0
    for step in range(steps):
        for v in range(size if step else 0):
            if free[v, 1] == CENTRE:
                _interpolate_part(table, state, free[v, 0], values, slopes)
        _compute_residual(data, state, count, values, residual[:rank])
        for v in range(size):
            k, pull = free[v, 0], 0.0
            source = values if free[v, 1] == FRACTION else slopes
            unit = scales[v] * (1.0 if free[v, 1] == FRACTION else state[k, FRACTION])
            for i in range(rank):
                work[v, i] = unit * source[k, i]
                pull += work[v, i] * residual[i]
            pull = beta * pull - offset[v]
            for w in range(v + 1):
                total = 0.0
                for i in range(rank):
                    total += work[v, i] * work[w, i]
                total *= beta
                for j in range(w):
                    total -= factor[v, j] * factor[w, j]
                if w < v:
                    factor[v, w] = total / factor[w, w]
                    pull -= factor[v, w] * right[w]
                else:
                    factor[v, v] = math.sqrt(1 + max(total, 0.0))
            right[v] = pull / factor[v, v]
        _solve_transposed(factor, right, size)
        for v in range(size):
            offset[v] += right[v]
            state[free[v, 0], free[v, 1]] += scales[v] * right[v]
    log_norm = 0.0
    for v in range(size):
        log_norm += math.log(factor[v, v] / scales[v])
    return log_norm


@compiled
def _solve_transposed(factor: Floats, vector: Floats, size: int) -> None:
    """Overwrite `vector` with the solution x of Lᵀx = vector, for the Cholesky `factor` L."""
    for v in range(size - 1, -1, -1):
        vector[v] /= factor[v, v]
        for w in range(v):
            vector[w] -= factor[v, w] * vector[v]


@compiled
def _set_scales(
    state: Floats, free: Integers, size: int, reach: float, step: float, scales: Floats
) -> None:
    """Write into `scales` how far each free variable may move, in proportion to `reach`.

    A fraction's scale is relative to its value, and a centre's is a fixed distance in log E.
    """
    for v in range(size):
        is_fraction = free[v, 1] == FRACTION
        scales[v] = reach * (1.5 * state[free[v, 0], FRACTION] if is_fraction else 0.6 / step)


@compiled
def _chance_of_sharp(prior: Prior, state: Floats, count: int, without: int) -> float:
    """Return the chance that a further part is a δ function, given the shapes of the others.

    The share of δ functions has a Beta(sharp, smooth) prior. With m of them among n other parts,
    the chance is (sharp + m)/(sharp + smooth + n). The part `without` is not counted.
    """
    sharp, others = 0, 0
    for k in range(count):
        if k != without:
            others += 1
            sharp += state[k, SHAPE] % prior.shapes == 0
    return (prior.sharp + sharp) / (prior.sharp + prior.smooth + others)


@compiled
def _log_odds_of_more(prior: Prior, count: int) -> float:
    """Return log P(n + 1)/P(n) for the prior's number of parts, at n = `count`.

    P is negative binomial, of mean m = `prior.parts` and shape r = `prior.evenness`. So the ratio
    is m·(r + n)/((r + m)·(n + 1)).
    """
    mean = prior.parts * (prior.evenness + count) / (prior.evenness + prior.parts)
    return math.log(mean / (count + 1))


@compiled
def _propose_move(
    move: int, prior: Prior, state: Floats, count: int, last: float, step: float
) -> float:
    """Change the last part, or add one after it, and return that move's share of the acceptance.

    That share is the logarithm of the Metropolis–Hastings ratio without the likelihood, or −1e30
    for a shape that does not exist. `last` is the highest centre, and `step` the table's in log E.
    """
    k = count - 1
    if move == _DEATH:
        return -_log_odds_of_more(prior, count - 1)
    if move == _SHIFT:
        state[k, CENTRE] += _log_uniform(0.01, 0.6) * np.random.standard_normal() / step
        return 0.0
    if move == _RESCALE:
        old, change = state[k, FRACTION], _log_uniform(0.1, 3.0) * np.random.standard_normal()
        state[k, FRACTION] = max(old * math.exp(change), _SMALLEST)
        return prior.power * change - prior.rate * (state[k, FRACTION] - old)
    if move == _RESHAPE:
        old = state[k, SHAPE] % prior.shapes
        new = old + (1 + (np.random.random() < 0.3)) * (1 if np.random.random() < 0.5 else -1)
        if not 0 <= new < prior.shapes:
            return -1e30
        state[k, SHAPE] += new - old
        sharp = _chance_of_sharp(prior, state, count, k)
        return (int(new == 0) - int(old == 0)) * math.log(sharp * (prior.shapes - 1) / (1 - sharp))
    is_sharp = np.random.random() < _chance_of_sharp(prior, state, count, -1)
    state[count, CENTRE] = last * np.random.random()
    state[count, FRACTION] = max(np.random.gamma(prior.power, 1 / prior.rate), _SMALLEST)
    state[count, SHAPE] = 0 if is_sharp else np.random.randint(1, prior.shapes)
    if prior.parities > 1 and np.random.random() < 0.5:
        state[count, SHAPE] += prior.shapes
    return _log_odds_of_more(prior, count)


@compiled
def run_chain(
    table: Floats,
    step: float,
    data: Floats,
    prior: Prior,
    start: Floats,
    betas: Floats,
    moves: int,
    seed: int,
) -> tuple[Floats, Floats]:
    """Make `moves` moves at each β, and return the state and the residual after each β.

    β multiplies χ². A state's rows of fraction 0 are unused. `step` is that of the table, in log E.

    `now` is the chain's state, `new` the proposal, and `back` the reverse move from the proposal,
    whose density at `now` enters the acceptance.
    """
    np.random.seed(seed)
    rank, last, most_free = len(data), table.shape[1] - 4.0, 2 * prior.most
    states, residuals = np.zeros((len(betas), prior.most, 3)), np.zeros((len(betas), rank))
    copies = np.zeros((3, prior.most + 1, 3))
    now, new, back = copies[0], copies[1], copies[2]
    columns = np.zeros((6, prior.most + 1, rank))
    values, slopes, new_values, new_slopes = columns[0], columns[1], columns[2], columns[3]
    back_values, back_slopes = columns[4], columns[5]
    free, seen = np.zeros((most_free, 2), np.int64), np.zeros(prior.most + 1, np.bool_)
    scales, offset, noise = np.zeros(most_free), np.zeros(most_free), np.zeros(most_free)
    factor, work = np.zeros((most_free, most_free)), np.zeros((most_free + 2, max(most_free, rank)))
    residual = np.zeros(rank)

    count = 0
    for k in range(len(start)):
        if start[k, FRACTION] > 0:
            for i in range(3):
                now[count, i] = start[k, i]
            _interpolate_part(table, now, count, values, slopes)
            count += 1
    chi2 = _compute_residual(data, now, count, values, residual)

    for draw in range(len(betas)):
        beta = betas[draw]
        for _ in range(moves):
            choice, move = np.random.random(), 0
            while move < _RESHAPE and choice > _MOVES[move]:
                move += 1
            if count == (prior.most if move == _BIRTH else 0):
                continue
            if move != _BIRTH:
                _make_last(np.random.randint(count), count, now, values, slopes)
            new_count = count + int(move == _BIRTH) - int(move == _DEATH)
            moved, shared = max(count, new_count) - 1, min(count, new_count)
            _copy_rows(now, new, 0, count)
            log_ratio = _propose_move(move, prior, new, count, last, step)
            if log_ratio < -1e20 or not 0 <= new[moved, CENTRE] <= last:
                continue
            _copy_rows(values, new_values, 0, count)
            _copy_rows(slopes, new_slopes, 0, count)
            _interpolate_part(table, new, moved, new_values, new_slopes)

            # The variables to draw again: those of the parts that the data see.
            size, threshold = 0, _log_uniform(1.0, 30.0) / math.sqrt(beta)
            is_redrawn = np.random.random() < _REDRAWN
            for k in range(shared if is_redrawn else 0):
                seen[k] = _is_seen(now, k, values, threshold)
                for which in (CENTRE, FRACTION):
                    is_moved = k == moved and move == (_SHIFT if which == CENTRE else _RESCALE)
                    if seen[k] and not is_moved:
                        free[size, 0], free[size, 1] = k, which
                        size += 1
            reach, steps = _log_uniform(0.02, 0.5), np.random.randint(1, 4)
            # The guard is not `hlt.arrays.TINY`: compiled code takes no constant from another file.
            log_needed, is_valid = math.log(np.random.random() + 1e-300), True
            if size:
                _set_scales(new, free, size, reach, step, scales)
                log_norm = _minimise_gauss_newton(
                    table, data, beta, new, new_count, new_values, new_slopes,
                    free, size, scales, steps, offset, factor, work,
                )  # fmt: skip
                for v in range(size):
                    noise[v] = np.random.standard_normal()
                    log_ratio += noise[v] * noise[v] / 2
                _solve_transposed(factor, noise, size)
                for v in range(size):
                    k, which = free[v, 0], free[v, 1]
                    new[k, which] += scales[v] * noise[v]
                    if which == CENTRE:
                        is_valid &= 0 <= new[k, CENTRE] <= last
                        _interpolate_part(table, new, k, new_values, new_slopes)
                    elif new[k, FRACTION] > 0:
                        log_ratio += (prior.power - 1) * math.log(new[k, which] / now[k, which])
                        log_ratio -= prior.rate * (new[k, which] - now[k, which])
                    else:
                        is_valid = False
            # The way back must choose the same variables.
            for k in range(shared if is_redrawn else 0):
                is_valid &= seen[k] == _is_seen(new, k, new_values, threshold)
            new_chi2 = _compute_residual(data, new, new_count, new_values, residual)
            log_ratio += beta * (chi2 - new_chi2) / 2
            # The normalisations of the two ways cannot make up for a loss this large.
            if not is_valid or not log_ratio > log_needed - 12 * (size > 0):
                continue

            if size:
                _copy_rows(new, back, 0, new_count)
                _copy_rows(new_values, back_values, 0, new_count)
                _copy_rows(new_slopes, back_slopes, 0, new_count)
                if move != _BIRTH:
                    _undo(move, moved, now, back)
                    _interpolate_part(table, back, moved, back_values, back_slopes)
                _set_scales(back, free, size, reach, step, scales)
                log_ratio -= log_norm - _minimise_gauss_newton(
                    table, data, beta, back, count, back_values, back_slopes,
                    free, size, scales, steps, offset, factor, work,
                )  # fmt: skip
                for v in range(size):
                    k, which = free[v, 0], free[v, 1]
                    noise[v] = (now[k, which] - back[k, which]) / scales[v]
                for v in range(size):
                    total = 0.0
                    for w in range(v, size):
                        total += factor[w, v] * noise[w]
                    log_ratio -= total * total / 2
            if log_ratio > log_needed:
                count, chi2, now, new = new_count, new_chi2, new, now
                values, slopes, new_values, new_slopes = new_values, new_slopes, values, slopes
        _copy_rows(now, states[draw], 0, count)
        _compute_residual(data, now, count, values, residuals[draw])
    return states, residuals


@compiled
def _make_last(k: int, count: int, state: Floats, values: Floats, slopes: Floats) -> None:
    """Swap part k with the last part, which is the one that a move acts on."""
    for array in (state, values, slopes):
        for i in range(array.shape[1]):
            array[k, i], array[count - 1, i] = array[count - 1, i], array[k, i]


@compiled
def _undo(move: int, moved: int, before: Floats, state: Floats) -> None:
    """Take back what the move itself did to the part `moved`, from the state `before` it."""
    if move == _DEATH:
        _copy_rows(before, state, moved, moved + 1)
    else:
        which = CENTRE if move == _SHIFT else FRACTION if move == _RESCALE else SHAPE
        state[moved, which] = before[moved, which]
