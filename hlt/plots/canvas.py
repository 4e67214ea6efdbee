"""A figure that is measured and drawn as a PDF, and typesets each formula only once."""

import io
from functools import cached_property
from typing import Any

from matplotlib.backends.backend_pdf import FigureCanvasPdf, PdfFile, RendererPdf
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

_PARSER = MathTextParser("path")
"""Each renderer would have a parser of its own, whose cache is of no use to the next."""


class PdfFigure(Figure):
    """This figure has one pixel for each point, as a PDF does."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__((width, height), dpi=72)
        self.set_layout_engine("none")
        _Canvas(self)

    def draw(self, renderer: Any) -> None:
        super().draw(_with_shared_parser(renderer))


class _Canvas(FigureCanvasPdf):
    def get_renderer(self) -> RendererPdf:
        """Return the renderer by which text is measured before the figure is drawn."""
        return self._ruler

    @cached_property
    def _ruler(self) -> RendererPdf:
        return _with_shared_parser(RendererPdf(PdfFile(io.BytesIO()), 72, 1, 1))  # type: ignore[no-untyped-call]


def _with_shared_parser(renderer: Any) -> Any:
    renderer._text2path.mathtext_parser = _PARSER
    return renderer
