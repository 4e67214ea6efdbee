"""The rows as the user gave them, with the settings that make a correlator of them."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from hlt.arrays import Floats
from hlt.config.settings import IngestSettings, PrepareSettings
from hlt.config.sources import ModelSource
from hlt.correlator.record import Model
from hlt.correlator.sums import fetch_if_remote, read_terms, sum_terms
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


def read_given(settings: IngestSettings, downloads: Path) -> Given:
    """Read the files under `data`, or generate the rows of its model."""
    if not isinstance(source := settings.data, ModelSource):
        terms = read_terms(source, downloads, bool(settings.element))
        return Given.of(sum_terms(terms, settings), settings)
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
    return Given.of(raw, settings, Model(label, states * [[1], [settings.factor]], volume or None))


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
