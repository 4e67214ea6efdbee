"""variations.csv."""

from collections.abc import Iterable
from pathlib import Path

from hlt.results.record import Result
from hlt.storage.files import write_columns


def write_variations(folder: Path, results: list[Result], names: Iterable[str]) -> None:
    blocks = [
        {
            "variation": name,
            **{key: getattr(own, key) for key in ("energy", "sigma", "recipe")},
            **dict(zip(("shift", "error"), own.variations[name], strict=True)),
        }
        for name in names
        for own in results
        if name in own.variations
    ]
    (folder / "variations.csv").unlink(missing_ok=True)
    if blocks:
        write_columns(folder / "variations.csv", blocks)
