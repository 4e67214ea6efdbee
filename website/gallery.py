"""The gallery: a page for each example, with the figures of its run, and a page of them all."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import click

from hlt.config.project import load_project
from hlt.runner.plan import Plan
from website.examples import Example
from website.folders import ROOT
from website.markdown import link_page_names, write_page

_MAIN_FIGURES = ("comparison", "integrals", "spectrum")
_MOST_FIGURES = 4


@dataclass(frozen=True)
class Figure:
    """An image by its path among the pages, and the path of the file that it is a copy of."""

    image: Path
    origin: Path


def write_gallery(examples: list[Example], pages: Path) -> Path:
    """Write the pages of the gallery, and return the one that lists the others."""
    figures = {example.name: _copy_figures(example, pages) for example in examples}
    for example in examples:
        write_page(
            pages / "gallery" / f"{example.name}.md",
            "example.md",
            example=example,
            config=example.config.relative_to(ROOT),
            description=link_page_names("\n\n".join(example.paragraphs)),
            figures=figures[example.name],
        )
    in_order = sorted(examples, key=lambda example: example.downloads)
    return write_page(pages / "gallery/index.md", "gallery.md", examples=in_order, figures=figures)


def _copy_figures(example: Example, pages: Path) -> list[Figure]:
    """Put the main figures of an example among the pages, and return them.

    An example that downloads its data has not run, and takes the figure of docs/figures, if any.
    """
    if example.downloads:
        stored = Path("docs/figures", f"{example.name}.png")
        return [Figure(stored, stored)] if (pages / stored).exists() else []
    figures = []
    (pages / "gallery").mkdir(exist_ok=True)
    for number, origin in enumerate(_list_main_figures(example)[:_MOST_FIGURES], start=1):
        figures.append(Figure(Path("gallery", f"{example.name}-{number}.png"), origin))
        shutil.copyfile(example.folder / origin, pages / figures[-1].image)
    if not figures:
        raise click.ClickException(f"{example.config} draws no figure for the gallery.")
    return figures


def _list_main_figures(example: Example) -> list[Path]:
    """Return the main figures that a run drew: its last comparison's first, its ensembles' last.

    The default run starts with its first ensemble instead, as the README does.
    """
    plan = Plan(load_project(example.config))
    names = [*reversed(list(plan.project.comparisons)), *plan.project.ensembles]
    if example.config.parent.name == "config":
        names = list(dict.fromkeys([next(iter(plan.project.ensembles)), *names]))
    folders = (Path("results", plan.folder(name), "figures") for name in names)
    paths = (folder / f"{figure}.png" for folder in folders for figure in _MAIN_FIGURES)
    return [path for path in paths if (example.folder / path).exists()]
