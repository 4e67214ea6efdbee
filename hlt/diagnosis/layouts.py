"""Other ways to read the same rows, in the order in which they are likely."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from hlt.arrays import Floats
from hlt.boundaries import BOUNDARIES
from hlt.config.settings import PrepareSettings
from hlt.correlator.folding import mirror_pairs, rises_again
from hlt.correlator.given import Given
from hlt.correlator.prepare import CHAIN_KEYS
from hlt.correlator.record import Correlator, Symptoms
from hlt.correlator.source_search import centre
from hlt.correlator.source_shift import as_stated
from hlt.diagnosis.screening import ingest
from hlt.errors import collect_warnings
from hlt.reading.raw import Raw, take_columns

_DEFAULTS = {key: item.default for key, item in PrepareSettings.model_fields.items()}
OWN_PEAK = (
    "Each row's own peak shows its source, unless a contact term on an open correlator puts the "
    "peak a slice later: then list the sources."
)
_FOLDED = "The data look already folded."
REPEATS = "The last column repeats t = 0."


@dataclass(frozen=True)
class Mend:
    """Settings to change, and why. A value of None removes a setting."""

    settings: dict[str, Any] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    """A sentence for each setting, and for `index`."""
    columns: slice | None = None
    """The range of `index`."""
    rival: "Mend | None" = None
    """A less likely mend that passes too."""
    fork: "Fork | None" = None

    def __or__(self, other: "Mend") -> "Mend":
        columns = other.columns or self.columns
        return Mend(self.settings | other.settings, self.reasons | other.reasons, columns)

    def without(self, keys: Collection[str]) -> "Mend":
        settings, reasons = (
            {key: own for key, own in items.items() if key not in keys}
            for items in (self.settings, self.reasons)
        )
        return Mend(settings, reasons, self.columns)

    @property
    def causes(self) -> list[str]:
        return list(dict.fromkeys(filter(None, self.reasons.values())))

    @property
    def takes_as_folded(self) -> bool:
        return _FOLDED in self.causes

    def __bool__(self) -> bool:
        return bool(self.settings or self.columns)


class Fork(NamedTuple):
    """Two readings that count the same columns from different slices. Both fit, or neither."""

    conditions: tuple[str, str]
    """What the user must know to be true, for each."""
    mends: tuple[Mend, Mend]
    shift: int
    """The second multiplies the weight of a state by exp(shift·E)."""
    mass: float | None = None


def mend(cause: str, columns: slice | None = None, **settings: Any) -> Mend:
    return Mend(settings, dict.fromkeys(["index"] * bool(columns) + list(settings), cause), columns)


def prepared(given: Given, change: Mend) -> Correlator:
    raw = given.raw
    if change.columns is not None:
        raw = replace(take_columns(raw, change.columns), time_extent=None)
    own = {
        k: _DEFAULTS[k] if v is None else v for k, v in change.settings.items() if k in _DEFAULTS
    }
    with collect_warnings(pass_on=False):
        return ingest(replace(given, raw=raw, settings=given.settings.model_copy(update=own)))


def layouts(given: Given, symptoms: Symptoms) -> Iterator[Mend]:
    """The first is the one that the settings state, unless the data show a better one."""
    raw = as_stated(given.raw, given.settings)
    for base in _columns_and_sources(raw, given.settings, symptoms):
        values = raw.values[:, base.columns or slice(None)]
        for boundary in _boundaries(raw.first_time or 0, values, given.settings):
            # Folded data have no slices before the source, nor any that would show a wrong one.
            is_moved = base.columns is None and (base or symptoms.keys() & {"source", "peak"})
            if boundary.takes_as_folded and (is_moved or rises_again(values.mean(axis=0))):
                continue
            if "source_time" in base.settings and boundary.settings.get("time_extent"):
                continue
            if base or "asymmetry" in symptoms or boundary.settings.get("boundary") != "open":
                yield _without_what_is_set(base | boundary, given.settings)


def _without_what_is_set(change: Mend, settings: PrepareSettings) -> Mend:
    same = [key for key, value in change.settings.items() if getattr(settings, key, ...) == value]
    return change.without(same)


def _columns_and_sources(raw: Raw, settings: PrepareSettings, symptoms: Symptoms) -> list[Mend]:
    wrapped = mend("An antiperiodic lattice flips the sign before the source.", wrap_sign=-1)
    if "wrap" in symptoms:
        return [wrapped]
    each = mend(OWN_PEAK, source_time="auto")
    if "moved" in symptoms:
        return [each, each | wrapped]
    found = [Mend()]
    if raw.digits is None and raw.covariance is None:
        found = [*side_by_side(raw.values, bool(settings.time_extent)), *found]
    if not isinstance(stated := settings.source_time or 0, int):
        return [*found, each]
    mean, first = raw.values.mean(axis=0), raw.first_time or 0
    for column in dict.fromkeys([centre(mean, 0), centre(mean, 1)]):
        if (source := first + column) != max(stated, first):
            moved = mend(f"The source seems to sit on slice {source}.", source_time=source)
            found += [moved, moved | wrapped]
    return found


def side_by_side(values: Floats, has_extent: bool = False) -> Iterator[Mend]:
    """Several correlators in one row: one after the other, or real and imaginary parts in turn."""
    size, reset = np.abs(values.mean(axis=0)), {"time_extent": None} if has_extent else {}
    is_zero = size < 5 * values.std(axis=0) / np.sqrt(len(values)) + 1e-12 * size.max()
    if len(size) >= 12 and len(size) % 2 == 0 and is_zero[1::2].all() and not is_zero[:8:2].any():
        cause = "Every second column is zero within errors, as an imaginary part is."
        yield mend(cause, slice(0, None, 2), **reset)
    for count in range(min(len(size) // 6, 32), 1, -1):
        if len(size) % count:
            continue
        blocks = size.reshape(count, -1)
        width = blocks.shape[1]
        is_whole = (blocks[:, -1] > blocks[:, width // 2]).all() or size[0] > 3 * size[-1]
        starts_anew = size[width : width + 2].max() > size[width // 2 : width - 1].min()
        if is_whole and starts_anew and (np.argmax(blocks[:, :-1], axis=1) <= 1).all():
            cause = f"Each row seems to hold {count} correlators of {width} slices, side by side."
            yield mend(cause, slice(0, width), **reset)
            return


def _boundaries(first: int, values: Floats, settings: PrepareSettings) -> Iterator[Mend]:
    yield Mend()
    stated, end = settings.boundary, first + values.shape[1]
    symmetric: dict[str, Any] = {} if BOUNDARIES[stated].mirror > 0 else {"boundary": "periodic"}
    if symmetric:
        yield mend("The data are symmetric about T/2.", **symmetric)
    if stated != "antiperiodic":
        yield mend("The data are antisymmetric about T/2.", boundary="antiperiodic")
    if first == 0 and 2 * end == settings.time_extent:
        cause = f"The first column seems to be t = 1. If it is t = 0, then T is {2 * end - 2}."
        yield mend(cause, **symmetric, first_time=1, normalise_at=1)
    if not settings.source_time:
        for extent in (2 * (end - 1), 2 * end):
            yield mend(_FOLDED, **symmetric, time_extent=extent)
    mean = values.mean(axis=0)
    if first <= 1 and not settings.source_time:
        mirrored = {"boundary": "antiperiodic"} if mean[1] * mean[-2] < 0 else symmetric
        # t = 0…T and t = 1…T − 1 mirror alike. Only the former can have one slice twice.
        ends, inner = (np.array_equal(abs(values[:, k]), abs(values[:, -1 - k])) for k in (0, 1))
        cause = REPEATS if ends and not inner else "The data mirror about their middle column."
        yield mend(cause, **mirrored, time_extent=end - 1)
        if first == 0:
            yield mend(cause, **mirrored, first_time=1, time_extent=end + 1, normalise_at=1)
    size = np.abs(mean) + 1e-300
    early, late = (size[columns] for columns in mirror_pairs(np.arange(first, end), end))
    if stated != "open" and len(early) and np.median(abs(early - late) / (early + late)) > 0.03:
        yield mend("The data do not mirror about T/2, as a baryon's do not.", boundary="open")


def resamplings(given: Given) -> Iterator[Mend]:
    """What else the rows may be."""
    settings = given.settings
    if given.raw.digits or given.raw.covariance is not None or given.weights is not None:
        return
    chain = {k: None for k in CHAIN_KEYS if getattr(settings, k) not in (_DEFAULTS[k], "auto")}
    for kind in ("bootstrap", "jackknife"):
        if kind != settings.resampled:
            cause = f"The rows scatter as {kind} samples of the mean do."
            yield mend(cause, resampled=kind, **chain)
    if settings.resampled:
        unused = {"configurations": None} if settings.configurations else {}
        yield mend("The rows scatter as single measurements do.", resampled=None, **unused)
