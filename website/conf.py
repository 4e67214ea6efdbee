"""Sphinx's settings."""

from hlt import __version__

project = "hlt"
release = __version__
root_doc = "README"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx_click",
    "website.array_types",
    "website.diagrams",
    "website.docstrings",
    "website.formulae",
]

# The pages are written for GitHub, so these settings follow its dialect of Markdown.
myst_enable_extensions = ["dollarmath", "html_image", "strikethrough"]
myst_dmath_double_inline = True
myst_fence_as_directive = ["math", "mermaid"]
myst_heading_anchors = 6
highlight_language = "none"
smartquotes = False
# A block in a language that Pygments lacks, such as csv, stays plain.
suppress_warnings = ["misc.highlighting_failure"]

autodoc_member_order = "bysource"
maximum_signature_line_length = 110
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"hlt {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
# The excerpts under search results are fetched, which browsers forbid for a page on disk.
html_show_search_summary = False
