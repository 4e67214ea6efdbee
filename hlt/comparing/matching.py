"""Bring results into common units, and refuse those that are not the same quantity."""

from dataclasses import dataclass, replace

import numpy as np

from hlt.analysis.result import Result, error_fields
from hlt.arrays import Floats
from hlt.config.comparisons import Comparison
from hlt.config.units import inverse_spacing
from hlt.errors import HltError
from hlt.storage.records import Provenance


@dataclass(frozen=True)
class Member:
    """An ensemble or an earlier comparison, with one recipe's results in order of σ."""

    name: str
    spectra: list[Result]
    provenance: Provenance


def select(members: list[Member], comparison: Comparison) -> list[Member]:
    """Keep one recipe, convert the units, and check that everything else agrees."""
    recipe = comparison.recipe or members[0].spectra[0].recipe
    if recipe == "backus-gilbert":
        raise HltError("`backus-gilbert` smears each ensemble differently. Name another `recipe`.")
    chosen = []
    for member in members:
        spectra = sorted((s for s in member.spectra if s.recipe == recipe), key=lambda s: s.sigma)
        if not spectra:
            raise HltError(f"'{member.name}' has no result of the recipe `{recipe}`.")
        chosen.append(
            replace(member, spectra=[_convert(s, member.name, comparison) for s in spectra])
        )
    for member in chosen[1:]:
        _require_alike(chosen[0], member, same_energies=comparison.kind != "overlay")
    return chosen


def _convert(spectrum: Result, name: str, comparison: Comparison) -> Result:
    if comparison.units == "lattice" or spectrum.units == "MeV":
        return spectrum
    return in_mev(spectrum, name, comparison.dimension or 0.0)


def in_mev(spectrum: Result, name: str, dimension: float) -> Result:
    scale = inverse_spacing(spectrum.lattice_spacing)
    if scale is None:
        raise HltError(f"`units: physical` needs the `lattice_spacing` of '{name}'.")
    powers = dict.fromkeys(("energy", "sigma", "e0", "mass", "mass_error"), 1.0)
    for key in ("rho", "stat", "syst", "total", "samples", "shifts", "true", "lower", "upper"):
        powers[key] = dimension
    powers |= dict.fromkeys(
        ("numerical_error", "coefficients", "ground_share", "intervals"), dimension
    )
    powers["covariance"] = 2 * dimension
    scaled = {
        key: value * scale**power
        for key, power in powers.items()
        if (value := getattr(spectrum, key)) is not None
    }
    return replace(spectrum, units="MeV", details={}, **scaled)


def _require_alike(first: Member, other: Member, same_energies: bool) -> None:
    def require(what: str, values: list[str], advice: str) -> None:
        if values[0] != values[1]:
            raise HltError(
                f"The {what} differ: {values[0]} in '{first.name}', and {values[1]} in "
                f"'{other.name}'. {advice}"
            )

    def require_numbers(what: str, one: Floats, two: Floats) -> None:
        if one.shape != two.shape or not np.allclose(one, two, rtol=1e-9, atol=0):
            shown = [f"{len(x)} from {float(x[0])!r} to {float(x[-1])!r}" for x in (one, two)]
            shown[1] += " (others in between)" * (shown[0] == shown[1])
            require(what, shown, "Give both the same numbers, and not multiples of m0.")

    pair = first, other
    require("kernels", list(map(_describe_kernel, pair)), "They are not the same quantity.")
    units = [
        "MeV" if s.units == "MeV" else f"a = {s.lattice_spacing or 'unstated'}"
        for s in (first.spectra[0], other.spectra[0])
    ]
    require("units", units, "Give each its `lattice_spacing`, and set `units: physical`.")
    require_numbers("widths", *(np.array([s.sigma for s in member.spectra]) for member in pair))
    if same_energies:
        require_numbers("energies", first.spectra[0].energy, other.spectra[0].energy)


def _describe_kernel(member: Member) -> str:
    spectrum, settings = member.spectra[0], member.provenance.settings
    source = settings.get("kernel")
    text = spectrum.kernel + (f" of {source['file']}" if isinstance(source, dict) else "")
    power = spectrum.weight - (settings.get("boundary") == "thermal")
    return text + (f" of E^{power:g}·ρ" if power else "")


def derived(
    template: Result, rho: Floats, samples: Floats, shifts: Floats, p_value: Floats
) -> Result:
    """A result that was computed from others. `shifts` count in full towards its total error."""
    return replace(
        template,
        rho=rho,
        samples=samples,
        shifts=shifts,
        **error_fields(rho, samples, shifts),
        p_value=p_value,
        lower=None,
        upper=None,
        confidence=None,
        true=None,
        ground_share=None,
        intervals=None,
        disagrees=None,
        below_ground_state=None,
        details={},
        warnings=[],
    )


def weighted_shifts(spectrum: Result) -> Floats:
    """The shifts as they enter `total`: the `paper` recipe counts 0.68 of its own."""
    share = np.sqrt(np.maximum(spectrum.total**2 - spectrum.stat**2, 0))
    return spectrum.shifts * share / np.where(spectrum.syst > 0, spectrum.syst, 1)
