"""The files and folders of the repository that the pages link to, as parts of the site."""

import os
import shutil
from pathlib import Path

from website.markdown import list_linked_paths, parse_page, write_page

_LANGUAGES = {".cff": "yaml", ".py": "python", ".tex": "latex", ".toml": "toml", ".yaml": "yaml"}
"""A file with one of these suffixes is shown in a page. Any other is offered for download."""


def copy_linked_files(root: Path, pages: Path) -> None:
    """Bring all that the pages link to from the repository, and all that this links to in turn.

    What the repository lacks is left out, so that Sphinx reports the link with its line.
    """
    unread = list(pages.rglob("*.md"))
    while unread:
        page = unread.pop()
        for link in list_linked_paths(parse_page(page)):
            folder = pages if link.startswith("/") else page.parent
            copy = Path(os.path.normpath(folder / link.lstrip("/")))
            if pages in copy.parents:
                added = _add_to_pages(root, copy.relative_to(pages), pages)
                unread += [added] if added and added.suffix == ".md" else []


def _add_to_pages(root: Path, path: Path, pages: Path) -> Path | None:
    """Write what stands for this path on the site, and return it, unless there is nothing to do.

    The page of a file or a folder is named `<path>.md`, which is where a link to `<path>` leads.
    """
    original, copy, page = root / path, pages / path, pages / f"{path}.md"
    if not original.exists() or copy.is_file() or page.exists():
        return None
    if original.is_dir():
        names = sorted(entry.name for entry in original.glob("[!._]*"))
        return write_page(page, "folder.md", path=path, names=names)
    if language := _LANGUAGES.get(path.suffix):
        text = original.read_text(encoding="utf-8")
        return write_page(page, "file.md", path=path, language=language, text=text)
    if path.suffix == ".md":
        return write_page(copy, "unlisted.md", text=original.read_text(encoding="utf-8"))
    copy.parent.mkdir(parents=True, exist_ok=True)
    return shutil.copyfile(original, copy)
