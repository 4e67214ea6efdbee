"""Handle operators that differ in their sign under t → T − t, as P and A₀ do.

An entry between two such operators mirrors about T/2 with the other sign, and so has a sinh where
the diagonal has a cosh. The two differ only through the state that runs around the torus, which is
the lightest. So each such entry is folded with the sign that suits it, and then takes the
diagonal's form by the ratio of the two functions at that state's mass. The noise of the mass goes
along, row by row. See "Matrices" in docs/internals.md.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hlt.arrays import TINY, Flags, Floats, Integers
from hlt.boundaries import BOUNDARIES
from hlt.config.settings import PrepareSettings
from hlt.correlator.folding import find_mirror_pairs, fold
from hlt.correlator.late_states import Ladder, fit_late_states
from hlt.correlator.operators import list_operators
from hlt.errors import HltError
from hlt.inverse.basis import Basis
from hlt.reading.raw import Raw

_DECIDED = 25.0
"""A sign is decided by this difference in χ², five errors squared, for each slice looked at."""
_STRAY_GAPS = np.geomspace(0.5, 40, 12)
"""States that the ladder only imitates are allowed for at these gaps, in the ladder's units."""
_STRAY_SHARE = 0.2
"""Each has this share of the largest amplitude that the diagonal allows, as a standard error."""
_OPPOSITE = {"periodic": "antiperiodic", "antiperiodic": "periodic"}


def find_parities(
    raw: Raw, times: Integers, extent: int, settings: PrepareSettings, to_error: float
) -> Integers | None:
    """Return each operator's sign under t → T − t, or None if they are all alike.

    Raise an error if the data contradict the signs that `time_parity` states.
    """
    stated, names = settings.time_parity, list_operators(raw) if raw.matrix is not None else ["0"]
    if stated and len(stated) != len(names):
        raise HltError(f"`time_parity` has {len(stated)} signs, for {len(names)} operators.")
    if raw.matrix is None or not BOUNDARIES[settings.boundary].mirror:
        return None
    evidence = _weigh_parities(
        raw.matrix, times, extent, BOUNDARIES[settings.boundary].mirror, to_error
    )
    signs = np.array(stated or _choose_parities(evidence))
    if stated and (against := evidence * np.outer(signs, signs)).min() < -_DECIDED:
        i, j = np.unravel_index(np.argmin(against), against.shape)
        raise HltError(
            f"The entry [{names[i]}, {names[j]}] contradicts `time_parity`. The data show "
            f"`time_parity: {_choose_parities(evidence)}`."
        )
    if not np.ptp(signs):
        return None
    if settings.boundary not in _OPPOSITE or settings.staggered:
        raise HltError(
            f"The operators have the time parities {signs.tolist()}, which do not go with a "
            "thermal or a staggered correlator. Keep to the operators of one parity."
        )
    return signs


def _weigh_parities(
    matrix: Floats, times: Integers, extent: int, mirror: int, to_error: float
) -> Floats:
    """Return, for each entry, by how much χ² prefers the diagonal's sign to the opposite one.

    For data that are not folded, that is the χ² of C(t) + mirror·C(T − t) against 0, less that of
    C(t) − mirror·C(T − t), averaged over the first six slices.
    """

    def chi2(rows: Floats) -> Floats:
        """Return (mean/error)² of the rows, for each slice and entry."""
        rows = rows / (np.abs(rows).max(axis=0) + TINY)
        return (np.abs(rows.mean(axis=0)) / (to_error * rows.std(axis=0) + 1e-9)) ** 2

    early, late = (columns[:6] for columns in find_mirror_pairs(times, extent))
    if len(early):
        forward, backward = matrix[:, early], mirror * matrix[:, late]
        preference = (chi2(forward + backward) - chi2(forward - backward)).mean(axis=0)
    elif 2 * times[-1] == extent and mirror > 0 and len(times) > 7:
        # Folded already. The entry's share of the diagonal stays level up to T/2, or ends at 0.
        last, earlier = matrix[:, -1], matrix[:, -1 - len(times) // 4]
        roots = [np.sqrt(np.abs(np.diag(rows.mean(axis=0)))) + TINY for rows in (last, earlier)]
        growth = np.outer(*[roots[0] / roots[1]] * 2)
        is_zero = chi2(last) < 9
        preference = np.where(is_zero, -chi2(last - growth * earlier), chi2(last))
    else:
        preference = np.zeros(matrix.shape[2:])
    return (preference + preference.T) / 2


def _choose_parities(evidence: Floats) -> list[int]:
    """Return the likeliest sign of each operator, with +1 for the first.

    Each further operator is judged by its clearest entry with those that have a sign already. In
    doubt the two are alike.
    """
    signs = np.zeros(len(evidence), int)
    signs[0] = 1
    while not signs.all():
        links = np.where(np.outer(signs != 0, signs == 0), np.abs(evidence), -1)
        known, new = np.unravel_index(np.argmax(links), links.shape)
        signs[new] = signs[known] * (-1 if evidence[known, new] < -_DECIDED else 1)
    return signs.tolist()


def convert_to_one_parity(
    raw: Raw, signs: Integers, times: Integers, extent: int, boundary: str, to_error: float
) -> Floats:
    """Return the unfolded matrix, changed so that the plain fold gives entries of one form.

    Only the entries between operators of opposite `signs` change.
    """
    is_odd, mirror = np.outer(signs, signs) < 0, BOUNDARIES[boundary].mirror
    odd = fold(raw.matrix[..., is_odd], times, _OPPOSITE[boundary], extent)
    diagonal = fold(np.einsum("ntii->nti", raw.matrix).real, times, boundary, extent)
    half = tuple(times[: odd.shape[1]].tolist())
    diagonal_basis, odd_basis = (
        Basis(name, half, extent) for name in (boundary, _OPPOSITE[boundary])
    )
    ladder = fit_late_states(diagonal[..., diagonal.any(axis=(0, 1))], diagonal_basis, to_error)
    conversion = _Conversion(odd, ladder, diagonal_basis, odd_basis)
    scale = np.abs(diagonal).max(axis=0) + TINY
    ceiling = np.abs(diagonal.mean(axis=0)) + to_error * scale * (diagonal / scale).std(axis=0)
    converted = odd + conversion.correct() + conversion.draw_misfit(ceiling, is_odd) / to_error
    whole, (early, late) = raw.matrix.copy(), find_mirror_pairs(times, extent)
    whole[:, : len(half), is_odd] = converted
    whole[:, late] = np.where(is_odd, mirror * whole[:, early], whole[:, late])
    return whole


@dataclass(frozen=True)
class _Conversion:
    """This gives the diagonal's form to the `odd` entries, which are rows × slices × entries."""

    odd: Floats
    ladder: Ladder
    diagonal_basis: Basis
    odd_basis: Basis

    @cached_property
    def _late(self) -> Integers:
        """Return the fitted columns. The sinh is 0 at T/2, so that slice has no say in the fit."""
        columns, basis = self.ladder.columns, self.odd_basis
        return columns[basis.images(np.array(basis.times)[columns], 1.0) != 0]

    @cached_property
    def _errors(self) -> Floats:
        """Return the scatter of the rows, as entries × fitted slices."""
        scale = np.abs(self.odd).max(axis=0) + TINY
        return (scale * ((self.odd / scale).std(axis=0) + 1e-12))[self._late].T

    def _correct_at_mass(self, rows: Floats, mass: float) -> Floats:
        """Return Σₙ Aₙ·[b_diagonal(t, Eₙ) − b_odd(t, Eₙ)] over the states of the ladder.

        The amplitudes Aₙ are fitted to the late slices of each row.
        """
        late, errors, bases = self._late, self._errors, (self.diagonal_basis, self.odd_basis)
        wanted, given = (self.ladder.evaluate(basis, mass) for basis in bases)
        fits = np.linalg.pinv(given[late] / errors[..., None]) / errors[:, None]
        return np.einsum("ktl,...lk->...tk", (wanted - given) @ fits, rows[..., late, :])

    def correct(self) -> Floats:
        """Return what must be added to each row. Its change of the mass enters to first order."""
        mean, mass = self.odd.mean(axis=0), self.ladder.mass
        above, below = (self._correct_at_mass(mean, factor * mass) for factor in (1.001, 0.999))
        slope = (above - below) / (0.002 * mass)
        return self._correct_at_mass(self.odd, mass) + self.ladder.changes[:, None, None] * slope

    def draw_misfit(self, ceiling: Floats, is_odd: Flags) -> Floats:
        """Return rows of mean 0, which scatter by what the correction may be wrong.

        A state between those of the ladder is corrected slightly wrongly, in a way that is known.
        Its amplitude is not, but for ρ ≥ 0 it is at most √(AᵢᵢAⱼⱼ), with Aᵢᵢ ≤ Cᵢᵢ(t)/b(t, E) on
        every slice. `ceiling` is the most that the diagonal Cᵢᵢ may be, as slices × operators.
        Without this noise, precise data would fit no spectrum at all.
        """
        strays, mass = self.ladder._replace(gaps=_STRAY_GAPS), self.ladder.mass
        wanted, given = (
            strays.evaluate(basis, mass).T[..., None]
            for basis in (self.diagonal_basis, self.odd_basis)
        )
        misfits = self._correct_at_mass(given.repeat(is_odd.sum(), axis=2), mass) + given - wanted
        early = slice(1, self.ladder.columns[-1] + 1)
        largest = np.sqrt((ceiling[early] / (wanted[:, early] + TINY)).min(axis=1))
        left, right = np.nonzero(is_odd)
        # The noise turns with an entry's phase, and its transpose shares it, to stay Hermitian.
        first = self.odd[:, 1].mean(axis=0)
        phases = np.where(first == 0, 1, first / (np.abs(first) + TINY))
        amplitudes = _STRAY_SHARE * largest[:, left] * largest[:, right] * phases
        pairs = np.minimum(left, right) * len(is_odd) + np.maximum(left, right)
        pairs = np.unique(pairs, return_inverse=True)[1]
        shape = len(self.odd), len(amplitudes), pairs.max() + 1
        normals = np.random.default_rng(1).standard_normal(shape)
        normals = (normals - normals.mean(axis=0)) / normals.std(axis=0)
        return np.einsum("nek,etk->ntk", normals[..., pairs] * amplitudes, misfits)
