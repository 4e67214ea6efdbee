"""Sphinx's build of the pages, and the check of what it wrote."""

import shutil
import tempfile
from pathlib import Path

import click
from sphinx.cmd.build import build_main

from website.links import list_faults


def build_site(pages: Path, site: Path) -> None:
    """Build the site afresh, and raise an error at any warning or any link that fails offline."""
    shutil.rmtree(site, ignore_errors=True)
    with tempfile.TemporaryDirectory() as cache:
        flags = ["--conf-dir", str(Path(__file__).parent), "--doctree-dir", cache]
        if build_main([*flags, "--quiet", "--fail-on-warning", str(pages), str(site)]):
            raise click.ClickException(
                f"Sphinx found the faults above. The pages in {pages} are copies, so mend the "
                "originals."
            )
    # The front page keeps its name as well, since other pages link to it by that.
    shutil.copyfile(site / "README.html", site / "index.html")
    if faults := list_faults(site):
        raise click.ClickException("\n".join(["The site has these faults:", *faults]))
