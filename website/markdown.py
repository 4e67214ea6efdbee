"""Reading the links of Markdown pages, and writing pages from the templates."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import jinja2
from markdown_it import MarkdownIt
from markdown_it.tree import SyntaxTreeNode

_PAGE_NAME = re.compile(r"(?<![\w/`])(?:docs|simulation)/[\w-]+\.md")
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)


def parse_page(page: Path) -> SyntaxTreeNode:
    """Return the syntax tree of a Markdown file, with its tables."""
    return SyntaxTreeNode(MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8")))


def list_linked_paths(tree: SyntaxTreeNode) -> list[str]:
    """Return the relative path in each link and image, without its anchor."""
    links = (node for node in tree.walk() if node.type in ("link", "image"))
    split = (urlsplit(str(link.attrs.get("href", link.attrs.get("src")))) for link in links)
    return [unquote(parts.path) for parts in split if parts.path and not parts.scheme]


def link_page_names(text: str) -> str:
    """Turn each name such as docs/config.md into a link, which shows the title of that page."""
    return _PAGE_NAME.sub(r"[](/\g<0>)", text)


def write_page(page: Path, template: str, **values: Any) -> Path:
    """Write a page from a file of `templates/` and these values, and return its path."""
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(_TEMPLATES.get_template(template).render(values), encoding="utf-8")
    return page
