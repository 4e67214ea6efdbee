"""The exact answer of a limit, where the data are a model that has one."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hlt.arrays import Floats
from hlt.comparing.members import Member
from hlt.config.comparisons import Comparison
from hlt.config.units import inverse_spacing
from hlt.inverse.kernels import KERNELS
from hlt.results.record import Result
from hlt.widths import has_width


def with_truth(result: Result, members: list[Member], comparison: Comparison) -> Result:
    """Return the limit that `comparison` made of these members, with its exact value if known."""
    settings = [member.provenance.settings for member in members]
    history = [
        *(step for stated in settings for step in stated.get("comparisons", [])),
        comparison.recorded(),
    ]
    return replace(result, true=_true_limit(result, settings, history))


def _true_limit(result: Result, settings: list[Any], history: list[Any]) -> Floats | None:
    """Return the exact limit of the toy model or the free scalar, or else None.

    `history` holds the comparisons that led to the result. None of them may have rescaled it.
    """
    kinds = {step["kind"] for step in history}
    models = {stated.get("data", {}).get("model") for stated in settings}
    if (
        kinds & {"difference", "sum", "formula", "fit"}
        or result.weight
        or result.kernel not in KERNELS
    ):
        return None
    if models not in ({"toy"}, {"free-scalar"}) or any(
        stated["factor"] != 1 or "blinding" in stated or stated.get("corrections")
        for stated in settings
    ):
        return None
    from hlt.inverse.balls import doubles
    from hlt.models import free_scalar, toy

    kernel, data = KERNELS[result.kernel], settings[0]["data"]
    if not has_width(result.sigma) and not kernel.is_peak:
        return None
    if models == {"toy"}:
        if result.units != "lattice":
            return None
        if not has_width(result.sigma):
            return toy.density(result.energy) * (result.energy < data["cutoff"])
        energies, weights = map(doubles, toy.infinite_volume_states(data["cutoff"]))
        return kernel(energies, result.energy, result.sigma) @ weights
    dimensions = {step["dimension"] for step in history if "dimension" in step}
    if "continuum" not in kinds or dimensions != {int(not kernel.is_peak)}:
        return None
    mass = data["mass"] * (inverse_spacing(settings[0]["lattice_spacing"]) or math.nan)
    if not has_width(result.sigma):
        return free_scalar.density(result.energy, mass)
    energies, weights = free_scalar.continuum_states(
        mass, 3 * result.energy.max() + 40 * float(np.max(result.sigma))
    )
    return (
        kernel(energies, result.energy, result.sigma) @ weights
        if kernel.name.startswith("gauss")
        else None
    )
