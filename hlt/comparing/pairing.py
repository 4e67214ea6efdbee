"""Samples that move together, for correlators on the same configurations.

An ensemble's own bootstrap knows nothing of the others, and may use other bins. So the samples are
drawn again, with one Gaussian weight for each block of configurations, which all correlators share.
For correlators that are in fact independent, that pairing changes nothing.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from hlt.arrays import Floats
from hlt.comparing.members import Member
from hlt.config.project import seed_from
from hlt.config.streams import Stream
from hlt.correlator.record import Correlator
from hlt.errors import HltError
from hlt.montecarlo.samples import Samples
from hlt.results.budget import Errors
from hlt.results.record import Result

Streams = Mapping[Stream, Mapping[str, Correlator]]
"""All correlators that may be on the same configurations, by the keys of their members."""
_SAMPLES = 1000
_MOST_BLOCKS = 5000


def paired_deviations(
    correlators: Mapping[str, Correlator], stream: str, is_declared: bool
) -> dict[str, Floats]:
    """Samples of each mean, less the mean, and then of its matrix. Data without rows have none."""
    if is_declared:
        _require_common_rows(correlators, stream)
    sampled = {n: c.element for n, c in correlators.items() if isinstance(c.element, Samples)}
    if len(sampled) < 2:
        return {}
    chains = {name: own.configurations for name, own in sampled.items()}
    by_number = all(own.config_numbers is not None for own in chains.values())
    labels = {name: own.labels(by_number) for name, own in chains.items()}
    first, *others = labels
    for name in others if is_declared else ():
        lead = f"'{first}' and '{name}' have `gauge_ensemble: {stream}`, but"
        if by_number and not np.isin(labels[name], labels[first]).any():
            raise HltError(f"{lead} no configuration number in common.")
        if not by_number and (one := chains[first].in_file) != (two := chains[name].in_file):
            raise HltError(
                f"{lead} {one} and {two} measurements, and no numbers to match them by. Give both "
                "a first column of configuration numbers."
            )
    everything = np.unique(np.concatenate(list(labels.values())))
    places = {name: np.searchsorted(everything, own) for name, own in labels.items()}
    spans = [own.bin * max(int(np.median(np.diff(places[n]))), 1) for n, own in chains.items()]
    size = max(*spans, math.ceil(len(everything) / _MOST_BLOCKS))
    weights = np.random.default_rng(seed_from(stream, "pairing")).standard_normal(
        (_SAMPLES, math.ceil(len(everything) / size))
    )
    if weights.shape[1] < _SAMPLES:
        # The samples then have exactly the covariance of the blocks.
        weights = np.linalg.qr(weights - weights.mean(axis=0))[0] * math.sqrt(_SAMPLES - 1)
    deviations = {}
    for name, own in sampled.items():
        rows, whole = own.finest, correlators[name]
        rows = np.hstack([rows, whole.samples.finest]) if whole.operators else rows
        step = len(places[name]) // len(rows)
        sums = np.zeros((weights.shape[1], rows.shape[1]))
        np.add.at(sums, places[name][step // 2 :: step] // size, rows - rows.mean(axis=0))
        unit = (len(rows) - 1) * (len(rows) if own.per_mean > 1 else 1)
        deviations[name] = (own.direction or 1) * weights @ sums / math.sqrt(unit)
    return deviations


def _require_common_rows(correlators: Mapping[str, Correlator], stream: str) -> None:
    """Bootstrap samples go only with others, and a covariance with nothing."""
    kinds = {name: c.data.kind for name, c in correlators.items() if not c.data.is_exact}
    for (first, one), (name, two) in combinations(kinds.items(), 2):
        if "covariance" in (one, two) or (one == "bootstrap") != (two == "bootstrap"):
            raise HltError(
                f"'{first}' and '{name}' have `gauge_ensemble: {stream}`, but their correlation "
                f"is not known: they are given as {one} and as {two}. Give the measurements or "
                "jackknife samples of both, or the same bootstrap samples."
            )


def _with_samples(result: Result, correlator: Correlator, deviations: Floats) -> Result:
    count, method = len(correlator.times), result.method
    own = deviations[:, count:] if method.uses_matrix else deviations[:, :count]
    chosen = own.reshape(len(own), count, -1)[:, correlator.columns(method.times)]
    noise = chosen.reshape(len(own), -1) @ method.coefficients.reshape(len(result.rho), -1).T
    if correlator.samples.is_inflated:
        # Its own samples allow for the autocorrelation that blocks miss.
        noise *= result.stat / (noise.std(axis=0, ddof=1) + 1e-300)
    return replace(result, errors=Errors(result.rho + noise, result.errors.systematic))


def paired(members: list[Member], streams: Streams) -> list[Member]:
    drawn = {
        key: (correlators[key], deviations)
        for stream, correlators in streams.items()
        for key, deviations in paired_deviations(correlators, *stream).items()
    }
    return [
        replace(own, spectra=[_with_samples(s, *drawn[own.key]) for s in own.spectra])
        if own.key in drawn
        else own
        for own in members
    ]
