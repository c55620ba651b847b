"""The checkpoint spares the replay, changes no result, and is never loaded unless it is our own."""

import pickle
from pathlib import Path

import pytest

from backtester import load_run, run_scenario
from backtester.engine.loop import Loop
from tests.backtester.runs.live.accounts import OWN, WARMUP, WITH_STATE, once, real_prices, study
from tests.examples import assert_same_tables, write

pytestmark = pytest.mark.usefixtures("no_page")
PRICES = real_prices(6)
RULE = """
import random
import numpy as np
from backtester import Decision, Strategy
{top}

class Rule(Strategy):
    seen = 0
    resumable = {resumable}
    def __init__(self):
        self.all = np.zeros(4)
        self.part = self.all[1:]
        {start}
    def decide(self, view):
        {count}
        return Decision([1 / (1 + count), 0, 0])
"""
CACHED = "import functools\nseen = functools.cache(list)"


@pytest.fixture
def steps(monkeypatch):
    """The bars that the loop is given."""
    seen, step = [], Loop.step
    monkeypatch.setattr(
        Loop, "step", lambda loop, day, *more: seen.append(day.date) or step(loop, day, *more)
    )
    return seen


def next_day(cli, folder, strategies, steps, between=lambda: None):
    """How many bars the last day took. The result must be the backtest's however many."""
    once(cli, study(folder, strategies, PRICES[:-1]))
    file = study(folder, strategies, PRICES)
    between()
    steps.clear()
    once(cli, file)
    count = len(steps)
    assert_same_tables(load_run(folder / "account"), run_scenario(file))
    return count


@pytest.mark.parametrize(
    "strategies",
    [
        OWN,
        '[[strategy]]\ntype = "min_risk"\nrisk = "es"\nmodel = { type = "joint", refit_every = 5 }',
        '[[strategy]]\ntype = "var_constrained"\nmodel = { refit_every = 5, calibrate = true }',
    ],
)
def test_a_new_day_runs_one_bar(cli, tmp_path, steps, strategies):
    assert next_day(cli, tmp_path, strategies, steps) == 1


def test_a_dated_file_may_gain_later_rows(cli, tmp_path, steps):
    rows = f"date,KO,MSFT,XOM\n{PRICES.index[0]:%F},0.5,0.5,0\n{PRICES.index[-3]:%F},0,0.5,0.5\n"
    file = write(tmp_path / "weights.csv", rows)
    grow = lambda: write(file, f"{rows}{PRICES.index[-1]:%F},1,0,0\n")  # noqa: E731
    assert (
        next_day(cli, tmp_path, '[[strategy]]\ntype = "schedule"\nweights = "weights.csv"', steps, grow) == 1
    )


@pytest.mark.parametrize("fault", ["missing", "cut", "flipped", "other code", "other user", "older"])
def test_any_other_checkpoint_is_passed_over(cli, tmp_path, monkeypatch, steps, fault):
    file = tmp_path / "account" / "checkpoint.bin"
    once(cli, study(tmp_path, OWN, PRICES[:-2]))
    older = file.read_bytes()
    faults = {
        "missing": file.unlink,
        "cut": lambda: file.write_bytes(file.read_bytes()[:-1]),
        "flipped": lambda: file.write_bytes(file.read_bytes().replace(b"\x00\x00\xf0?", b"\x00\x00\xf1?", 1)),
        "other code": lambda: write(tmp_path / "mine.py", WITH_STATE + "# changed"),
        "other user": lambda: monkeypatch.setenv("BACKTESTER_CACHE", str(tmp_path / "other")),
        "older": lambda: file.write_bytes(older),
    }
    assert next_day(cli, tmp_path, OWN, steps, faults[fault]) == WARMUP + 6


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_someone_elses_checkpoint_runs_no_code(cli, tmp_path, steps):
    file, mark = tmp_path / "account" / "checkpoint.bin", tmp_path / "ran"
    next_day(
        cli,
        tmp_path,
        OWN,
        steps,
        lambda: file.write_bytes(file.read_bytes()[:32] + pickle.dumps(Touch(mark))),
    )
    assert not mark.exists()


@pytest.mark.parametrize(
    ("top", "start", "count", "resumable", "bars"),
    [
        ("", "", "self.all += 1; count = self.part[0]", True, 1),
        ("UNSET = object()", "self.last = UNSET", "count = 1 + (self.last is UNSET)", True, 1),
        ("", "self.days = (day for day in range(99))", "count = next(self.days)", True, WARMUP + 6),
        ("seen = []", "seen.clear()", "seen.append(0); count = len(seen)", False, WARMUP + 6),
        ("", "Rule.seen = 0", "count = Rule.seen = Rule.seen + 1", False, WARMUP + 6),
        ("", "random.seed(1)", "count = random.random()", False, WARMUP + 6),
        (CACHED, "seen().clear()", "seen().append(0); count = len(seen())", False, WARMUP + 6),
    ],
    ids=["a view", "a sentinel", "a generator", "a global", "the class", "the global stream", "a cache"],
)
def test_a_rules_state_is_kept_wherever_it_is(cli, tmp_path, steps, top, start, count, resumable, bars):
    write(tmp_path / "rule.py", RULE.format(top=top, start=start, count=count, resumable=resumable))
    assert next_day(cli, tmp_path, '[[strategy]]\ntype = "rule.py:Rule"', steps) == bars


SUBCLASSES = """
from backtester.models import PortfolioModel
from strategies import Fixed
class MyRule(Fixed): pass
class MyModel(PortfolioModel): pass
def views(view): return [0.001, 0.002, 0.001]
"""


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ('type = "own.py:MyRule"', "MyRule"),
        ('type = "fixed"\nmodel = { type = "own.py:MyModel", volatility = "ewma" }', "MyModel"),
        ('type = "max_ratio"\ngrid = 0.5\nexpected_returns = "own.py:views"', "views"),
    ],
)
def test_a_users_code_is_replayed_and_the_owner_is_told_why(cli, tmp_path, keys, name):
    write(tmp_path / "own.py", SUBCLASSES)
    once(cli, study(tmp_path, f"[[strategy]]\n{keys}", PRICES[:-1]))
    done = cli(
        "live", study(tmp_path, f"[[strategy]]\n{keys}", PRICES), "--out", tmp_path / "account", "--once"
    )
    assert f"Running 5 recorded days again, as {name} does not set resumable = True." in done.err


def test_a_file_that_a_rule_read_as_it_ran_is_read_again_once_it_changes(cli, tmp_path, steps):
    file = write(tmp_path / "count.txt", "1")
    count = f"count = self.kept = self.kept or int(open({str(file)!r}).read())"
    write(tmp_path / "rule.py", RULE.format(top="", start="self.kept = 0", count=count, resumable=True))
    rule = '[[strategy]]\ntype = "rule.py:Rule"'
    assert next_day(cli, tmp_path, rule, steps, lambda: write(file, "01")) == WARMUP + 6
