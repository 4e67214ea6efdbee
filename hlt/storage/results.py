"""The files of results. Those of earlier releases are read too."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hlt.arrays import Floats
from hlt.recipes.contract import recipe_named
from hlt.results.record import POOR_MATCH, Result, definite, error_fields
from hlt.storage.records import Provenance, fields_of, read_fields, write_fields

UNCOMBINED = "hlt-reconstruction"
"""The kind of reconstruction.h5: results without their mass, bounds and cross-checks."""


_WORKED_OUT = ("stat", "syst", "total", "covariance")


def read_results(path: Path, kind: str = Result.KIND) -> list[Result]:
    return [Result(**_completed(stored)) for stored in read_fields(path, kind)]


def write_reconstruction(
    path: Path, results: list[Result], deviations: Floats, provenance: Provenance
) -> None:
    """The samples of ρ stand in spectrum.h5 alone. Here are those of the correlator, once."""
    groups = [
        {key: value for key, value in fields_of(result).items() if key not in _WORKED_OUT}
        | {"samples": h5py.ExternalLink("spectrum.h5", f"/{position}/samples")}
        for position, result in enumerate(results)
    ]
    groups[0]["details"] = groups[0]["details"] | {"deviations": deviations}
    write_fields(path, groups, provenance, UNCOMBINED)


def split_deviations(results: list[Result]) -> tuple[list[Result], Floats]:
    """Those of reconstruction.h5, and the samples of the correlator that came with them."""
    details = dict(results[0].details)
    deviations = details.pop("deviations")
    return [replace(results[0], details=details), *results[1:]], deviations


def _completed(stored: dict[str, Any]) -> dict[str, Any]:
    """Work out the fields that reconstruction.h5, or the first release, does not store."""
    stored.setdefault("samples", np.empty((0, len(stored["rho"]))))
    if "total" not in stored:
        weight = recipe_named(stored["recipe"]).syst_weight
        stored |= error_fields(stored["rho"], stored["samples"], stored["shifts"], weight)
    else:
        # The test of its eigenvalues depends on the machine's rounding.
        stored["covariance"] = definite(stored["covariance"])
    if "flags" not in stored and stored.get("p_value") is not None:
        name = "volumes_disagree" if stored["sigma"] else "poor_width_fit"
        stored["flags"] = {name: stored["p_value"] < 0.01}
    if "across_widths" not in stored:
        stored["across_widths"] = "unrelated" if stored["recipe"] == "bayes" else "paired"
        if stored["recipe"] == "calibrated":
            stored["unresolved"] = stored["syst"] > POOR_MATCH * np.abs(stored["rho"])
    return stored
