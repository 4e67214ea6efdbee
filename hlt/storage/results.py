"""Read results, those of earlier releases too."""

from pathlib import Path
from typing import Any

import numpy as np

from hlt.analysis.result import POOR_MATCH, Result, error_fields
from hlt.recipes.contract import recipe_named
from hlt.storage.records import read_fields

UNCOMBINED = "hlt-reconstruction"
"""The kind of reconstruction.h5: results without their mass, bounds and cross-checks."""


def read_results(path: Path, kind: str = Result.KIND) -> list[Result]:
    return [Result(**_completed(stored)) for stored in read_fields(path, kind)]


def _completed(stored: dict[str, Any]) -> dict[str, Any]:
    """Work out the fields that the first release did not store."""
    if "total" not in stored:
        weight = recipe_named(stored["recipe"]).syst_weight
        stored |= error_fields(stored["rho"], stored["samples"], stored["shifts"], weight)
    if "across_widths" not in stored:
        stored["across_widths"] = "unrelated" if stored["recipe"] == "bayes" else "paired"
        if stored["recipe"] == "calibrated":
            stored["unresolved"] = stored["syst"] > POOR_MATCH * np.abs(stored["rho"])
    return stored
