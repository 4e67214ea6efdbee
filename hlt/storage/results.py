"""The fields of spectrum.h5, which are also those of a `Spectrum`. Earlier releases had fewer."""

from collections.abc import Sequence

import numpy as np

from hlt.arrays import Floats, digest
from hlt.bounds.element import Bounds
from hlt.config.integrals import IntegralEntry
from hlt.inverse.kernels import KERNELS
from hlt.recipes.contract import Method, load_recipe
from hlt.results.budget import Errors, Sources, definite
from hlt.results.record import POOR_MATCH, Ground, Result
from hlt.storage.details import flatten_details, nest_details
from hlt.storage.records import Fields, notices_in, warning_fields
from hlt.storage.sources import flatten_sources, nest_sources
from hlt.widths import has_width

_QUANTITY = (
    "recipe", "kernel", "weight", "sigma", "energy", "e0", "series", "units", "lattice_spacing",
    "scale_error", "volume", "label", "rho", "true", "is_integral", "value_unit", "dimension",
    "shared_scale", "sigma_rule",
)  # fmt: skip
_MATCH = ("lambda_", "A", "B", "mismatch", "delta")
_METHOD = (
    "times", "coefficients", "numerical_error", "intervals", "p_value", "across_widths",
    "known_slopes",
)  # fmt: skip
_GROUND = ("mass", "mass_error", "ground_share", "onsets", "mass_is_plateau")
_BOUNDS = ("confidence", "lower", "upper")
_FLAGS = ("unresolved", "disagrees", "below_ground_state")
_WORKED_OUT = ("stat", "syst", "total", "covariance")


def flattened(result: Result, worked_out: Sequence[str] = _WORKED_OUT) -> Fields:
    """Return the stored fields of a result, with the errors named in `worked_out` among them."""
    errors, has_recipe_error_only = result.errors, result.errors.weight is not None
    return {
        **{name: getattr(result, name) for name in (*_QUANTITY, *worked_out)},
        **{name: getattr(result.method, name) for name in _METHOD},
        **{name: np.full(len(result.rho), getattr(result.method, name)) for name in _MATCH},
        **dict(zip(_GROUND, result.ground, strict=True)),
        **{name: getattr(result.bounds, name, None) for name in _BOUNDS},
        **{name: result.flags.get(name) for name in _FLAGS},
        **warning_fields(result.warnings),
        "details": flatten_details(result.details),
        "flags": result.limit_flags,
        "samples": errors.samples,
        "modes": errors.modes,
        "origin": errors.origin,
        **flatten_sources(errors.shifts),
        **({"shift_names": []} if has_recipe_error_only else {}),
        "draws": next(iter(errors.shifts)).partition(" ")[2] if has_recipe_error_only else "",
    }


def nested(stored: Fields) -> Result:
    """Return the result that these stored fields describe, with its errors as they were stored."""
    stored = completed(stored)

    def some(*names: str) -> Fields:
        return {name: stored[name] for name in names if stored.get(name) is not None}

    bounds = [stored.get(name) for name in _BOUNDS]
    result = Result(
        **some(*_QUANTITY),
        errors=Errors(stored["samples"], *_nest_shifts(stored), **some("modes", "origin")),
        method=Method(
            **some(*_METHOD, *_MATCH),
            details=nest_details(stored.get("details", {})),
        ),
        flags=some(*_FLAGS) | stored["flags"],
        warnings=notices_in(stored),
        ground=Ground._make(map(stored.get, _GROUND)),
        bounds=Bounds(stored["sigma"], *bounds) if bounds[0] else None,  # type: ignore[arg-type]
    )
    vars(result).update(some(*_WORKED_OUT))
    return result


def _nest_shifts(stored: Fields) -> tuple[Sources, Floats | float | None]:
    """Return the systematic shifts by source, and their weight in the total error.

    Shifts that are stored without names are the recipe's error alone, and only those have a weight.
    """
    if sources := nest_sources(stored):
        return sources, None
    shifts = stored["shifts"]
    weight = load_recipe(stored["recipe"]).syst_weight
    if stored.get("total") is not None:
        stat, syst, total = (stored[name] for name in ("stat", "syst", "total"))
        # The first release gave a comparison the errors of its recipe and its own, as one.
        if not np.allclose(np.hypot(stat, weight * syst), total, 1e-12, 0, equal_nan=True):
            weight = np.sqrt(np.maximum(total**2 - stat**2, 0)) / np.where(syst > 0, syst, 1)
    name = stored.get("draws") or digest(stored["samples"][:9], shifts)
    return {f"reconstruction {name}": shifts}, weight


def completed(stored: Fields) -> Fields:
    """Return the fields with those added that reconstruction.h5, or the first release, lacks."""
    inferred: Fields = {"samples": np.empty((0, len(stored["rho"]))), "flags": {}}
    inferred["mass_is_plateau"] = False
    if stored.get("p_value") is not None:
        flag = "volumes_disagree" if has_width(stored["sigma"]) else "poor_width_fit"
        inferred["flags"] = {flag: stored["p_value"] < 0.01}
    if "across_widths" not in stored:
        if stored["kernel"] in KERNELS:
            inferred["series"] = np.array(KERNELS[stored["kernel"]].series, float)
        inferred["across_widths"] = "unrelated" if stored["recipe"] == "bayes" else "paired"
        if stored["recipe"] == "calibrated" and "syst" in stored:
            inferred["unresolved"] = stored["syst"] > POOR_MATCH * np.abs(stored["rho"])
    if stored.get("covariance") is not None:
        # The test of its eigenvalues depends on the machine's rounding.
        stored = stored | {"covariance": definite(stored["covariance"])}
    return inferred | stored


def infer_units(stored: Fields, settings: Fields) -> Fields:
    """Return the unit and the dimension, which earlier releases left to the file's settings."""
    if "value_unit" in stored or stored.get("units", "lattice") == "lattice":
        return {}
    if stored.get("is_integral"):
        entries = map(IntegralEntry.parse, settings.get("integrals", []))
        return {
            "value_unit": {entry.label: entry.value_unit for entry in entries}.get(
                stored["kernel"], ""
            )
        }
    steps = [step for step in settings.get("comparisons", []) if step["units"] == "physical"]
    is_known = steps and isinstance(steps[0]["dimension"], float)
    return {"value_unit": "MeV", "dimension": steps[0]["dimension"] if is_known else None}
