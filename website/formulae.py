"""A Sphinx extension that typesets LaTeX as MathML, which browsers show without any script."""

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

# Without this option, \widetilde would be an unknown command.
_CONVERTER = LatexToMathML(allow_unreliable_rendering=True, fancy_error=False)


def write_formula(translator: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    """Write a formula into its page, or warn that it is not valid LaTeX."""
    # GitHub also takes $`…`$, which shields a formula from Markdown.
    latex, is_block = node.astext().strip("`"), isinstance(node, nodes.math_block)
    try:
        mathml = _CONVERTER.convert_with_local_state(latex, displaystyle=is_block)
    except LatexError as error:
        logging.getLogger(__name__).warning(f"{latex} is not typeset: {error}", location=node)
    else:
        translator.body.append(mathml)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Offer `mathml` as a value of `html_math_renderer`."""
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
