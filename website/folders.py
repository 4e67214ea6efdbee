"""The folders that the site is made from, and those that it is written to."""

from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
EXAMPLE_RUNS = ROOT / "build" / "examples"
"""Each example runs in its own folder here, which is kept from one build to the next."""
PAGES = ROOT / "build" / "pages"
"""Sphinx reads these copies and generated pages, which are laid out as the repository is."""
SITE = ROOT / "build" / "site"
