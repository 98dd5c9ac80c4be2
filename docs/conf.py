"""Sphinx builds the site from the repository's Markdown, as it stands: ``make docs``."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from docutils.parsers.rst import Directive

import bayesvol
from bayesvol.reporting.pages.mathml import typeset

project, version = "bayesvol", bayesvol.__version__
release = version
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "docs/api/*.rst", "notebooks/*.ipynb"]
templates_path = [str(Path(__file__).with_name("_templates"))]

myst_heading_anchors = 4
myst_fence_as_directive = ["equations"]
nb_execution_mode = "off"  # the tests run them

default_role = "py:obj"
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = f"bayesvol {version}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_sidebars = {"**": ["contents.html"]}
html_theme_options = {"navbar_center": []}
html_show_copyright = html_show_sourcelink = False


class Equations(Directive):
    """A fenced block of plain equations, typeset as in reports."""

    has_content = True

    def run(self):
        markup = typeset("\n".join(self.content))
        return [nodes.raw("", f'<div class="equations">{markup}</div>', format="html")]


def add_contents(_app, name, source):
    """The README's lists of pages become the site's navigation."""
    if name == root_doc:
        for part in source[0].partition("\n## Manual\n")[2].split("\n### ")[1:]:
            pages = "\n".join(re.findall(r"^\| \[.*?\]\((.*?)\)", part, re.M))
            caption = part.splitlines()[0]
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```"


def skip_tuple_fields(_app, _what, _name, member, *_):
    """Their class describes them."""
    return str(member.__doc__).startswith("Alias for field") or None


def add_front_page(app, _error):
    if (page := Path(app.outdir, "README.html")).exists():
        shutil.copy(page, page.with_name("index.html"))


def setup(app):
    app.add_directive("equations", Equations)
    app.connect("source-read", add_contents)
    app.connect("autodoc-skip-member", skip_tuple_fields)
    app.connect("build-finished", add_front_page)
