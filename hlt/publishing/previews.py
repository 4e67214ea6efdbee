"""Embed the figures in the report: as they are for a few ensembles, and smaller for a campaign."""

import base64
import io
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from PIL import Image

from hlt.figure_names import MAIN
from hlt.storage.files import write_file

_WHOLE_UP_TO = 8 * 10**6
"""The figures are embedded as they are if together they have at most this many bytes."""
_ALL_UP_TO = 1600
"""Beyond this many figures, the page holds the main ones alone."""
_PREVIEW_DPI = 80
_PIXELS_PER_INCH = 110
"""The page shows a figure at this scale."""


class Embedded(NamedTuple):
    """An embedded image is a data URL, with its size on the page in pixels."""

    source: str
    width: int
    height: int


def embed(figures: Sequence[Path]) -> dict[Path, Embedded]:
    """Return the embedded form of each figure that the page is to hold."""
    if sum(path.stat().st_size for path in figures) <= _WHOLE_UP_TO:
        return {path: _embed_file(path, path) for path in figures}
    figures = [path for path in figures if len(figures) <= _ALL_UP_TO or path.stem in MAIN]
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        return dict(
            zip(figures, map(_embed_file, figures, pool.map(_make_preview, figures)), strict=True)
        )


def _measure_inches(image: Image.Image) -> list[float]:
    """Return the width and the height of an image, in inches."""
    return [pixels / image.info.get("dpi", (130,))[0] for pixels in image.size]


def _embed_file(figure: Path, shown: Path) -> Embedded:
    """Return the file `shown` as an embedded image, at the size of the original `figure`."""
    with Image.open(figure) as image:
        width, height = (round(_PIXELS_PER_INCH * length) for length in _measure_inches(image))
    content = base64.b64encode(shown.read_bytes()).decode()
    return Embedded(f"data:image/{shown.suffix[1:]};base64,{content}", width, height)


def _make_preview(figure: Path) -> Path:
    """Return the path of a small copy of a figure, which is made if it does not exist.

    Its name holds the time at which the figure was drawn, so it is made again only for a new one.
    """
    folder = figure.parent.parent / ".previews"
    path = folder / f"{figure.stem}.{figure.stat().st_mtime_ns}.webp"
    if not path.exists():
        for earlier in folder.glob(f"{figure.stem}.*"):
            earlier.unlink()
        with Image.open(figure) as image:
            width, height = (round(_PREVIEW_DPI * length) for length in _measure_inches(image))
            small = image.convert("RGBA" if image.has_transparency_data else "RGB")
        buffer = io.BytesIO()
        small = small.resize((width, height), Image.Resampling.BOX)
        small.save(buffer, "webp", quality=45, method=2)
        write_file(path, buffer.getbuffer())
    return path
