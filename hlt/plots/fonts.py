"""Find fonts for the letters that a style's font lacks, such as those of a title in Chinese."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any

from matplotlib import cbook
from matplotlib.font_manager import FontProperties, findfont, findSystemFonts, fontManager, get_font
from matplotlib.text import Text

from hlt.errors import listing, warn


def complete_fonts(artists: Iterable[Any]) -> None:
    """Give each text among the artists fonts for all its letters, or warn of those without one."""
    for text in (artist for artist in artists if isinstance(artist, Text)):
        letters = {letter for letter in text.get_text() if not letter.isascii()}
        families = list(text.get_fontfamily())
        for family in families:
            letters = letters and _find_missing(letters, family)
        if not letters:
            continue
        if cbook.is_math_text(text.get_text()):
            # The words beside mathematics are set in the first font alone, or else in STIX.
            letters = _find_missing(letters, "STIXGeneral")
            further = _choose_families(frozenset(letters))[:1]
            text.set_fontfamily(further + families)
        else:
            further = _choose_families(frozenset(letters))
            text.set_fontfamily(families + further)
        for family in further:
            letters = _find_missing(letters, family)
        if letters:
            warn(
                "missing-letters",
                f"The figures show boxes for {listing(sorted(letters))}. Reword the `title` or the "
                "label. Or install a font that has them, such as Noto Sans CJK for Chinese, "
                "delete the figures and run again.",
            )


def _find_missing(letters: Iterable[str], family: str) -> set[str]:
    """Return those of the letters that a family of fonts lacks."""
    font = get_font(findfont(FontProperties(family=[family])))
    return {letter for letter in letters if not font.get_char_index(ord(letter))}


@cache
def _choose_families(letters: frozenset[str]) -> list[str]:
    """Return a few installed families that together have as many of the letters as possible."""
    chosen = []
    while letters:
        best = min(_list_families(), key=lambda family: len(_find_missing(letters, family)))
        if (missing := _find_missing(letters, best)) == letters:
            break
        chosen.append(best)
        letters = frozenset(missing)
    return chosen


@cache
def _list_families() -> list[str]:
    """Return the installed families, also those that came after matplotlib cached its list."""
    for path in set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}:
        # Matplotlib cannot draw with every font, such as one of coloured bitmaps.
        with suppress(OSError, RuntimeError):
            fontManager.addfont(path)
    # That font has a box for every letter.
    return sorted(name for name in fontManager.get_font_names() if "Last Resort" not in name)
