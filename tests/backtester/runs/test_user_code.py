"""A user's own rule, in a file beside the scenario."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import backtester
from tests.examples import frame, scenario, simulated, write

RULE = """
from backtester import Decision, Strategy
from strategies import Fixed


class Only(Strategy):
    def __init__(self, asset="A"):
        self.asset = asset

    def decide(self, view):
        print("thinking")
        return Decision({self.asset: 1.0})


class Broken(Fixed):
    def decide(self, view):
        return super().decide(view) if len(view.returns) < 1 else {}["gone"]
"""
PRICES = frame(A=[100, 110], B=[100, 120])
OWN_AND_BUILT_IN = '[[strategy]]\ntype = "strategies.py:Only"\nasset = "B"\n[[strategy]]\ntype = "fixed"'


def python(folder, *arguments):
    return subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)


def test_a_file_called_strategies_works_as_a_rules_source(tmp_path):
    write(tmp_path / "strategies.py", RULE)
    scenario(tmp_path, OWN_AND_BUILT_IN, prices=PRICES)
    done = python(tmp_path, "-m", "backtester", "run", "scenario.toml", "--json")
    assert [entry["final_wealth"] for entry in json.loads(done.stdout)["strategies"]] == [1200, 1150]
    assert "thinking" in done.stderr
    assert "shadows" not in done.stderr


@pytest.mark.parametrize(
    ("hider", "script"),
    [
        ("strategies.py", "from backtester import backtest\nfrom strategies import Fixed"),
        ("strategies/__init__.py", "import backtester\nbacktester.run_scenario('scenario.toml')"),
        ("data_feeds.py", "import backtester"),
    ],
)
def test_a_scripts_folder_that_shadows_our_package_is_named(tmp_path, hider, script):
    write(tmp_path / hider, "")
    scenario(tmp_path, '[[strategy]]\ntype = "fixed"')
    done = python(tmp_path, write(tmp_path / "script.py", script))
    assert done.returncode == 1
    assert f"{tmp_path / hider.split('/')[0]} shadows the backtester's own package" in done.stderr


def test_a_second_copy_of_the_project_runs_from_its_own_folder(tmp_path):
    root, caches = Path(backtester.__file__).parents[1], shutil.ignore_patterns("__pycache__")
    for package in ("backtester", "data_feeds", "strategies"):
        shutil.copytree(root / package, tmp_path / package, ignore=caches)
    done = python(tmp_path, "-m", "backtester", "--help")
    assert (done.returncode, done.stderr) == (0, "")


def test_a_crash_gives_the_line_and_status_one_and_keeps_the_others_results(cli, tmp_path):
    write(tmp_path / "mine.py", RULE)
    tables = '[[strategy]]\nname = "bad"\ntype = "mine.py:Broken"\n[[strategy]]\ntype = "fixed"'
    file = scenario(tmp_path, tables, prices=PRICES)
    done = cli("run", file, "--out", tmp_path / "out", "--json")
    assert done.status == 1
    assert "strategy 'bad' crashed on 2024-01-03: KeyError: 'gone' (mine.py, line 17)" in done.err
    assert [entry["final_wealth"] for entry in json.loads(done.out)["strategies"]] == [None, 1150]

    strict = cli("run", file, "--out", tmp_path / "strict", "--strict")
    assert (strict.status, (tmp_path / "strict").exists()) == (1, False)


@pytest.mark.parametrize(
    ("code", "table", "said"),
    [
        (RULE, 'type = "mine.py:Onyl"', "Did you mean 'Only'"),
        (RULE, 'type = "mine.py:Only"\nassett = "B"', "Did you mean 'asset'"),
        ("class Only(:", 'type = "mine.py:Only"', "line 1"),
        ("class Only: ...", 'type = "mine.py:Only"', "Derive it from backtester.Strategy"),
        ("import absent_package", 'type = "mine.py:Only"', "absent_package"),
    ],
)
def test_a_mistake_in_naming_or_loading_it_is_bad_input(cli, tmp_path, code, table, said):
    write(tmp_path / "mine.py", code)
    done = cli("run", scenario(tmp_path, f"[[strategy]]\n{table}"))
    assert done.status == 2
    assert said in done.err


TALKATIVE = """
from backtester import Bar, Feed
from tests.examples import simulated

print("importing")


class Rows(Feed):
    def bars(self):
        print("loading")
        for day, row in simulated(120, 2).iterrows():
            yield Bar(day, row)
"""


def test_a_feed_may_yield_pandas_rows_and_what_it_prints_stays_out_of_the_results(cli, tmp_path):
    source = f"{write(tmp_path / 'feed.py', TALKATIVE)}:Rows"
    file = scenario(tmp_path, '[[strategy]]\ntype = "fixed"\nweights = { B = 1 }')
    done, prices = (
        cli("run", file, "--data", source, "--out", tmp_path / "out", "--json"),
        simulated(120, 2)["B"],
    )
    wealth = json.loads(done.out)["strategies"][0]["final_wealth"]
    assert wealth == pytest.approx(1000 * prices.iloc[-1] / prices.iloc[0])
    assert "importing" in done.err
    assert cli("prices", source).out.startswith("date,A,B")
