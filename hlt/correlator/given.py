"""The rows as the user gave them, with the settings that make a correlator of them."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from hlt.arrays import Floats
from hlt.config.derived import FormulaSource, SumSource
from hlt.config.settings import IngestSettings, PrepareSettings
from hlt.config.sources import ModelSource
from hlt.correlator.derived import Derived
from hlt.correlator.formulas import apply_formula
from hlt.correlator.loans import Lenders, refuse_to_lend
from hlt.correlator.pieces import Pieces, fetch_if_remote, read_pieces
from hlt.correlator.record import Model
from hlt.correlator.sums import add_terms
from hlt.errors import HltError
from hlt.reading.per_row import resolve_per_row
from hlt.reading.raw import Raw, apply_replica_lengths
from hlt.reading.source import hash_files, list_files


@dataclass(frozen=True)
class Given:
    """These are the rows before any cut or fold, with their reweighting factors if there are
    any."""

    raw: Raw
    settings: PrepareSettings
    model: Model | None = None
    weights: Floats | None = None
    slopes: Mapping[Any, Floats] = field(default_factory=dict)
    """The rows depend on numbers with errors, as `Derived` describes."""
    lenders: Lenders = refuse_to_lend

    @classmethod
    def of(cls, raw: Raw, settings: PrepareSettings, model: Model | None = None) -> "Given":
        """Return the rows with the weights that the settings name."""
        if settings.weights is None:
            return cls(raw, settings, model)
        if raw.is_reweighted:
            raise HltError(
                "pyerrors marks these data as reweighted already, so `weights` would apply twice. "
                "Remove `weights`, or give the data as they were before reweighting."
            )
        weights = resolve_per_row(
            settings.weights, "weights", apply_replica_lengths(raw, settings.replicas)
        )
        return cls(raw, settings, model, weights)

    def blinded(self, factor: float) -> "Given":
        """Return the rows with a further factor, and without a model's states, which show it."""
        settings = self.settings.model_copy(update={"factor": factor * self.settings.factor})
        return replace(
            self, settings=settings, model=self.model and self.model._replace(states=None)
        )


def join_pieces(pieces: Pieces, settings: PrepareSettings, lenders: Lenders) -> Given:
    """Return the rows of a file as they are, or those that a sum or a formula makes of several."""
    data, rows = pieces
    if isinstance(data, FormulaSource):
        derived = apply_formula(data, rows, settings, lenders)
        settings = settings.model_copy(update={"direction": "forward"})
    elif isinstance(data, SumSource):
        derived = add_terms(data, list(rows.values()), settings)
    else:
        derived = Derived(*rows.values())  # type: ignore[arg-type]
    return replace(Given.of(derived.raw, settings), slopes=derived.slopes, lenders=lenders)


def read_given(
    settings: IngestSettings,
    downloads: Path,
    lenders: Lenders = refuse_to_lend,
    arrays: Mapping[str, Raw] = {},
) -> Given:
    """Read the files under `data`, or generate the rows of its model."""
    if not isinstance(source := settings.data, ModelSource):
        pieces = read_pieces(source, downloads, bool(settings.element), arrays)
        return join_pieces(pieces, settings, lenders)
    if settings.time_extent is None or settings.first_time or settings.resampled:
        raise HltError("A model needs `time_extent`, and takes no `first_time` or `resampled`.")
    if settings.source_time or settings.direction != "forward":
        raise HltError("A model starts at its source, and takes no `source_time` or `direction`.")
    from hlt.models.synthetic import generate

    raw, states = generate(source, settings.boundary, settings.time_extent)
    if not states.size:
        raise HltError("The model has no state below its `cutoff`.")
    if source.partners and not settings.staggered:
        raise HltError("A model with `partners` needs `staggered: true` or `partner`.")
    # The states of the other parity stay, without weight, since E₀ must lie below them too.
    is_partner = np.arange(states.shape[1]) >= states.shape[1] - len(source.partners)
    if settings.staggered == "partner":
        if not source.partners:
            raise HltError("`staggered: partner` needs a model with `partners`.")
        states[1] *= is_partner * np.sign(source.partners[0][1] * settings.factor)
    else:
        states[1] *= ~is_partner
    label, volume = "synthetic" + " stand-in" * source.stand_in, source.L and float(source.L)
    model = Model(label, states * [[1], [settings.factor]], volume or None)
    return replace(Given.of(raw, settings, model), lenders=lenders)


def defer_reading(
    reader: Callable[[PrepareSettings], Given], settings: PrepareSettings
) -> Callable[[], Given]:
    """Return a function that reads the rows once, when a step first needs them."""
    return cache(partial(reader, settings))


def input_hash(settings: IngestSettings, downloads: Path) -> str:
    """Return the SHA-256 of the files, or of the model's settings."""
    if isinstance(source := settings.data, ModelSource):
        unset = {key for key in ("mass", "regularisation") if getattr(source, key) is None}
        unset |= set() if source.partners else {"partners"}
        return hashlib.sha256(source.model_dump_json(exclude=unset).encode()).hexdigest()
    files = dict.fromkeys(
        file for part in source.files for file in list_files(fetch_if_remote(part, downloads))
    )
    extra = filter(None, [source.files[0].covariance, *settings.per_row_files()])
    return hash_files([*files, *map(Path, extra)])
