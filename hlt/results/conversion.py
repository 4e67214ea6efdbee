"""A result in lattice units, converted to MeV."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hlt.arrays import as_typed
from hlt.details import Details
from hlt.errors import HltError
from hlt.inverse.kernels import has_unitless_width
from hlt.results.record import Ground, Result


def in_mev(result: Result, dimension: float) -> Result:
    """Return the result in MeV: its energies times 1/a, and ρ times (1/a)^dimension.

    An error δa of the spacing then shifts ρ by −dimension·ρ·δa/a. A result that knows its
    dimension, as an energy level does, keeps that.
    """
    if result.units == "MeV":
        return result
    dimension = dimension if result.dimension is None else result.dimension
    if np.isnan(result.scale_error):
        raise HltError(
            "A result in lattice units cannot be put in MeV if its own members have different "
            "errors of the lattice spacing. Give that earlier comparison `units: physical`."
        )
    if result.scale_error:
        shift = -dimension * result.scale_error * result.rho
        result = result.adding_scale_shift(shift)
        if (ground := result.ground).mass and ground.error is not None:
            error = math.hypot(ground.error, result.scale_error * ground.mass)
            result = replace(result, ground=ground._replace(error=error))
    scale, errors = result.mev or math.nan, result.errors

    def scaled(record: Any, names: str, power: float = dimension) -> dict[str, Any]:
        """Return the named fields of a record times (1/a)^power, apart from those that are None."""
        values = {name: getattr(record, name) for name in names.split()}
        return {name: value * scale**power for name, value in values.items() if value is not None}

    places = "energy e0" + " sigma" * (not has_unitless_width(result.kernel))
    shifts = {name: rows * scale**dimension for name, rows in errors.shifts.items()}
    return replace(
        result,
        **{name: as_typed(value) for name, value in scaled(result, places, 1).items()},
        **scaled(result, "rho true"),
        units="MeV",
        value_unit="MeV",
        dimension=dimension,
        scale_error=0.0,
        errors=replace(errors, shifts=shifts, **scaled(errors, "samples modes")),
        ground=Ground(
            **scaled(result.ground, "mass error onsets", 1),
            **scaled(result.ground, "share"),
            is_plateau=result.ground.is_plateau,
        ),
        bounds=result.bounds and replace(result.bounds, **scaled(result.bounds, "lower upper")),
    ).with_method(
        details=Details(),
        **scaled(result.method, "numerical_error coefficients known_slopes intervals"),
    )
