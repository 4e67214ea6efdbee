"""Save a chart as PNG, PDF and CSV."""

import io
import warnings
from collections.abc import Mapping
from contextlib import closing
from functools import cache
from pathlib import Path

import numpy as np
import pypdfium2
from matplotlib import rcParams
from matplotlib.figure import Figure
from PIL import Image

from hlt.plots.chart import Chart, Curve, Panel
from hlt.plots.drawing import draw, use_style
from hlt.plots.embedding import subsetting_with_harfbuzz
from hlt.storage.files import write_columns, write_file


def as_png(pdf: bytes) -> bytes:
    """Return a picture of a PDF, which costs far less than drawing the figure a second time.

    It has 256 colours, which is enough for a plot and takes a third of the room.
    """
    dpi, packed = rcParams["savefig.dpi"], io.BytesIO()
    dpi = rcParams["figure.dpi"] if dpi == "figure" else dpi
    with closing(pypdfium2.PdfDocument(pdf)) as document:
        bitmap = document[0].render(dpi / 72, fill_color=(0, 0, 0, 0), rev_byteorder=True)
        pixels = np.array(bitmap.to_numpy())
    # The background gets an entry of its own, or it would swallow the pale tones near it.
    is_drawn = pixels.view(np.uint32)[..., 0] != pixels.view(np.uint32)[0, 0]
    drawn = Image.fromarray(pixels[is_drawn][None]).quantize(255, Image.Quantize.FASTOCTREE)
    entries = np.full(is_drawn.shape, 255, np.uint8)
    entries[is_drawn] = np.asarray(drawn)[0]
    palette = np.vstack([np.resize(drawn.getpalette("RGBA") or [], (255, 4)), pixels[0, 0]])
    mode, indexed = "RGB" if pixels[0, 0, 3] == 255 else "RGBA", Image.fromarray(entries)
    indexed.putpalette(palette[:, : len(mode)].astype(np.uint8).tobytes(), mode)
    indexed.save(packed, "png", dpi=(dpi, dpi))
    return packed.getvalue()


def as_pdf(figure: Figure) -> bytes:
    """Return a PDF whose bytes depend on the figure alone."""
    buffer = io.BytesIO()
    with subsetting_with_harfbuzz():
        # Without a date, the same numbers give the same file.
        figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
    return buffer.getvalue()


@cache
def rehearse() -> None:
    """Draw a figure for nobody, so that processes forked from this one have all that it loads.

    Matplotlib closes its fonts at a fork, except those in its cache of mathematics. So the one
    formula here is like none in a real figure.
    """
    curves = [Curve(kind, [1, 2], [1, 2], [1, 1], kind) for kind in ("line", "points", "band")]
    panel = Panel(r"$\hat\rho_*\sqrt{\mathrm{hlt}^2}$", "y", curves)
    with use_style():
        as_png(as_pdf(draw(Chart([panel], title="hlt", size=(3, 2)))))


def save(charts: Mapping[Path, Chart], style: str = "default", is_narrow: bool = False) -> None:
    """Write each chart as stem.csv, stem.pdf and stem.png, where the stem is its key."""
    with use_style(style, is_narrow), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        for stem, chart in charts.items():
            _write_files(chart, stem)


def _write_files(chart: Chart, stem: Path) -> None:
    png = as_png(pdf := as_pdf(draw(chart)))
    blocks = [
        {
            "panel": position,
            "title": panel.title,
            "curve": curve.label,
            "x": np.atleast_1d(curve.x),
            "y": np.atleast_1d(curve.y),
            "error": curve.error,
            **dict(zip(("lower", "upper"), [] if curve.ends is None else curve.ends, strict=False)),
        }
        for position, panel in enumerate(chart.panels, 1)
        for curve in panel.curves
        if curve.label
    ]
    write_columns(stem.with_name(f"{stem.name}.csv"), blocks)
    write_file(stem.with_name(f"{stem.name}.pdf"), pdf)
    write_file(stem.with_name(f"{stem.name}.png"), png)
