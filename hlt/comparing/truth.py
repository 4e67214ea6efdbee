"""The exact answer of a limit, where the data are a model that has one."""

import math
from typing import Any

from hlt.arrays import Floats
from hlt.comparing.matching import Member
from hlt.config.units import inverse_spacing
from hlt.inverse.balls import doubles
from hlt.inverse.kernels import KERNELS
from hlt.models import free_scalar, toy
from hlt.results.record import Result


def true_limit(
    result: Result, members: list[Member], history: list[dict[str, Any]]
) -> Floats | None:
    """`history` holds the comparisons that led to the result. Nothing may have rescaled it."""
    settings, kinds = (
        [member.provenance.settings for member in members],
        {c["kind"] for c in history},
    )
    models = {own.get("data", {}).get("model") for own in settings}
    if kinds & {"difference", "sum"} or result.weight or result.kernel not in KERNELS:
        return None
    if models not in ({"toy"}, {"free-scalar"}) or any(own["factor"] != 1 for own in settings):
        return None
    kernel, data = KERNELS[result.kernel], settings[0]["data"]
    if not result.sigma and not kernel.is_peak:
        return None
    if models == {"toy"}:
        if result.units != "lattice":
            return None
        if not result.sigma:
            return toy.density(result.energy) * (result.energy < data["cutoff"])
        energies, weights = map(doubles, toy.infinite_volume_states(data["cutoff"]))
        return kernel(energies, result.energy, result.sigma) @ weights
    dimensions = {own["dimension"] for own in history if "dimension" in own}
    if "continuum" not in kinds or dimensions != {int(not kernel.is_peak)}:
        return None
    mass = data["mass"] * (inverse_spacing(settings[0]["lattice_spacing"]) or math.nan)
    if not result.sigma:
        return free_scalar.density(result.energy, mass)
    energies, weights = free_scalar.continuum_states(
        mass, 3 * result.energy.max() + 40 * result.sigma
    )
    return (
        kernel(energies, result.energy, result.sigma) @ weights
        if kernel.name.startswith("gauss")
        else None
    )
