"""Sphinx's settings. `build.py` runs it."""

import itertools
import re

from docutils import nodes
from latex2mathml.converter import convert

from markovgraph import __version__

project = "markovgraph"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autosummary", "sphinx.ext.napoleon", "sphinx_copybutton"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes_action = "D"  # Dashes only, since quotes are often those of a Python string.

suppress_warnings = ["ref.python"]  # A word such as "shape" in a type is no link.
default_role = "py:obj"
add_module_names = False
autosummary_generate = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"markovgraph {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = False
copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True


def write_formula(writer, node):
    """Typeset it as MathML, which browsers draw with no script and no network."""
    if isinstance(node, nodes.math):
        writer.body.append(convert(node.astext()))
    else:
        writer.body.append(f'<div class="formula">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def lower_subscripts(app, tree, page):
    """Set a symbol in the prose, such as D_XY, with a real subscript."""
    for text in list(tree.findall(nodes.Text)):
        pieces = re.split(r"(?:(?<=\b\w)|(?<=\b\w\*))_(\w{1,2})\b", text)
        if len(pieces) > 1 and type(text.parent) is nodes.paragraph:
            kinds = itertools.cycle([nodes.Text, lambda piece: nodes.subscript(text=piece)])
            text.parent.replace(text, [next(kinds)(piece) for piece in pieces])


def setup(app):
    app.connect("doctree-resolved", lower_subscripts)
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
