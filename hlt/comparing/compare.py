"""Run a comparison of any kind, and lay out its table."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from hlt.comparing.addition import add_results
from hlt.comparing.continuum import continuum
from hlt.comparing.difference import difference
from hlt.comparing.matching import Member
from hlt.comparing.truth import true_limit
from hlt.comparing.volume import infinite_volume
from hlt.comparing.width import zero_width
from hlt.config.comparisons import Comparison
from hlt.correlator.record import Correlator
from hlt.errors import listing, warn
from hlt.fitting.ground_state import GroundState
from hlt.results.record import FLAGS, Result
from hlt.storage.records import Provenance

_KINDS: dict[str, Callable[[list[Member], Comparison], list[Result]]] = {
    "overlay": lambda *_: [],
    "infinite-volume": infinite_volume,
    "continuum": continuum,
    "zero-width": lambda members, comparison: [zero_width(members[0], comparison)],
    "sum": add_results,
}


def compare(
    comparison: Comparison,
    members: list[Member],
    correlators: list[Correlator],
    grounds: list[GroundState],
) -> list[Result]:
    """The new results of a comparison. An overlay has none."""
    if comparison.kind == "difference":
        return difference(members, comparison, correlators, grounds)
    results, volume = _KINDS[comparison.kind](members, comparison), members[0].spectra[0].volume
    if comparison.kind == "zero-width" and volume is not None and math.isfinite(volume):
        warn(f"σ → 0 is taken at L = {volume:g}. Take the infinite-volume limit first.")
    for name in dict.fromkeys(name for result in results for name in result.flags):
        if failed := [result for result in results if result.flags[name].any()]:
            first, others = failed[0], len(failed) - 1
            width = f", for σ = {first.sigma:.4g}" * bool(
                first.sigma
            ) + f" and {others} more" * bool(others)
            where = f"at E = {listing(first.energy[first.flags[name]], 4)}{width}"
            warn(f"{FLAGS[name][0].upper()}{FLAGS[name][1:]} {where}.")
    label = next((m.spectra[0].label for m in members if m.spectra[0].label), "")
    if comparison.kind != "sum":
        history = [c for m in members for c in m.provenance.settings.get("comparisons", [])]
        history.append(comparison.recorded())
        results = [replace(item, true=true_limit(item, members, history)) for item in results]
    return [replace(item, label=label) for item in results]


def provenance_of(comparison: Comparison, members: list[Member], warnings: list[str]) -> Provenance:
    """The first member's settings, with the chain of comparisons and every member's hash."""
    first = members[0].provenance.settings
    own = comparison.recorded() | {"hashes": [member.provenance.input_hash for member in members]}
    digest = hashlib.sha256("".join(own["hashes"]).encode()).hexdigest()
    return Provenance(
        digest, first | {"comparisons": [*first.get("comparisons", []), own]}, warnings
    )


def table(name: str, spectrum: Result) -> dict[str, Any]:
    is_fitted = spectrum.p_value is not None or spectrum.flags
    return {
        "name": name,
        "recipe": spectrum.recipe,
        "kernel": spectrum.kernel,
        "units": spectrum.units,
        "sigma": spectrum.sigma,
        "energy": spectrum.energy,
        "rho": spectrum.rho,
        "stat": spectrum.stat,
        "syst": spectrum.syst,
        "total": spectrum.total,
        "poor_match": spectrum.poor_match,
        "p_value": spectrum.p_value,
        "poor_fit": spectrum.poor_fit if is_fitted else None,
        "true": spectrum.true,
        **spectrum.flags,
    }
