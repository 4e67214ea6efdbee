"""Give all spacings that share an error the same relative error, however theirs were rounded."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from hlt.comparing.members import Member
from hlt.results.record import Result


def equalise_shared_scales(members: Sequence[Member]) -> list[Member]:
    """Return the members, with one δa/a in each source of the scale that several share.

    0.0796(2) fm allows any error from 1.5 to 2.5 in the last digit. The middle of the range that
    all spacings allow is taken. If there is none, the errors differ by intent, and are kept.
    """
    stated, ranges = list(map(_find_shared, members)), defaultdict(list)
    for source, share, rounding in filter(None, stated):
        ranges[source].append((share * (1 - rounding), share * (1 + rounding)))
    equalised = list(members)
    for k, (source, share, _) in ((k, entry) for k, entry in enumerate(stated) if entry):
        lowest, highest = max(low for low, _ in ranges[source]), min(up for _, up in ranges[source])
        if lowest <= highest and not math.isclose(ratio := (lowest + highest) / 2 / share, 1):
            spectra = [_rescale(result, source, ratio) for result in members[k].spectra]
            equalised[k] = replace(members[k], spectra=spectra)
    return equalised


def _find_shared(member: Member) -> tuple[str, float, float] | None:
    """Return the source that a member's spacing shares, its δa/a, and how roughly that is given."""
    settings = member.scale_settings
    if not (settings.shared_scale and member.spectra and member.spectra[0].lattice_spacing):
        return None
    source = settings.shared_scale
    return source, settings.scale_errors[source], settings.lattice_spacing_rounding or 0.0


def _rescale(result: Result, source: str, ratio: float) -> Result:
    """Return the result with the shared part of its spacing's error multiplied by `ratio`."""
    sources = result.errors.systematic
    shared = result.shared_scale if 0 < result.shared_scale < 1 else 1.0
    growth = math.sqrt(1 + (ratio**2 - 1) * shared**2)
    result = replace(
        result, scale_error=growth * result.scale_error, shared_scale=ratio * shared / growth
    )
    return (
        result.with_sources(sources | {source: ratio * sources[source]})
        if source in sources
        else result
    )
