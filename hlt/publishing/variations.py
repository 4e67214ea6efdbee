"""Write variations.csv."""

from collections.abc import Iterable
from pathlib import Path

from hlt.results.record import Result
from hlt.storage.files import write_csv


def write_variations(folder: Path, results: list[Result], names: Iterable[str]) -> None:
    """Write a row for each variation, result and energy. A refused variation has none."""
    rows = (
        (name, result.energy[row], result.width_at(row), result.recipe, shift, error)
        for name in names
        for result in results
        if name in (shifts := result.details.variations)
        for row, (shift, error) in enumerate(shifts[name].T)
    )
    header = ["variation", "energy", "sigma", "recipe", "shift", "error"]
    write_csv(folder / "variations.csv", header, rows)
