"""Every public name explains itself: each argument is documented, and each example runs."""

import doctest
import inspect
import re

import pytest

from backtester import Result, View, backtest
from backtester.engine.terms import BacktestSettings
from backtester.ground.settings import keys_of
from backtester.models import RiskModel, Window
from tests.promises.public import HANDED_OUT, public_members, public_objects

NEVER_CONSTRUCTED = (*HANDED_OUT, Result, View, Window, RiskModel)
each_public_object = pytest.mark.parametrize("thing", public_objects(), ids=lambda thing: thing.__name__)


def documented(doc, section="Parameters"):
    """What stands after the colon, for each name that has a description in a numpy-style section."""
    body = re.search(rf"^{section}\n-+\n(.*?)(?=^\S[^\n]*\n---|\Z)", doc, re.M | re.S)
    entries = re.findall(r"^(\S.*?)(?: : (.*))?\n +\S", body[1] if body else "", re.M)
    return {name.strip(" *"): form for names, form in entries for name in names.split(",")}


def faults(function, doc):
    if not doc:
        return ["no docstring"]
    arguments = {key: value for key, value in inspect.signature(function).parameters.items() if key != "self"}
    entries = documented(doc)
    found = [f"{key} is not documented" for key in arguments if key not in entries]
    found += [f"{key} is no argument" for key in entries if key not in arguments]
    for key in arguments.keys() & entries.keys():
        if arguments[key].default is not inspect.Parameter.empty:
            found += [] if re.search("default|optional", entries[key]) else [f"{key} has no stated default"]
    return found


def doc_of(cls, name):
    """An overriding method without a docstring has that of the method which it overrides."""
    docs = (vars(parent)[name].__doc__ for parent in cls.__mro__ if name in vars(parent))
    return inspect.cleandoc(next(filter(None, docs), ""))


def test_the_check_finds_each_kind_of_fault():
    def function(described, bare, missing, level=0.99):
        """Summary.

        Parameters
        ----------
        described, gone : int
            Text.
        bare : int
        level : float
            Text.

        Returns
        -------
        missing : int
            Text.
        """

    assert faults(function, inspect.getdoc(function)) == [
        "bare is not documented",
        "missing is not documented",
        "gone is no argument",
        "level has no stated default",
    ]


@each_public_object
def test_every_argument_is_documented(thing):
    found = {}
    if inspect.isfunction(thing) or not (thing in NEVER_CONSTRUCTED or issubclass(thing, Exception)):
        found[thing.__name__] = faults(thing, inspect.getdoc(thing))
    for name, member in public_members(thing).items() if inspect.isclass(thing) else ():
        found[name] = faults(member if inspect.isfunction(member) else lambda: None, doc_of(thing, name))
    assert {name: fault for name, fault in found.items() if fault} == {}


def test_backtest_documents_the_keys_that_it_passes_on():
    assert set(documented(inspect.getdoc(backtest), "Other Parameters")) == set(keys_of(BacktestSettings))


@each_public_object
def test_there_is_an_example_and_every_example_runs_as_it_is_written(thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert ">>> " in thing.__doc__
    members = public_members(thing) if inspect.isclass(thing) else {}
    for doc in thing.__doc__, *(doc_of(thing, name) for name in members):
        # No names are given, so an example must import all that it uses.
        example = doctest.DocTestParser().get_doctest(doc, {"__name__": "example"}, thing.__name__, None, 0)
        report = []
        runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
        assert not runner.run(example, out=report.append).failed, "".join(report)
