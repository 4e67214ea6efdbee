"""Samples that move together, for correlators on the same configurations.

An ensemble's own bootstrap knows nothing of the others, and may use other bins. So the samples are
drawn again, with one Gaussian weight for each block of configurations, which all correlators share.
For correlators that are in fact independent, that pairing changes nothing.
"""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.config.project import seed_from
from hlt.correlator.record import Correlator
from hlt.errors import HltError
from hlt.montecarlo.samples import Samples

SAMPLES = 1000
_MOST_BLOCKS = 5000


def draw_paired_deviations(
    correlators: Mapping[str, Correlator], stream: str, is_declared: bool
) -> dict[str, Floats]:
    """Return joint samples of each correlator's mean, less that mean, by the correlator's name.

    A sample is Σ_b z_b·Σ_(i in b) (C_i − C̄)/√(N(N − 1)) for N measurements, with one standard
    normal z_b for each block b. The columns of a matrix follow those of its element, and those of
    known states come last. Data without rows have no samples. `is_declared` says that the user
    named the `stream` as `gauge_ensemble`, so a mismatch of the configurations is an error.
    """
    if is_declared:
        _require_common_rows(correlators, stream)
    sampled = {
        name: correlator.element
        for name, correlator in correlators.items()
        if isinstance(correlator.element, Samples)
    }
    if len(sampled) < 2:
        return {}
    chains = {name: chain.configurations for name, chain in sampled.items()}
    by_number = all(chain.config_numbers is not None for chain in chains.values())
    labels = {name: chain.labels(by_number) for name, chain in chains.items()}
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
    all_labels = np.unique(np.concatenate(list(labels.values())))
    places = {name: np.searchsorted(all_labels, numbers) for name, numbers in labels.items()}
    spans = [
        chain.bin * max(int(np.median(np.diff(places[name]))), 1) for name, chain in chains.items()
    ]
    size = max(*spans, math.ceil(len(all_labels) / _MOST_BLOCKS))
    weights = np.random.default_rng(seed_from(stream, "pairing")).standard_normal(
        (SAMPLES, math.ceil(len(all_labels) / size))
    )
    if weights.shape[1] < SAMPLES:
        # The samples then have exactly the covariance of the blocks.
        weights = np.linalg.qr(weights - weights.mean(axis=0))[0] * math.sqrt(SAMPLES - 1)
    deviations = {}
    for name, data in sampled.items():
        rows, correlator = data.finest_rows, correlators[name]
        rows = np.hstack([rows, correlator.samples.finest_rows]) if correlator.operators else rows
        if correlator.known and (paired := correlator.known.deviate_with(data)):
            rows = np.hstack([rows, paired.finest_rows])  # type: ignore[attr-defined]
        step = len(places[name]) // len(rows)
        sums = np.zeros((weights.shape[1], rows.shape[1]))
        np.add.at(sums, places[name][step // 2 :: step] // size, rows - rows.mean(axis=0))
        unit = (len(rows) - 1) * (len(rows) if data.per_mean > 1 else 1)
        deviations[name] = (data.direction or 1) * weights @ sums / math.sqrt(unit)
    return deviations


def _require_common_rows(correlators: Mapping[str, Correlator], stream: str) -> None:
    """Refuse data whose correlation cannot be known.

    Bootstrap samples go only with others, and a covariance with nothing.
    """
    kinds = {
        name: correlator.data.kind
        for name, correlator in correlators.items()
        if not correlator.data.is_exact
    }
    for (first, one), (name, two) in combinations(kinds.items(), 2):
        if "covariance" in (one, two) or (one == "bootstrap") != (two == "bootstrap"):
            raise HltError(
                f"'{first}' and '{name}' have `gauge_ensemble: {stream}`, but their correlation "
                f"is not known: they are given as {one} and as {two}. Give the measurements or "
                "jackknife samples of both, or the same bootstrap samples."
            )


def responses(
    correlator: Correlator, deviations: Floats, times: Integers, coefficients: Floats
) -> Floats:
    """Return g·δC on each of the paired samples δC, with a column for each row of g."""
    count = len(correlator.times)
    end = len(correlator.joint_mean)
    part = deviations[:, count:end] if coefficients.ndim == 4 else deviations[:, :count]
    chosen = part.reshape(len(part), count, -1)[:, correlator.columns(times)]
    return chosen.reshape(len(part), -1) @ coefficients.reshape(len(coefficients), -1).T
