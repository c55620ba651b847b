"""Sphinx settings for `make docs`. The pages are plain Markdown, and the README is the home page."""

import contextlib
import importlib
import inspect
import io
import re
import textwrap
from importlib import metadata
from pathlib import Path

from backtester import cli
from backtester.ground.introspection import SettingsMeta
from backtester.models import fit, forecast

project = "tailrisk-backtester"
release = metadata.version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
highlight_language = "text"
default_role = "literal"
smartquotes_action = "D"  # dashes only, so that a quoted value can be copied

autosummary_generate = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give each type, with its unit
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False
suppress_warnings = ["ref.python"]  # Sphinx tries to link an attribute's name, and `mean` is in many classes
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


def list_the_public_names(app, page, source):
    """A reference page names a package, and gets an entry for everything in its `__all__`."""
    if not (named := re.search(r"^\.\. automodule:: (\S+)", source[0], re.MULTILINE)):
        return
    package = importlib.import_module(named[1])
    entries = {name: _directive(name, getattr(package, name)) for name in package.__all__}
    names = sorted(entries, key=lambda name: (name.endswith("Error"), name[0].isupper(), name))
    lines = [
        "",
        f"Import these from ``{package.__name__}``.",
        "",
        ".. autosummary::",
        "   :nosignatures:",
        "",
    ]
    lines += [f"   {name}" for name in names] + [f"\n{entries[name]}" for name in names]
    source[0] += "\n".join(lines)


def list_what_is_handed_out(app, page, source):
    if page == "reference/forecasts":
        fitted = inspect.get_annotations(fit)["return"]
        classes = [fitted, inspect.get_annotations(fitted.forecast)["return"]]
        for cls in [*classes, forecast.Forecast, forecast.Portfolios, forecast.PortfolioForecast]:
            source[0] += f"\n{_directive(f'{cls.__module__}.{cls.__name__}()', cls)}\n"


def _directive(name, public):
    if not inspect.isclass(public):
        return f".. autofunction:: {name}"
    if issubclass(public, Exception):
        return f".. autoexception:: {name}"
    # A settings class lists its fields as parameters, and its methods are for the engine.
    if isinstance(public, SettingsMeta):
        return f".. autoclass:: {name}"
    return f".. autoclass:: {name}\n   :members:\n   :inherited-members: object, tuple"


def quote_the_command_line(app, page, source):
    if page == "reference/commands":
        texts = {name: _printed(name, "--help") for name in cli.COMMANDS}
    elif page == "reference/keys":
        overview = _printed("list")
        tables = re.findall(r"\w+", overview.rpartition("or of")[2])
        types = re.findall(r"^  (\w+): ", overview, re.MULTILINE)
        texts = {name: _printed("list", name) for name in tables + types}
    else:
        return
    for name, text in texts.items():
        source[0] += f"\n{name}\n{'-' * len(name)}\n\n::\n\n{textwrap.indent(text, '   ')}"


def _printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        assert cli.main(arguments) == 0, arguments
    return text.getvalue()


def keep_the_first_colon(app, what, name, obj, options, lines):
    """Napoleon takes whatever comes before an attribute's first colon for its type."""
    if what in ("attribute", "property") and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def setup(app):
    for step in (open_with_the_readme, offer_markdown_from_outside, list_the_public_names):
        app.connect("source-read", step)
    for step in (list_what_is_handed_out, quote_the_command_line):
        app.connect("source-read", step)
    app.connect("autodoc-process-docstring", keep_the_first_colon, priority=400)
