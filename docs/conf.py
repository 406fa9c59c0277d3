"""The site, from the Markdown pages, the docstrings and the command's own help."""

import io
import os
from contextlib import redirect_stdout, suppress

from docutils import nodes
from sphinx.util.docutils import SphinxDirective

import conicgauss
from conicgauss.cli.main import main

project, release = "conicgauss", conicgauss.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
]
exclude_patterns = ["_build"]
html_theme, html_title = "furo", f"conicgauss {release}"
html_static_path = html_css_files = ["style.css"]
html_show_copyright = False

# Formulas are written as repository viewers read them too: $…$, and fences marked "math".
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
smartquotes = False

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "member-order": "bysource"}
napoleon_google_docstring = False
napoleon_use_rtype = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

copybutton_prompt_text = r">>> |\.\.\. |\$ "
copybutton_prompt_is_regexp = True


class CommandHelp(SphinxDirective):
    """What `conicgauss ARGUMENTS --help` prints."""

    optional_arguments = 2

    def run(self) -> list[nodes.Node]:
        os.environ["COLUMNS"] = "90"
        with redirect_stdout(io.StringIO()) as printed, suppress(SystemExit):
            main([*self.arguments, "--help"])
        if not printed.getvalue().startswith("usage:"):
            raise self.error(f"conicgauss {' '.join(self.arguments)} has no help")
        return [nodes.literal_block(text=printed.getvalue(), language="text")]


def setup(app):
    app.add_directive("command-help", CommandHelp)
