"""The sidebar, which follows the tables under "Manual" in the README."""

from itertools import takewhile
from pathlib import Path

from markdown_it.tree import SyntaxTreeNode

from website.markdown import parse_page

_HEADING = "Manual"


def add_navigation(front_page: Path, generated: list[Path]) -> None:
    """Append a hidden table of contents for each group of pages, the generated ones last."""
    groups = read_groups(front_page)
    groups["From the code"] = [str(page.relative_to(front_page.parent)) for page in generated]
    with front_page.open("a", encoding="utf-8") as file:
        for caption, entries in groups.items():
            lines = ["```{toctree}", ":hidden:", f":caption: {caption}", "", *entries, "```"]
            file.write("\n" + "\n".join(lines) + "\n")


def read_groups(front_page: Path) -> dict[str, list[str]]:
    """Return the links in the first column of each table, as `title <path>`, by its caption.

    The first table's caption is the heading above it. Each other has that of its first column.
    """
    blocks = parse_page(front_page).children
    start = [block.tag == "h2" and _read_text(block) for block in blocks].index(_HEADING)
    section = takewhile(lambda block: block.tag != "h2", blocks[start + 1 :])
    groups: dict[str, list[str]] = {}
    for table in (block for block in section if block.type == "table"):
        header, *cells = (row.children[0] for row in table.walk() if row.type == "tr")
        links = (node for cell in cells for node in cell.walk() if node.type == "link")
        caption = _read_text(header) if groups else _HEADING
        groups[caption] = [f"{_read_text(link)} <{link.attrs['href']}>" for link in links]
    return groups


def _read_text(node: SyntaxTreeNode) -> str:
    """Return the words of a heading, a cell or a link, without their markup."""
    return "".join(part.content for part in node.walk() if part.type in ("text", "code_inline"))
