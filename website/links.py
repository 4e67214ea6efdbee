"""The check that a built site is whole, and that it loads nothing from the network."""

import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit

import lxml.html

_IN_STYLE_SHEET = re.compile(r"""(?:url\(\s*["']?|@import\s*["'])([^"')]+)""")


def list_faults(site: Path) -> list[str]:
    """Return a line for each missing file or anchor, and for each load from the network.

    A link to another site is no fault, since only a click follows it.
    """
    site = site.resolve()
    pages = {path: lxml.html.fromstring(path.read_bytes()) for path in site.rglob("*.html")}
    anchors = {path: set(page.xpath("//@id")) for path, page in pages.items()}
    faults = []
    for source, address, is_loaded in _list_addresses(site, pages):
        parts = urlsplit(address)
        target = (source.parent / unquote(parts.path)).resolve() if parts.path else source
        anchor, name = unquote(parts.fragment), source.relative_to(site)
        if parts.scheme or parts.netloc:
            if is_loaded and parts.scheme != "data":
                faults.append(f"{name} loads {address} from the network.")
        elif not (target.is_file() and target.is_relative_to(site)):
            faults.append(f"{name} links to {address}, which is no file of the site.")
        elif anchor and target in anchors and anchor not in anchors[target]:
            faults.append(f"{name} links to {address}, but there is no such anchor.")
    return sorted(set(faults))


def _list_addresses(
    site: Path, pages: dict[Path, lxml.html.HtmlElement]
) -> Iterator[tuple[Path, str, bool]]:
    """Yield each address after the file that holds it, and whether a browser loads it unasked."""
    for path, page in pages.items():
        for element, _, address, _ in page.iterlinks():
            yield path, address, element.tag != "a"
    for path in site.rglob("*.css"):
        for address in _IN_STYLE_SHEET.findall(path.read_text(encoding="utf-8")):
            yield path, address, True
