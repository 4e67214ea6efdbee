"""Operators that differ in their sign under t → T − t, as P and A₀ do.

An entry between two such operators mirrors about T/2 with the other sign, and so has a sinh where
the diagonal has a cosh. The two differ only through the state that runs around the torus, which is
the lightest. So each such entry is folded with its own sign, and then takes the diagonal's form by
the ratio of the two functions at that state's mass. The mass's own noise goes along, row by row.
"""

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.boundaries import BOUNDARIES
from hlt.config.settings import PrepareSettings
from hlt.correlator.folding import fold, mirror_pairs
from hlt.correlator.late_states import Ladder, late_states
from hlt.correlator.operators import operators_of
from hlt.errors import HltError
from hlt.inverse.basis import Basis
from hlt.reading.raw import Raw

_DECIDED = 25.0
"""A difference in χ² of five errors squared, for each slice that is looked at."""
_OPPOSITE = {"periodic": "antiperiodic", "antiperiodic": "periodic"}


def find_parities(
    raw: Raw, times: Integers, extent: int, settings: PrepareSettings, to_error: float
) -> Integers | None:
    """A sign for each operator, or None if they are all alike."""
    stated, names = settings.time_parity, operators_of(raw) if raw.matrix is not None else ["0"]
    if stated and len(stated) != len(names):
        raise HltError(f"`time_parity` has {len(stated)} signs, for {len(names)} operators.")
    if raw.matrix is None or not BOUNDARIES[settings.boundary].mirror:
        return None
    evidence = _evidence(raw.matrix, times, extent, BOUNDARIES[settings.boundary].mirror, to_error)
    signs = np.array(stated or _most_likely(evidence))
    if stated and (against := evidence * np.outer(signs, signs)).min() < -_DECIDED:
        i, j = np.unravel_index(np.argmin(against), against.shape)
        raise HltError(
            f"The entry [{names[i]}, {names[j]}] contradicts `time_parity`. The data show "
            f"`time_parity: {_most_likely(evidence)}`."
        )
    if not np.ptp(signs):
        return None
    if settings.boundary not in _OPPOSITE or settings.staggered:
        raise HltError(
            f"The operators have the time parities {signs.tolist()}, which do not go with a "
            "thermal or a staggered correlator. Keep to the operators of one parity."
        )
    return signs


def _evidence(matrix: Floats, times: Integers, extent: int, mirror: int, to_error: float) -> Floats:
    """For each entry: by how much it prefers the diagonal's sign to the other, in χ²."""

    def chi2(rows: Floats) -> Floats:
        rows = rows / (np.abs(rows).max(axis=0) + 1e-300)
        return (np.abs(rows.mean(axis=0)) / (to_error * rows.std(axis=0) + 1e-9)) ** 2

    early, late = (columns[:6] for columns in mirror_pairs(times, extent))
    if len(early):
        one, two = matrix[:, early], mirror * matrix[:, late]
        found = (chi2(one + two) - chi2(one - two)).mean(axis=0)
    elif 2 * times[-1] == extent and mirror > 0 and len(times) > 7:
        # Folded already. The entry's share of the diagonal stays level up to T/2, or ends at 0.
        last, earlier = matrix[:, -1], matrix[:, -1 - len(times) // 4]
        roots = [np.sqrt(np.abs(np.diag(own.mean(axis=0)))) + 1e-300 for own in (last, earlier)]
        growth = np.outer(*[roots[0] / roots[1]] * 2)
        is_zero = chi2(last) < 9
        found = np.where(is_zero, -chi2(last - growth * earlier), chi2(last))
    else:
        found = np.zeros(matrix.shape[2:])
    return (found + found.T) / 2


def _most_likely(evidence: Floats) -> list[int]:
    """Each further operator by its clearest entry with those before it. In doubt they are alike."""
    signs = np.zeros(len(evidence), int)
    signs[0] = 1
    while not signs.all():
        links = np.where(np.outer(signs != 0, signs == 0), np.abs(evidence), -1)
        known, new = np.unravel_index(np.argmax(links), links.shape)
        signs[new] = signs[known] * (-1 if evidence[known, new] < -_DECIDED else 1)
    return signs.tolist()


def with_one_parity(
    raw: Raw, signs: Integers, times: Integers, extent: int, boundary: str, to_error: float
) -> Floats:
    """The matrix on all its slices, such that the plain fold gives entries of one form."""
    is_odd, mirror = np.outer(signs, signs) < 0, BOUNDARIES[boundary].mirror
    odd = fold(raw.matrix[..., is_odd], times, _OPPOSITE[boundary], extent)
    diagonal = fold(np.einsum("ntii->nti", raw.matrix).real, times, boundary, extent)
    half = tuple(times[: odd.shape[1]].tolist())
    own, other = (Basis(name, half, extent) for name in (boundary, _OPPOSITE[boundary]))
    found = odd + _image(odd, late_states(diagonal, own, to_error), own, other)
    whole, (early, late) = raw.matrix.copy(), mirror_pairs(times, extent)
    whole[:, : len(half), is_odd] = found
    whole[:, late] = np.where(is_odd, mirror * whole[:, early], whole[:, late])
    return whole


def _image(odd: Floats, ladder: Ladder, own: Basis, other: Basis) -> Floats:
    """What takes these entries from the `other` basis to the diagonal's `own`, on each row."""
    # The sinh is 0 at T/2, so that slice keeps its noise, and has no say in the fit.
    late = ladder.columns[other.images(np.array(other.times)[ladder.columns], 1.0) != 0]
    scale = np.abs(odd).max(axis=0) + 1e-300
    errors = (scale * ((odd / scale).std(axis=0) + 1e-12))[late].T

    def added(rows: Floats, mass: float) -> Floats:
        wanted, given = (ladder.functions(basis, mass) for basis in (own, other))
        fits = np.linalg.pinv(given[late] / errors[..., None]) / errors[:, None]
        return np.einsum("ktl,...lk->...tk", (wanted - given) @ fits, rows[..., late, :])

    mean, mass = odd.mean(axis=0), ladder.mass
    slope = (added(mean, 1.001 * mass) - added(mean, 0.999 * mass)) / (0.002 * mass)
    return added(odd, mass) + ladder.changes[:, None, None] * slope
