"""A Sphinx extension that draws each Mermaid diagram as SVG while the site is built."""

import mermaidx
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective


class MermaidDiagram(SphinxDirective):
    """This directive stands for a fenced block of the language `mermaid`."""

    has_content = True

    def run(self) -> list[nodes.Node]:
        """Return the drawing, as a part of the page."""
        svg = mermaidx.render("\n".join(self.content)).svg()
        return [nodes.raw("", f'<div class="diagram">{svg}</div>', format="html")]


def setup(app: Sphinx) -> None:
    """Add the directive `mermaid`."""
    app.add_directive("mermaid", MermaidDiagram)
