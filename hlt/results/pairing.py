"""Results with samples that move together where their data do.

Every error that depends on the correlation between two results takes its samples from here: in a
sum, in a limit, and in the shift of a variation.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hlt.arrays import TINY, Floats, digest, shortened
from hlt.correlator.pairing import SAMPLES, draw_paired_deviations, responses
from hlt.correlator.record import Correlator
from hlt.montecarlo.data import MeanAndCovariance
from hlt.results.budget import Errors
from hlt.results.record import Result
from hlt.results.samples import find_sample_modes, project

Streams = Mapping[tuple[str, bool], Mapping[str, Correlator]]
"""The correlators that may be on the same configurations, by name. The key is the name of those
configurations, and whether the user gave it as `gauge_ensemble`."""


class _JointSamples(NamedTuple):
    """One correlator's part of the samples that it shares with others of its `origin`."""

    correlator: Correlator
    deviations: Floats
    modes: Floats
    origin: str


def pair_results(
    groups: Sequence[tuple[str, list[Result]]], streams: Streams
) -> list[list[Result]]:
    """Return each group of results with samples that are drawn jointly with those of the others.

    A group comes with the name of its correlator in `streams`. If that shares its configurations
    with no other, the results keep the samples that they have.
    """
    joint = dict(_draw_jointly(streams))
    return [
        [_resample(result, joint[name]) if name in joint else result for result in results]
        for name, results in groups
    ]


def scale_free_hash(correlator: Correlator) -> str:
    """Return a name for the mean of a correlator that no overall factor changes."""
    mean = correlator.element.mean
    return digest(shortened(mean / mean[np.abs(mean).argmax()], 24))


def _draw_jointly(streams: Streams) -> Iterator[tuple[str, _JointSamples]]:
    """Yield the samples of each correlator that has a partner, or that is a mean and covariance."""
    for stream, correlators in streams.items():
        if together := draw_paired_deviations(correlators, *stream):
            order = sorted(together, key=lambda name: correlators[name].identity)
            modes = find_sample_modes(np.hstack([together[name] for name in order]))
            origin = digest(stream, [correlators[name].identity for name in order])
            for name, deviations in together.items():
                yield name, _JointSamples(correlators[name], deviations, modes, origin)
        for name, correlator in correlators.items():
            # Whatever their seeds, the same data move together, and different ones do not.
            if isinstance(data := correlator.element, MeanAndCovariance):
                origin, sign = scale_free_hash(correlator), np.sign(max(data.mean, key=abs))
                deviations = sign * data.resample(SAMPLES, int(origin, 16))
                modes = find_sample_modes(deviations)
                yield name, _JointSamples(correlator, deviations, modes, origin)


def _resample(result: Result, joint: _JointSamples) -> Result:
    """Return the result with ρ + g·δC on each of the joint samples δC."""
    correlator, deviations, modes, origin = joint
    noise = responses(correlator, deviations, result.method.times, result.method.coefficients)
    if (slopes := result.method.known_slopes) is not None:
        of_states = deviations[:, len(correlator.joint_mean) :]
        noise = noise + (of_states @ slopes.T if of_states.size else 0)
    if not isinstance(correlator.element, MeanAndCovariance) and correlator.samples.is_inflated:
        # The result's earlier samples allow for the autocorrelation that blocks miss.
        noise *= result.stat / (noise.std(axis=0, ddof=1) + TINY)
    along_modes = project(noise, modes)
    errors = Errors(result.rho + noise, result.errors.systematic, modes=along_modes, origin=origin)
    return replace(result, errors=errors)
