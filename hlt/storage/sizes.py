"""Notice a result that was cut short after it was written, as by a copy that broke off.

Snakemake goes by a file's time alone. So each step notes the sizes of its files beside its log.
"""

import json
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path


def note_sizes(log: Path, written: Iterable[Path]) -> None:
    """Of those in the result's own folder. Figures have several steps that can draw them."""
    sizes = {own.name: own.stat().st_size for own in written if own.parent == log.parent.parent}
    with suppress(OSError):
        log.with_suffix(".sizes").write_text(json.dumps(sizes), encoding="utf-8")


def set_aside_cut_files(folder: Path) -> None:
    """The other files of their step go too, so that it runs again."""
    for note in folder.glob("logs/*.sizes"):
        try:
            sizes = json.loads(note.read_text(encoding="utf-8"))
        except ValueError:
            continue
        files = [path for name in sizes if (path := folder / Path(name).name).is_file()]
        if not (cut := [path for path in files if path.stat().st_size < sizes[path.name]]):
            continue
        for path in cut:
            kept = path.replace(path.with_name(f"{path.name}.cut"))
            text = f"Note: {path} is shorter than it was written, so it is made again."
            print(f"{text} What was left is in {kept.name}.", file=sys.stderr)
        for path in [*files, note]:
            path.unlink(missing_ok=True)
