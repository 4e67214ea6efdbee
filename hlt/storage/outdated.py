"""A note beside a result that a later run set out to replace, and did not.

Each step that leads to the result writes the note as it starts, so a killed one leaves it too.
"""

from contextlib import suppress
from pathlib import Path

NOTE = "OUTDATED.txt"
UNFINISHED = "A later run did not finish."


def mark(folder: Path) -> None:
    """Steps run side by side, so this keeps the note of one that has failed."""
    if not reason(folder):
        _write(folder, UNFINISHED)


def _write(folder: Path, text: str) -> None:
    # A full disk is reported by the write that matters. An empty note still counts.
    with suppress(OSError):
        if (folder / "spectrum.h5").exists() or (folder / "comparison.csv").exists():
            (folder / NOTE).write_text(f"{text}\n", encoding="utf-8")


def mark_failed(folder: Path, failure: str) -> None:
    _write(folder, f"A later run failed: {failure}")


def clear(folder: Path) -> None:
    with suppress(OSError):
        (folder / NOTE).unlink(missing_ok=True)


def reason(folder: Path) -> str | None:
    """Why the result in this folder is outdated, if it is."""
    if not (folder / NOTE).is_file():
        return None
    return (folder / NOTE).read_text(encoding="utf-8", errors="replace").strip() or UNFINISHED
