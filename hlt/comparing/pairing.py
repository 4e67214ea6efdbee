"""Samples that move together, for correlators on the same configurations.

An ensemble's own bootstrap knows nothing of the others, and may use other bins. So the samples are
drawn again, with one Gaussian weight for each block of configurations, which all correlators share.
For correlators that are in fact independent, that pairing changes nothing.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.comparing.matching import Member
from hlt.config.project import seed_from
from hlt.correlator.record import Correlator
from hlt.errors import HltError
from hlt.results.budget import systematic_sources, with_sources
from hlt.results.record import Result
from hlt.storage.records import read_records

_SAMPLES = 1000
_MOST_BLOCKS = 5000
_REPLICA = 2**50


def paired_deviations(
    correlators: Mapping[str, Correlator], stream: str, is_declared: bool
) -> dict[str, Floats]:
    """Samples of each mean, less the mean, and then of its matrix. Data without rows have none."""
    if is_declared:
        _require_common_rows(correlators, stream)
    correlators = {name: own for name, own in correlators.items() if len(own.rows)}
    if len(correlators) < 2:
        return {}
    by_number = all(own.numbers is not None for own in correlators.values())
    labels = {name: _labels(own, by_number) for name, own in correlators.items()}
    if is_declared:
        _require_a_match(correlators, labels, by_number, stream)
    everything = np.unique(np.concatenate(list(labels.values())))
    places = {name: np.searchsorted(everything, own) for name, own in labels.items()}
    spans = [own.bin * max(int(np.median(np.diff(places[n]))), 1) for n, own in correlators.items()]
    size = max(*spans, math.ceil(len(everything) / _MOST_BLOCKS))
    weights = np.random.default_rng(seed_from(stream, "pairing")).standard_normal(
        (_SAMPLES, math.ceil(len(everything) / size))
    )
    if weights.shape[1] < _SAMPLES:
        # The samples then have exactly the covariance of the blocks.
        weights = np.linalg.qr(weights - weights.mean(axis=0))[0] * math.sqrt(_SAMPLES - 1)
    deviations = {}
    for name, own in correlators.items():
        rows = own.rows if own.unbinned is None else own.unbinned
        if own.matrix is not None:
            flat = own.matrix.reshape(len(rows), -1, own.matrix[0].size).mean(axis=1)
            rows = np.hstack([rows, flat])
        step = len(places[name]) // len(rows)
        sums = np.zeros((weights.shape[1], rows.shape[1]))
        np.add.at(sums, places[name][step // 2 :: step] // size, rows - rows.mean(axis=0))
        unit = (len(rows) - 1) * (len(rows) if own.kind == "measurements" else 1)
        # A jackknife sample lacks its measurement, and so moves against it.
        sign = -1 if own.kind == "jackknife" else 1
        deviations[name] = sign * weights @ sums / math.sqrt(unit)
    return deviations


def _labels(correlator: Correlator, by_number: bool) -> Integers:
    """Of the single measurements. Numbers that start again are a further replica."""
    if not by_number or (numbers := correlator.numbers) is None:
        return _positions(correlator)[:-1]
    return numbers + _REPLICA * np.cumsum(np.diff(numbers, prepend=numbers[0]) < 0)


def _positions(correlator: Correlator) -> Integers:
    """The rows of the file that are in use, and then the number of all its rows."""
    if correlator.positions is None:
        return np.arange(len(correlator.rows) * correlator.bin + 1)
    return correlator.positions


def _require_common_rows(correlators: Mapping[str, Correlator], stream: str) -> None:
    """Bootstrap samples go only with others, and a covariance with nothing."""
    kinds = {name: own.kind for name, own in correlators.items() if not own.is_exact}
    for (first, one), (name, two) in combinations(kinds.items(), 2):
        if "covariance" in (one, two) or (one == "bootstrap") != (two == "bootstrap"):
            raise HltError(
                f"'{first}' and '{name}' have `gauge_ensemble: {stream}`, but their correlation "
                f"is not known: they are given as {one} and as {two}. Give the measurements or "
                "jackknife samples of both, or the same bootstrap samples."
            )


def _require_a_match(
    correlators: Mapping[str, Correlator],
    labels: Mapping[str, Integers],
    by_number: bool,
    stream: str,
) -> None:
    first, *others = labels
    for name in others:
        lead = f"'{first}' and '{name}' have `gauge_ensemble: {stream}`, but"
        if by_number and not np.isin(labels[name], labels[first]).any():
            raise HltError(f"{lead} no configuration number in common.")
        one, two = (_positions(correlators[own])[-1] for own in (first, name))
        if not by_number and one != two:
            raise HltError(
                f"{lead} {one} and {two} measurements, and no numbers to match them by. Give both "
                "a first column of configuration numbers."
            )


def with_paired_samples(result: Result, correlator: Correlator, deviations: Floats) -> Result:
    count, columns = len(correlator.times), correlator.columns(result.times)
    own = deviations[:, count:] if result.uses_matrix else deviations[:, :count]
    chosen = own.reshape(len(own), count, -1)[:, columns].reshape(len(own), -1)
    noise = chosen @ result.coefficients.reshape(len(result.rho), -1).T
    if correlator.is_stretched:
        # Its own samples allow for the autocorrelation that blocks miss.
        noise *= result.stat / (noise.std(axis=0, ddof=1) + 1e-300)
    return with_sources(
        replace(result, samples=result.rho + noise, modes=None), systematic_sources(result)
    )


def paired(members: list[Member], root: Path, streams: Iterable[Mapping[str, Any]]) -> list[Member]:
    """Each stream has its `name`, whether it is `declared`, and its `folders` within `root`."""
    by_name = {member.name: member for member in members}
    for stream in streams:
        folders = [root / folder for folder in stream["folders"]]
        correlators = {f.name: read_records(f / "correlator.h5", Correlator)[0] for f in folders}
        for name, deviations in paired_deviations(
            correlators, stream["name"], stream["declared"]
        ).items():
            if member := by_name.get(name):
                spectra = [
                    with_paired_samples(s, correlators[name], deviations) for s in member.spectra
                ]
                by_name[name] = replace(member, spectra=spectra)
    return list(by_name.values())
