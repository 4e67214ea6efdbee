"""Bring results into common units, and refuse those that are not the same quantity."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hlt.config.comparisons import Comparison
from hlt.config.quantities import SUM, Quantity, check_comparison, chosen_recipe, describe_kernel
from hlt.config.units import inverse_spacing
from hlt.errors import HltError
from hlt.inverse.kernels import SUM_NAMES, has_unitless_width
from hlt.results.budget import entry_of, systematic_sources, with_sources
from hlt.results.record import Result
from hlt.storage.records import Provenance, read_provenance
from hlt.storage.results import read_results


@dataclass(frozen=True)
class Member:
    """An ensemble or an earlier comparison, with one recipe's results in order of σ."""

    name: str
    spectra: list[Result]
    provenance: Provenance

    @property
    def quantity(self) -> Quantity:
        first, settings = self.spectra[0], self.provenance.settings
        widths = np.unique([item.sigma for item in self.spectra if item.kernel != "own"])
        kernel = describe_kernel(
            settings.get("kernel", first.kernel), first.weight, settings.get("boundary")
        )
        return Quantity(
            self.name,
            [item.recipe for item in self.spectra],
            SUM if first.kernel in SUM_NAMES.values() else kernel,
            first.lattice_spacing,
            len(widths),
            widths,
            first.energy,
            first.volume,
            first.units == "MeV",
            () if first.series is None else first.series.tolist(),
            has_unitless_width(first.kernel),
        )


def read_members(folders: Iterable[Path]) -> list[Member]:
    files = [folder / "spectrum.h5" for folder in dict.fromkeys(folders)]
    return [Member(file.parent.name, read_results(file), read_provenance(file)) for file in files]


def select(members: list[Member], comparison: Comparison) -> list[Member]:
    """Keep one recipe, convert the units, and check that everything else agrees."""
    recipe, chosen = chosen_recipe(comparison, [member.quantity for member in members]), []
    for member in members:
        spectra = sorted((s for s in member.spectra if s.recipe == recipe), key=lambda s: s.sigma)
        chosen.append(replace(member, spectra=spectra))
    check_comparison(comparison, [member.quantity for member in chosen])
    if comparison.units == "lattice":
        return chosen
    return [
        replace(member, spectra=[in_mev(spectrum, dimension) for spectrum in member.spectra])
        for member, dimension in zip(chosen, comparison.dimensions, strict=True)
    ]


def in_mev(spectrum: Result, dimension: float) -> Result:
    if spectrum.units == "MeV":
        return spectrum
    if np.isnan(spectrum.scale_error):
        raise HltError(
            "A result in lattice units cannot be put in MeV if its own members have different "
            "errors of the lattice spacing. Give that earlier comparison `units: physical`."
        )
    if spectrum.scale_error:
        # ρ in MeV is (1/a)^dimension times ρ in lattice units.
        sources = systematic_sources(spectrum)
        (name,) = (name for name in sources if entry_of(name) == "scale")
        sources[name] = sources[name] - dimension * spectrum.scale_error * spectrum.rho
        spectrum = with_sources(spectrum, sources)
    scale = inverse_spacing(spectrum.lattice_spacing)
    assert scale is not None
    powers = dict.fromkeys(("energy", "e0", "mass", "mass_error", "onsets"), 1.0)
    for key in ("rho", "stat", "syst", "total", "samples", "shifts", "true", "lower", "upper"):
        powers[key] = dimension
    powers |= dict.fromkeys(
        ("numerical_error", "coefficients", "ground_share", "intervals", "modes"), dimension
    )
    powers |= {"covariance": 2 * dimension, "sigma": int(not has_unitless_width(spectrum.kernel))}
    scaled = {
        key: value * scale**power
        for key, power in powers.items()
        if (value := getattr(spectrum, key)) is not None
    }
    return replace(spectrum, units="MeV", scale_error=0.0, details={}, **scaled)
