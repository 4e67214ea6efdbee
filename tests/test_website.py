"""The manual's site: what it typesets, and the faults at which its build fails."""

import subprocess
import sys

import pytest
from support import ROOT

from website.examples import list_examples
from website.links import list_faults
from website.navigation import read_groups

BUILD = """
from pathlib import Path
from website.build import build_site
from website.repository import copy_linked_files

copy_linked_files(Path({root!r}), pages := Path({folder!r}, "pages"))
build_site(pages, pages.parent / "site")
"""


def build(folder, text):
    """Build a site whose front page has this text, beside a page with the heading E₀."""
    (folder / "pages").mkdir()
    (folder / "pages/other.md").write_text("---\norphan: true\n---\n# Other\n## E₀\n", "utf-8")
    (folder / "pages/README.md").write_text(f"# Front\n\n{text}\n", "utf-8")
    command = [sys.executable, "-c", BUILD.format(root=str(ROOT), folder=str(folder))]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


def test_formulae_anchors_and_files_of_the_repository_reach_the_site(tmp_path):
    links = "[a](other.md#e₀) [b](#front) [c](CITATION.cff) [d](workflow/profiles) [e](LICENSE)"
    done = build(tmp_path, links + r" $\frac12$" + "\n\n$$\n\\begin{cases}a&b\\end{cases}\n$$")
    assert done.returncode == 0, done.stderr
    front = (tmp_path / "site/index.html").read_text("utf-8")
    assert "<mfrac>" in front and "<mtable" in front and 'href="CITATION.cff.html"' in front
    assert (tmp_path / "site/workflow/profiles/slurm/config.yaml.html").exists()


def test_sphinx_fails_on_each_broken_link_image_anchor_and_formula(tmp_path):
    text = r"[a](no-page.md) [b](other.md#no-anchor) [c](#not-here) ![d](no-image.png) $\nomacro$"
    done = build(tmp_path, text + ' <img src="no-tag.png">')
    assert done.returncode
    for fault in ("no-page", "no-anchor", "not-here", "no-image", "nomacro", "no-tag"):
        assert fault in done.stderr


def test_the_build_fails_on_an_image_from_the_network(tmp_path):
    done = build(tmp_path, "![a](https://example.invalid/a.png)")
    assert done.returncode and "a.png from the network" in done.stderr


@pytest.mark.parametrize(
    ("html", "style", "fault"),
    [
        ('<a href="https://example.invalid">a</a><a href="#here">b</a>', "", None),
        ('<a href="gone.html">a</a>', "", "no file"),
        ('<a href="../outside.txt">a</a>', "", "no file"),
        ('<a href="page.html#gone">a</a>', "", "no such anchor"),
        ('<script src="//example.invalid/a.js"></script>', "", "network"),
        ("", "@font-face { src: url('https://example.invalid/a.woff') }", "network"),
    ],
)
def test_the_built_files_are_checked(tmp_path, html, style, fault):
    (site := tmp_path / "site").mkdir()
    (tmp_path / "outside.txt").touch()
    (site / "page.html").write_text(f'<html><body id="here">{html}</body></html>')
    (site / "style.css").write_text(style)
    assert [fault in line for line in list_faults(site)] == [True] * bool(fault)


def test_the_sidebar_has_every_page_once():
    entries = [entry for group in read_groups(ROOT / "README.md").values() for entry in group]
    listed = sorted(ROOT / entry.rpartition("<")[2][:-1] for entry in entries)
    assert listed == sorted(ROOT.glob("docs/*.md"))


def test_each_example_names_its_page_and_says_whether_it_is_synthetic():
    default, *others = list_examples()
    assert not default.is_synthetic
    for example in others:
        assert example.is_synthetic != example.downloads, example.name
        assert "docs/" in " ".join(example.paragraphs), example.name
