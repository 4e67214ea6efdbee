"""The members of a comparison, with samples that move together where their data do."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hlt.arrays import Floats, digest, shortened
from hlt.comparing.members import Member
from hlt.config.fields import split_quantity
from hlt.config.streams import Stream
from hlt.correlator.pairing import SAMPLES, paired_deviations, responses
from hlt.correlator.record import Correlator
from hlt.errors import warn
from hlt.montecarlo.data import MeanAndCovariance
from hlt.results.budget import Errors
from hlt.results.combining import sample_modes
from hlt.results.record import Result

Streams = Mapping[Stream, Mapping[str, Correlator]]
"""All correlators that may be on the same configurations, by the keys of their members."""


class _Drawn(NamedTuple):
    correlator: Correlator
    deviations: Floats
    modes: Floats
    origin: str


def _shape(correlator: Correlator) -> str:
    """Of data without rows: a name that no factor changes."""
    mean = correlator.element.mean
    return digest(shortened(mean / mean[np.abs(mean).argmax()], 24))


def _draws(streams: Streams) -> Iterator[tuple[str, _Drawn]]:
    for stream, correlators in streams.items():
        if together := paired_deviations(correlators, *stream):
            order = sorted(together, key=lambda key: correlators[key].identity)
            modes = sample_modes(np.hstack([together[key] for key in order]))
            origin = digest(stream, [correlators[key].identity for key in order])
            for key, own in together.items():
                yield key, _Drawn(correlators[key], own, modes, origin)
        for key, c in correlators.items():
            # Whatever their seeds, the same data move together, and different ones do not.
            if isinstance(c.element, MeanAndCovariance):
                own = c.element.resample(SAMPLES, int(_shape(c), 16))
                own = own * np.sign(c.element.mean[np.abs(c.element.mean).argmax()])
                yield key, _Drawn(c, own, sample_modes(own), _shape(c))


def _with_samples(result: Result, drawn: _Drawn) -> Result:
    correlator, deviations, modes, origin = drawn
    noise = responses(correlator, deviations, result.method.times, result.method.coefficients)
    if not isinstance(correlator.element, MeanAndCovariance) and correlator.samples.is_inflated:
        # Its own samples allow for the autocorrelation that blocks miss.
        noise *= result.stat / (noise.std(axis=0, ddof=1) + 1e-300)
    along = modes.T @ (noise - noise.mean(axis=0)) / math.sqrt(len(noise) - 1)
    errors = Errors(result.rho + noise, result.errors.systematic, modes=along, origin=origin)
    return replace(result, errors=errors)


def paired(members: list[Member], streams: Streams) -> list[Member]:
    drawn = dict(_draws(streams))
    return [
        replace(own, spectra=[_with_samples(s, drawn[own.key]) for s in own.spectra])
        if own.key in drawn
        else own
        for own in members
    ]


def warn_of_unpaired(members: list[Member], streams: Streams) -> None:
    """Those of one spacing, unless the user has said that their configurations differ."""
    known = [
        (member, stream, own[member.key])
        for member in members
        for stream, own in streams.items()
        if member.key in own and not own[member.key].element.is_exact
    ]
    for (one, first, c), (two, second, d) in combinations(known, 2):
        a, b = (split_quantity(own.spectra[0].lattice_spacing or 0)[0] for own in (one, two))
        if (first[1] and second[1]) or not math.isclose(a, b, rel_tol=1e-3):
            continue
        if first != second:
            cause = "Otherwise give both the same one."
        elif "covariance" in (c.element.kind, d.element.kind) and _shape(c) != _shape(d):
            cause = "Otherwise give their measurements or samples, or add the correlators first."
        else:
            continue
        warn(
            "unknown-correlation",
            f"'{one.name}' and '{two.name}' count as independent, though they may be on the same "
            f"configurations. If they are not, give each its own `gauge_ensemble`. {cause}",
        )
        return
