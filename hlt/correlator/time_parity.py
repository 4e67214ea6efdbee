"""Operators that differ in their sign under t → T − t, as P and A₀ do.

An entry between two such operators mirrors about T/2 with the other sign, and so has a sinh where
the diagonal has a cosh. The two differ only through the state that runs around the torus, which is
the lightest. So each such entry is folded with its own sign, and then takes the diagonal's form by
the ratio of the two functions at that state's mass. The mass's own noise goes along, row by row.
"""

from dataclasses import replace

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.boundaries import BOUNDARIES
from hlt.config.settings import PrepareSettings
from hlt.correlator.folding import fold, mirror_pairs
from hlt.correlator.operators import operators_of
from hlt.correlator.record import Geometry
from hlt.errors import HltError, warn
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
) -> tuple[Floats, int | None]:
    """The matrix on all its slices, such that the plain fold gives entries of one form.

    Also the first slice, if any, on which one state around the torus is too few for that.
    """
    is_odd, mirror = np.outer(signs, signs) < 0, BOUNDARIES[boundary].mirror
    odd = fold(raw.matrix[..., is_odd], times, _OPPOSITE[boundary], extent)
    diagonal = fold(np.einsum("ntii->nti", raw.matrix).real, times, boundary, extent)
    half = tuple(times[: odd.shape[1]].tolist())
    own, other = (Basis(name, half, extent) for name in (boundary, _OPPOSITE[boundary]))
    mass, changes, earlier = _late_mass(diagonal, own, to_error)
    # The sinh is 0 at T/2, so that slice keeps its noise and takes its value from the one before.
    is_zero = (2 * np.array(half) == extent) & (mirror > 0)
    sources = np.arange(len(half)) - is_zero

    def added(at: float) -> Floats:
        wanted, given = (basis.images(np.array(half), at) for basis in (own, other))
        return ((wanted - given) * np.exp(-at * is_zero) / given[sources])[:, None]

    sizes = odd.mean(axis=0)[sources]
    slope = (added(1.001 * mass) - added(0.999 * mass)) / (0.002 * mass) * sizes
    odd = odd + added(mass) * odd[:, sources] + changes[:, None, None] * slope
    doubt = np.abs((added(earlier) - added(mass)) * sizes)
    scale = np.abs(odd).max(axis=0) + 1e-300
    is_unsure = (doubt > 2 * to_error * scale * (odd / scale).std(axis=0)).any(axis=1)
    whole, (early, late) = raw.matrix.copy(), mirror_pairs(times, extent)
    whole[:, : len(half), is_odd] = odd
    whole[:, late] = np.where(is_odd, mirror * whole[:, early], whole[:, late])
    return whole, half[int(np.argmax(is_unsure))] if is_unsure.any() else None


def check_slices(geometry: Geometry, times: tuple[int, ...]) -> None:
    if (first := geometry.unsure_from) is None or times[-1] < first:
        return
    is_enough = first - times[0] >= 6
    warn(
        "time-parity",
        f"From t = {first} on, entries between operators of opposite time parity depend on more "
        "than the lightest state's way around the torus, and may be biased. "
        + (f"Set `times: [{times[0]}, {first - 1}]`." if is_enough else "Keep to one parity."),
    )


def _late_mass(diagonal: Floats, basis: Basis, to_error: float) -> tuple[float, Floats, float]:
    """The lowest late mass of a diagonal entry, its change on each row, and its earlier value."""
    from scipy.optimize import brentq

    def between(rows: Floats, first: int, last: int) -> tuple[float, Floats]:
        pair, ratio = (
            replace(basis, times=(basis.times[first], basis.times[last])),
            rows[:, [first, last]],
        )
        measured = np.log(np.divide(*ratio.mean(axis=0)))

        def excess(mass: float) -> float:
            images = pair.images(np.array(pair.times), mass)
            return float(mass * (last - first) + np.log(images[0] / images[1]) - measured)

        mass = brentq(excess, 1e-3, 20) if excess(1e-3) < 0 < excess(20) else np.inf
        slope = (excess(min(mass, 20) + 1e-5) - excess(min(mass, 20))) / 1e-5
        return mass, ratio / ratio.mean(axis=0) @ [1, -1] / slope

    found = []
    for rows in np.moveaxis(diagonal * np.sign(diagonal[:, 1].mean(axis=0)), 2, 0):
        scaled = rows / (np.abs(rows).max(axis=0) + 1e-300)
        is_clear = scaled.mean(axis=0) > 10 * to_error * scaled.std(axis=0)
        if (last := int(np.argmin([*is_clear[1:], False]))) >= 4:
            mass, changes = between(rows, 2 * last // 3, last)
            earlier, others = between(rows, last // 2, last)
            is_shown = abs(earlier - mass) > 2 * to_error * (others - changes).std()
            found.append(
                (mass + 2 * to_error * changes.std(), mass, changes, earlier if is_shown else mass)
            )
    if not found or not np.isfinite((best := min(found, key=lambda own: own[0]))[0]):
        raise HltError(
            "Mixed `time_parity` needs a diagonal entry that falls, with a clear signal."
        )
    return best[1:]
