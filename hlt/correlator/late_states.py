"""The states that run around the torus, with the change of their mass on each row."""

from typing import NamedTuple

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.errors import HltError
from hlt.inverse.basis import Basis

_GAPS = np.array([0, 2, 5, 10])
"""Of the states that are fitted, in units of one over the window's length. Together they imitate
any excited state that has not died away."""
_HIDDEN = 0.03
"""A state that is too near the lightest to be told from it can move the mass by this share."""


class Ladder(NamedTuple):
    """States that describe the late slices."""

    columns: Integers
    mass: float
    changes: Floats
    """Of the mass, on each row."""
    gaps: Floats

    def functions(self, basis: Basis, mass: float) -> Floats:
        """Slices × states, in units of each one's decay up to the first of `columns`."""
        times, energies = np.array(basis.times), mass + self.gaps / (len(self.columns) - 1)
        steps = times - times[self.columns[0]]
        return np.transpose([np.exp(-own * steps) * basis.images(times, own) for own in energies])


def late_states(diagonal: Floats, basis: Basis, to_error: float) -> Ladder:
    """From rows × slices × operators. `_HIDDEN` joins the changes of the mass, as noise."""
    diagonal = diagonal * np.sign(diagonal[:, 1].mean(axis=0))
    diagonal = diagonal / (np.abs(diagonal.mean(axis=0)).max(axis=0) + 1e-300)
    last, mass = _lowest_effective(diagonal, basis, to_error)
    columns = np.arange(max(last // 3, 1), last + 1)
    ladder = _fitted(diagonal, basis, Ladder(columns, mass, np.zeros(0), _GAPS[: len(columns) - 3]))
    hidden = np.random.default_rng(0).standard_normal(len(diagonal))
    hidden = (hidden - hidden.mean()) / hidden.std() * _HIDDEN * ladder.mass / to_error
    return ladder._replace(changes=ladder.changes + hidden)


def _fitted(diagonal: Floats, basis: Basis, ladder: Ladder) -> Ladder:
    """All diagonal entries share the energies. An effective mass would keep a bias."""
    from scipy.optimize import minimize_scalar

    rows, guess = diagonal[:, ladder.columns].swapaxes(1, 2), ladder.mass
    sizes = np.abs(rows).max(axis=0) + 1e-300
    errors = sizes * ((rows / sizes).std(axis=0) + 1e-12)
    rows = rows / errors
    mean = rows.mean(axis=0)

    def misfit(mass: float) -> tuple[Floats, Floats]:
        """For each operator: what the fit leaves of the data, and the projector that gives it."""
        span = np.linalg.qr(ladder.functions(basis, mass)[ladder.columns] / errors[..., None])[0]
        outside = np.eye(len(ladder.columns)) - span @ span.swapaxes(1, 2)
        return np.einsum("kst,kt->ks", outside, mean), outside

    mass = minimize_scalar(
        lambda own: (misfit(own)[0] ** 2).sum(),
        bounds=(0.7 * guess, 1.1 * guess),
        options={"xatol": 1e-9},
    ).x
    slope = (misfit(1.0001 * mass)[0] - misfit(0.9999 * mass)[0]) / (0.0002 * mass)
    along = np.einsum("ks,kst->kt", slope, misfit(mass)[1]) / (slope**2).sum()
    return ladder._replace(mass=float(mass), changes=-np.tensordot(rows - mean, along, 2))


def _lowest_effective(diagonal: Floats, basis: Basis, to_error: float) -> tuple[int, float]:
    """Of the entry whose late effective mass is lowest: its last clear slice, and that mass."""
    from scipy.optimize import brentq

    def between(rows: Floats, first: int, last: int) -> tuple[float, float]:
        times, ratio = np.array(basis.times)[[first, last]], rows[:, [first, last]]
        measured = np.log(np.divide(*ratio.mean(axis=0)))

        def excess(mass: float) -> float:
            return float(
                mass * (last - first) + np.log(np.divide(*basis.images(times, mass))) - measured
            )

        mass = brentq(excess, 1e-3, 20) if excess(1e-3) < 0 < excess(20) else np.inf
        slope = (excess(min(mass, 20) + 1e-5) - excess(min(mass, 20))) / 1e-5
        return mass, to_error * (ratio / ratio.mean(axis=0) @ [1, -1] / slope).std()

    found = []
    for rows in np.moveaxis(diagonal, 2, 0):
        scaled = rows / (np.abs(rows).max(axis=0) + 1e-300)
        is_clear = scaled.mean(axis=0) > 10 * to_error * scaled.std(axis=0)
        if (last := int(np.argmin([*is_clear[1:], False]))) >= 4:
            mass, error = between(rows, 2 * last // 3, last)
            found.append((mass + 2 * error, last, mass))
    if not found or not np.isfinite(min(found)[0]):
        raise HltError(
            "Mixed `time_parity` needs a diagonal entry that falls, with a clear signal."
        )
    return min(found)[1:]
