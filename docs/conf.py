"""The site that `make docs` builds. Its source is the top of the repository, so links between folders hold."""

import re
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import mckendrick

COURSE = Path(__file__).parents[1] / "notebooks"
LESSONS = sorted(file.stem for file in COURSE.iterdir() if file.suffix in (".ipynb", ".md") and file.stem != "README")

# The pages under each page, in order. The list is kept here so that the pages stay plain Markdown.
CONTENTS = {
    "docs/index": [
        "Start here <start>",
        "How-to <how-to>",
        "Course </notebooks/README>",
        "Explanation <explanation>",
        "Reference <reference>",
    ],
    "docs/how-to": ["for-biologists", "for-demographers", "for-modellers"],
    "docs/for-biologists": ["tracks-to-forecast", "counts-to-doses", "fitting", "calibration", "drugs", "extinction"],
    "docs/for-demographers": ["tables-to-pyramid", "demography"],
    "docs/for-modellers": ["model", "changing-conditions", "stable-state", "lineages", "sweeps", "own-solver"],
    "notebooks/README": LESSONS,
    "docs/explanation": ["methods", "validation", "paper", "real-data", "benchmarks", "architecture", "/CONTRIBUTING"],
    "docs/reference": ["api", "api-plot", "command-line", "model-files", "data-files", "figures"],
}

project = "mckendrick"
author = "the mckendrick developers"
copyright = f"2026, {author}"
release = mckendrick.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "docs/index"
include_patterns = ["CONTRIBUTING.md", "docs", "docs/*.md", "notebooks", "notebooks/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "results"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # The tests run the notebooks. The site shows their stored outputs.

default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = f"mckendrick {release}"
html_extra_path = ["site/index.html"]
html_static_path = ["site/manual.css"]
html_css_files = ["manual.css"]
html_show_sourcelink = False
html_sidebars = {"docs/index": [], "docs/start": []}
html_theme_options = {"show_nav_level": 2, "navigation_with_keys": False}


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Give a page its entries in the site's navigation."""
    if page in CONTENTS:
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *CONTENTS[page], "```", ""])


def link_names(app: Sphinx, page: nodes.document) -> None:
    """Link a public name to its docstring: anywhere as `mk.name`, and as `name` too in the tables of names."""
    lists_names = app.env.docname in ("docs/reference", "docs/figures")
    for code in list(page.findall(nodes.literal)):
        match = re.fullmatch(r"(mk\.)?(plot\.)?(\w+)(\(.*\))?", code.astext())
        if not match or not isinstance(code.parent, nodes.paragraph):
            continue
        prefix, plot, name, _ = match.groups()
        is_figure = plot or (app.env.docname == "docs/figures" and not prefix)
        module = mckendrick.plot if is_figure else mckendrick
        if (prefix or lists_names) and name in module.__all__:
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=f"{module.__name__}.{name}")
            code.parent.replace(code, link)
            link.append(code)


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("doctree-read", link_names)
