"""The members of a comparison, with samples that move together where their data do."""

from collections.abc import Mapping
from dataclasses import replace

from hlt.arrays import Floats
from hlt.comparing.members import Member
from hlt.config.streams import Stream
from hlt.correlator.pairing import paired_deviations, responses
from hlt.correlator.record import Correlator
from hlt.results.budget import Errors
from hlt.results.record import Result

Streams = Mapping[Stream, Mapping[str, Correlator]]
"""All correlators that may be on the same configurations, by the keys of their members."""


def _with_samples(result: Result, correlator: Correlator, deviations: Floats) -> Result:
    noise = responses(correlator, deviations, result.method.times, result.method.coefficients)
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
