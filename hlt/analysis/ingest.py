"""Step 1: from the settings under `data` to a correlator."""

import hashlib
from dataclasses import replace
from pathlib import Path

from hlt.arrays import Floats
from hlt.config.settings import IngestSettings, PrepareSettings
from hlt.config.sources import ModelSource
from hlt.correlator.prepare import prepare
from hlt.correlator.record import Correlator
from hlt.correlator.sums import read_terms, summed
from hlt.errors import HltError, collect_warnings
from hlt.reading.per_row import per_row
from hlt.reading.raw import Raw, with_lengths
from hlt.reading.source import files_of, hash_files


def ingest(settings: IngestSettings, downloads: Path) -> tuple[Correlator, str]:
    """The correlator, and the SHA-256 of the files or the model that it came from."""
    source = settings.data
    with collect_warnings() as warnings:
        if isinstance(source, ModelSource):
            correlator = _from_model(source, settings)
            unset = {key for key in ("mass", "regularisation") if getattr(source, key) is None}
            digest = hashlib.sha256(source.model_dump_json(exclude=unset).encode()).hexdigest()
        else:
            terms = read_terms(source, downloads, bool(settings.element))
            raw = summed(terms, settings)
            correlator = prepare(raw, settings, load_weights(settings, raw))
            files = dict.fromkeys(file for own, _ in terms for file in files_of(own))
            extra = filter(None, [terms[0][0].covariance, *settings.per_row_files()])
            digest = hash_files([*files, *map(Path, extra)])
    return replace(correlator, warnings=warnings), digest


def read_again(settings: IngestSettings, downloads: Path) -> tuple[Raw, Floats | None]:
    """The rows and weights behind a correlator."""
    if isinstance(settings.data, ModelSource):
        raise HltError("A model has no file.")
    raw = summed(read_terms(settings.data, downloads, bool(settings.element)), settings)
    return raw, load_weights(settings, raw)


def load_weights(settings: PrepareSettings, raw: Raw) -> Floats | None:
    if settings.weights is None:
        return None
    return per_row(settings.weights, "weights", with_lengths(raw, settings.replicas))


def _from_model(source: ModelSource, settings: IngestSettings) -> Correlator:
    if settings.time_extent is None or settings.first_time or settings.resampled:
        raise HltError("A model needs `time_extent`, and takes no `first_time` or `resampled`.")
    if settings.source_time or settings.direction != "forward":
        raise HltError("A model starts at its source, and takes no `source_time` or `direction`.")
    from hlt.models.synthetic import generate

    raw, states = generate(source, settings.boundary, settings.time_extent)
    if not states.size:
        raise HltError("The model has no state below its `cutoff`.")
    return replace(
        prepare(raw, settings, load_weights(settings, raw), trusted=True),
        label="synthetic stand-in" if source.stand_in else "synthetic",
        states=states * [[1], [settings.factor]],
        volume=None if source.L is None else float(source.L),
    )
