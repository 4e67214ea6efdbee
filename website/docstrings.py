"""A Sphinx extension that has autodoc read docstrings as Markdown, as they are written."""

from typing import Any

from docutils import nodes
from myst_parser.parsers.sphinx_ import MystParser
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective, new_document

from website.markdown import link_page_names
from website.reference import takes_settings


class MarkdownText(SphinxDirective):
    """This directive holds Markdown within the reStructuredText that autodoc writes."""

    has_content = True

    def run(self) -> list[nodes.Node]:
        """Return the paragraphs of the text."""
        document = new_document(self.get_source_info()[0] or "", self.state.document.settings)
        MystParser().parse("\n".join(self.content), document)
        return list(document.children)


def mark_as_markdown(
    _app: Sphinx, _kind: str, _name: str, member: object, _options: Any, lines: list[str]
) -> None:
    """Put the lines of a docstring into a `markdown` directive.

    Several functions end in the same list of settings. A link to that list takes its place.
    """
    paragraphs = link_page_names("\n".join(lines).strip()).split("\n\n")
    if takes_settings(member):
        paragraphs[-1] = "Its keywords are [the settings](/reference/library.md#settings)."
    if text := "\n\n".join(paragraphs):
        lines[:] = [".. markdown::", "", *(f"   {line}" for line in text.splitlines()), ""]


def setup(app: Sphinx) -> None:
    """Add the directive `markdown`, and use it for every docstring."""
    app.add_directive("markdown", MarkdownText)
    app.connect("autodoc-process-docstring", mark_as_markdown)
