"""The command behind `./run docs`."""

import os
import shutil

import click

from website.build import build_site
from website.examples import list_examples, run_examples
from website.folders import PAGES, ROOT, SITE
from website.gallery import write_gallery
from website.navigation import add_navigation
from website.reference import write_reference
from website.repository import copy_linked_files


@click.command()
@click.option(
    "--cores",
    "-c",
    type=click.IntRange(min=1),
    default=len(os.sched_getaffinity(0)),
    help="The number of cores for the examples. By default, all.",
)
def main(cores: int) -> None:
    """Run the examples that are not up to date, and build the manual as a site."""
    examples = list_examples()
    run_examples([example for example in examples if not example.downloads], cores)

    shutil.rmtree(PAGES, ignore_errors=True)
    shutil.copytree(ROOT / "docs", PAGES / "docs")
    shutil.copyfile(ROOT / "README.md", PAGES / "README.md")
    generated = [write_gallery(examples, PAGES), *write_reference(PAGES)]
    add_navigation(PAGES / "README.md", generated)
    copy_linked_files(ROOT, PAGES)
    build_site(PAGES, SITE)
    click.echo(f"Open {(SITE / 'index.html').relative_to(ROOT)} to read the manual.")


if __name__ == "__main__":
    main(prog_name="./run docs")
