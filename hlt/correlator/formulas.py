"""A `formula`: a correlator from named inputs, with t, shifts in t, and numbers with errors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hlt.arrays import Flags, Integers
from hlt.boundaries import BOUNDARIES
from hlt.config.borrowed import Borrowed
from hlt.config.derived import CONNECTED, FormulaSource
from hlt.config.fields import split_error
from hlt.config.settings import PrepareSettings
from hlt.correlator.connected import correlate_operators
from hlt.correlator.derived import Derivation, Derived, Series
from hlt.correlator.loans import Lenders
from hlt.correlator.pieces import count_from_source, states_a_source
from hlt.correlator.source_shift import apply_stated_geometry, reorder_from_source
from hlt.errors import HltError, listing, warn
from hlt.formula import Constant, Dual, Node, evaluate
from hlt.reading.adding import Part
from hlt.reading.raw import Raw, interpolate_gaps, map_arrays

_CLEAR = 3.0
"""A mean within this many errors of 0 cannot be divided by: the ratio would have no variance."""


def apply_formula(
    data: FormulaSource, rows: dict[str, Raw], settings: PrepareSettings, lenders: Lenders
) -> Derived:
    """Return the formula's correlator, on the slices at which it has a value.

    Its t counts from the source, in the ensemble's `direction`.
    """
    placed = {name: _place_in_time(name, raw, data, settings) for name, raw in rows.items()}
    noisy = {name: raw for name, raw in placed.items() if not raw.digits}
    for name, raw in noisy.items():
        if raw.covariance is not None:
            raise HltError(f"`{name}` is a mean with errors, but a formula needs measurements.")
    if not noisy:
        raise HltError("A formula needs at least one input with measurements or samples.")
    parts = [Part(f"`{name}`", raw) for name, raw in noisy.items()]
    derivation = Derivation.of(parts, settings, allows_subsets=True)
    series = dict(zip(noisy, derivation.series, strict=True))
    scope = _Scope(data, placed, series, derivation, settings, lenders, {})
    function = scope.evaluate_all()
    has_value = np.isfinite(function.value).all(axis=(1, 2))
    is_sound = has_value & ~scope.flag_singular_slices()
    if is_sound.sum() < 3:
        raise HltError(
            f"The formula has a value on {is_sound.sum()} slices; at least 3 are needed. Check "
            "its shifts in t against the slices of the inputs, and the signs under sqrt and log."
        )
    return _drop_undefined(derivation.finish(function), has_value, is_sound, scope)


def _place_in_time(name: str, raw: Raw, data: FormulaSource, settings: PrepareSettings) -> Raw:
    """Return an input with its source at t = 0. An operator's values have no source."""
    settings, source = settings.model_copy(update={"replicas": None}), data.inputs[name]
    if name in data.correlated:
        return apply_stated_geometry(raw, settings)
    if settings.source_time is not None or states_a_source(source, raw):
        raw = count_from_source(Part(f"`{name}`", raw), source, settings).raw
    else:
        raw = apply_stated_geometry(raw, settings)
    return reorder_from_source(raw, np.zeros(1, int), settings)


def _list_times(raw: Raw) -> Integers:
    return (raw.first_time or 0) + np.arange(raw.values.shape[1])


@dataclass(frozen=True)
class _Scope:
    """The scope gives each name of a formula its value, as slices × K × K or less."""

    data: FormulaSource
    inputs: dict[str, Raw]
    series: dict[str, Series]
    """These are the inputs that have noise, and the correlators that `connected` has made."""
    derivation: Derivation
    settings: PrepareSettings
    lenders: Lenders
    singular: dict[str, Flags]
    """Each part that must not vanish has the slices here at which it is 0 within errors."""

    @cached_property
    def times(self) -> Integers:
        """Return the slices t at which the formula is tried: all that any input has."""
        spans = [_list_times(raw) for raw in self.inputs.values()]
        first = 0 if self.data.correlated else min(span[0] for span in spans)
        return np.arange(first, max(span[-1] for span in spans) + 1)

    @property
    def extent(self) -> int:
        return self.derivation.chain.time_extent or int(self.times[-1]) + 1

    def is_ring(self, raw: Raw) -> bool:
        """Return whether an input has every slice of a lattice that closes on itself in time."""
        is_whole = raw.values.shape[1] == self.extent and not raw.first_time
        return is_whole and bool(BOUNDARIES[self.settings.boundary].mirror)

    def evaluate_all(self) -> Dual:
        """Return the formula, or the matrix of the formulas, as slices × K × K."""
        shapes = {name: np.shape(raw.matrix)[2:] for name, raw in self.inputs.items()}
        size = len(self.data.operators or ()) or max(max(s, default=1) for s in shapes.values())
        if odd := [name for name, shape in shapes.items() if {*shape} - {1, size}]:
            raise HltError(f"`{odd[0]}` is not a matrix of {size} operators, as the formula is.")
        total = Dual(np.zeros((len(self.times), size, size)))
        for (i, j), tree in self.data.trees.items():
            entry = np.full((size, size), float(isinstance(self.data.formula, str)))
            entry[i, j] = 1
            total += Dual(entry) * evaluate(tree, self.look_up, self.note_zeros)
        return total

    def look_up(self, node: Node) -> Dual:
        """Return the value of a number, a name, or a correlator at some slices."""
        if node.word == CONNECTED:
            return self._connect(node)
        if node.word in self.inputs:
            return self._read(node)
        if node.word in ("t", "T"):
            return Dual(self.times[:, None, None] * 1.0 if node.word == "t" else float(self.extent))
        stated = self.data.inputs.get(node.word, node.word)
        if isinstance(stated, Borrowed):
            level = self.lenders(stated.of).pick(stated.level, stated.quantity)
            if level.loan.blinding and stated.quantity == "weight":
                raise HltError(f"The weights of '{stated.of}' are blind, and go into no formula.")
            return Dual(level.value, {level: 1.0})
        return Constant.as_dual(*split_error(stated))

    def _read(self, node: Node) -> Dual:
        """Return an input's mean at the slices in its brackets, or at t. It is NaN off the file."""
        raw, slices = self.inputs[node.word], self.times
        if node.parts:
            stated = evaluate(node.parts[0], self.look_up)
            wanted = np.broadcast_to(np.ravel(stated.value), self.times.shape)
            if stated.slopes or not np.allclose(wanted, np.round(wanted), 0, 1e-9):
                raise HltError(f"In `{node}`, the slice must be a whole number without an error.")
            slices = np.round(np.clip(wanted, -1e9, 1e9)).astype(int)
        signs = np.ones(len(slices))
        if self.is_ring(raw):
            turns, slices = np.divmod(slices, self.extent)
            wrap_sign = getattr(self.data.inputs[node.word], "wrap_sign", None)
            signs = float(wrap_sign or self.settings.wrap_sign or 1) ** turns
        is_there = np.isin(slices, _list_times(raw)) & ~np.isin(slices, list(raw.undefined or ()))
        columns: Any = np.where(is_there, slices - (raw.first_time or 0), 0)
        if np.array_equal(columns, np.arange(raw.values.shape[1])):
            columns = slice(None)
        mask = Dual(np.where(is_there, signs, np.nan)[:, None, None])
        if raw.digits:
            return mask * Dual(raw.values[0, columns, None, None])
        return mask * self.derivation.take_mean(self.series[node.word], columns)

    def _connect(self, node: Node) -> Dual:
        """Return the correlator of one or two operators, less its vacuum part."""
        names = [part.word for part in node.parts]
        if str(node) not in self.series:
            inputs = [self.inputs[name] for name in names]
            if self.settings.resampled or any(raw.digits or raw.undefined for raw in inputs):
                raise HltError(f"`{node}` needs single measurements on every slice.")
            is_periodic = bool(BOUNDARIES[self.settings.boundary].mirror)
            if is_periodic and not all(map(self.is_ring, inputs)):
                raise HltError(f"`{node}` needs all {self.extent} slices, or `boundary: open`.")
            sink, source = self.series[names[0]], self.series[names[-1]]
            self.series[str(node)] = correlate_operators(sink, source, is_periodic)
        series = self.series[str(node)]
        is_there = self.times < series.rows.shape[1]
        mean = self.derivation.take_mean(series, self.times * is_there)
        return Dual(np.where(is_there, 1, np.nan)[:, None, None]) * mean

    def note_zeros(self, part: Dual, node: Node) -> None:
        """Note the slices at which a part that must not vanish is compatible with 0."""
        if not part.slopes:
            return
        shape = np.broadcast_shapes(np.shape(part.value), (len(self.times), 1, 1))
        part = replace(part, value=np.broadcast_to(part.value, shape))
        is_zero = np.abs(part.value) <= _CLEAR * self.derivation.estimate_error(part)
        self.singular[str(node)] = is_zero.any(axis=(1, 2))

    def flag_singular_slices(self) -> Flags:
        """Flag the slices from the first to the last at which the formula is singular, and warn.

        A slice between them that stands clear of 0 may do so by chance.
        """
        flags = np.zeros(len(self.times), bool)
        for name, is_singular in self.singular.items():
            if not len(found := np.flatnonzero(is_singular)):
                continue
            flags[found[0] : found[-1] + 1] = True
            cause = (
                f"The formula divides by `{name}`, or is otherwise singular where that is 0. Its "
                f"mean is compatible with 0 at t = {listing(self.times[found])}, within "
                f"{_CLEAR:g} errors."
            )
            if np.count_nonzero(~flags) < 3:
                raise HltError(f"{cause} That leaves too few slices. Check that input.")
            warn("singular-formula", f"{cause} Those slices, and any between them, are left out.")
        return flags


def _drop_undefined(derived: Derived, has_value: Flags, is_sound: Flags, scope: _Scope) -> Derived:
    """Cut off the ends that have no value, and mark the other slices undefined unless sound."""
    first, *_, last = np.flatnonzero(has_value)
    kept, raw = slice(first, last + 1), derived.raw
    lacking = scope.times[kept][~is_sound[kept]].tolist()

    def tidy(values: Any) -> Any:
        return interpolate_gaps(values[:, kept], is_sound[kept]) if lacking else values[:, kept]

    is_torus = all(map(scope.is_ring, scope.inputs.values())) and not is_sound.all()
    raw = replace(
        map_arrays(raw, tidy),
        first_time=int(scope.times[first]),
        time_extent=scope.extent if is_torus else raw.time_extent,
        undefined=None if is_sound.all() else frozenset(lacking),
        operators=tuple(scope.data.operators or ())
        or next(filter(None, (piece.operators for piece in scope.inputs.values())), None),
        sources=None,
        is_at_source=True,
    )
    return Derived(raw, {key: tidy(slope[None])[0] for key, slope in derived.slopes.items()})
