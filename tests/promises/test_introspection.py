"""What a user sees at the prompt, and what an installation needs."""

import abc
import ast
import importlib
import inspect
import pydoc
import re
import sys
import tomllib
from pathlib import Path
from typing import Literal, Protocol

import pytest

from backtester.models import PortfolioModel
from strategies import Fixed
from tests.promises.public import public_objects
from tests.promises.surface import PACKAGES

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("package", PACKAGES)
def test_completion_and_type_checkers_see_every_export(package):
    module = importlib.import_module(package)
    assert set(module.__all__) <= set(dir(module))
    imports = [
        node for node in ast.walk(ast.parse(inspect.getsource(module))) if type(node) is ast.ImportFrom
    ]
    assert set(module.__all__) <= {name.asname or name.name for node in imports for name in node.names}


@pytest.mark.parametrize("thing", public_objects(), ids=lambda thing: thing.__name__)
def test_help_shows_nothing_of_the_validation(thing):
    page = pydoc.render_doc(thing, renderer=pydoc.plaintext)
    assert not re.findall(r"pydantic|Annotated|FieldInfo|Validator|__dataclass_self__", page)


def test_a_settings_class_shows_its_keys_with_plain_types_defaults_and_meanings():
    window = inspect.signature(PortfolioModel).parameters["window"]
    assert (window.annotation, window.default) == (int | Literal["expanding"], "expanding")
    assert "window" in inspect.signature(PortfolioModel.__init__).parameters
    assert "refit_every : int, default 10\n    Bars between refits." in inspect.getdoc(PortfolioModel)
    names = dir(PortfolioModel())
    assert "volatility" in names and not [name for name in names if "pydantic" in name]


@pytest.mark.parametrize("cls", [Fixed, PortfolioModel])
def test_a_subclass_may_also_derive_from_a_protocol_or_an_abstract_class(cls):
    class Named(Protocol):
        def label(self): ...

    for other in Named, abc.ABC:

        class Mine(cls, other):
            pass

        assert isinstance(Mine(), cls) and not isinstance(3, cls)


def test_the_source_imports_only_what_an_installation_has_and_arch_only_for_its_own_model():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    needs = project["dependencies"] + extras["yahoo"] + extras["cluster"]
    declared = {re.split("[^\\w-]", need)[0].replace("-", "_") for need in needs}
    ours = ("backtester", "strategies", "data_feeds")
    imported = set()
    for path in (path for package in ours for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [n.name for n in node.names]
                imported |= {name.partition(".")[0] for name in names}
        if path.parent.name == "outside" and path.name.startswith("arch_"):
            imported.remove("arch")
        assert "arch" not in imported, path
    assert "numpy" in imported
    assert not {"arch", "statsmodels", "patsy"} & (imported | declared)
    assert imported - declared - {*ours, *sys.stdlib_module_names} <= BROUGHT_BY_OTHERS


# numba and jinja2 require these.
BROUGHT_BY_OTHERS = {"llvmlite", "markupsafe"}
