"""A Sphinx extension that shows the type of an array as NDArray[float64], without its shape."""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

_SPELT_OUT = re.compile(r"ndarray\[tuple\[Any, \.\.\.\], dtype\[(\w+)\]\]")


def shorten_array_types(_app: Sphinx, page: nodes.document) -> None:
    """Rewrite the types of attributes and of returned values, which autodoc spells out."""
    for kind in (addnodes.desc_annotation, addnodes.desc_returns):
        for node in list(page.findall(kind)):
            text = "".join(child.astext() for child in node.children)
            if _SPELT_OUT.search(text):
                node[:] = [nodes.Text(_SPELT_OUT.sub(r"NDArray[\1]", text))]


def setup(app: Sphinx) -> None:
    """Shorten the types in every page that has been read."""
    app.connect("doctree-read", shorten_array_types)
