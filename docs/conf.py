"""Sphinx settings for `make docs`. The pages are plain Markdown, and the README is the home page."""

import re
from importlib import metadata
from pathlib import Path

project = "tailrisk-backtester"
release = metadata.version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
highlight_language = "text"
default_role = "literal"
smartquotes = False  # it would turn --flag into a dash

autosummary_generate = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give each type, with its unit
autodoc_default_options = {"members": True, "exclude-members": "model_config, model_post_init"}
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = html_copy_source = False


def open_with_the_readme(app, page, source):
    if page == "index":
        readme = (Path(app.srcdir).parent / "README.md").read_text(encoding="utf-8")
        from_docs = re.sub(r"\]\((?!https?:|#)", "](../", readme).replace("](../docs/", "](")
        source[0] = f"{from_docs}\n{source[0]}"


def offer_markdown_from_outside(app, page, source):
    """MyST offers any other file of the checkout for download, but takes a Markdown file for a page."""
    source[0] = re.sub(r"\]\((\.\./[^)]*\.md)\)", r"](path:\1)", source[0])


def setup(app):
    app.connect("source-read", open_with_the_readme)
    app.connect("source-read", offer_markdown_from_outside)
