"""A letter that the style's font lacks comes from another font, or gives a warning."""

import warnings

import numpy as np
import pytest

from hlt.errors import collect_warnings
from hlt.plots.chart import Chart, Curve, Panel
from hlt.plots.drawing import draw, use_style
from hlt.plots.saving import as_pdf

IN_ANOTHER_FONT = "\N{MATHEMATICAL SCRIPT CAPITAL A}"
"""Matplotlib brings fonts that have this, though its default one has not."""
IN_NO_FONT = "\U0002fffd"


@pytest.mark.parametrize(
    ("letter", "expected"), [(IN_ANOTHER_FONT, []), (IN_NO_FONT, ["missing-letters"])]
)
def test_a_letter_is_drawn_or_named(letter, expected):
    curves = [
        Curve(label, np.arange(2), np.arange(2), None, "line", "k") for label in (letter, "b")
    ]
    chart = Chart([Panel(letter, "y", curves, letter)], title=letter)
    with use_style(), collect_warnings() as notices, warnings.catch_warnings(record=True) as boxes:
        warnings.simplefilter("always")
        as_pdf(draw(chart))
    assert [notice.code for notice in notices] == expected
    assert bool(boxes) == bool(expected)
