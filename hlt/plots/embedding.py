"""Cut the fonts of a PDF down to its letters with HarfBuzz.

Matplotlib leaves that to fontTools, which decodes all of a font's thousands of glyphs in Python for
each file. That takes longer than drawing the figure.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import uharfbuzz
from fontTools.subset import Subsetter
from fontTools.ttLib import TTFont

_LAYOUT_TABLES = (b"GSUB", b"GPOS", b"GDEF", b"MATH", b"kern")
"""A PDF places each glyph itself, and so needs none of these."""


@contextmanager
def subsetting_with_harfbuzz() -> Iterator[None]:
    """Let HarfBuzz do the work of fontTools' `Subsetter.subset` within this block."""
    original, Subsetter.subset = Subsetter.subset, _subset
    try:
        yield
    finally:
        Subsetter.subset = original


def _subset(subsetter: Any, font: Any) -> None:
    """Keep only the glyphs that the subsetter was asked for, in a font that is still undecoded."""
    with font.reader.file as file:
        file.seek(0)
        face = uharfbuzz.Face(uharfbuzz.Blob(file.read()), max(subsetter.options.font_number, 0))
    wanted = uharfbuzz.SubsetInput()
    wanted.glyph_set.update(subsetter.glyph_ids_requested)
    wanted.unicode_set.update(subsetter.unicodes_requested)
    wanted.drop_table_tag_set.update([int.from_bytes(tag) for tag in _LAYOUT_TABLES])
    plan = uharfbuzz.SubsetPlan(face, wanted)
    subsetter.glyph_index_map = dict(plan.old_to_new_glyph_mapping.items())
    font.reader = TTFont(io.BytesIO(plan.execute().blob.data)).reader
