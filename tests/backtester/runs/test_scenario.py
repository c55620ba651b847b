"""Scenario files: what they may look like, and what is said when one is wrong."""

import json
import subprocess
import sys

import pytest

from backtester import run_scenario
from backtester.runs.scenario.loading import load_scenario
from tests.examples import frame, scenario, simulated, write

FIXED = '[[strategy]]\ntype = "fixed"\n'
LIMITED = '[[strategy]]\ntype = "var_constrained"\n'


@pytest.mark.parametrize(
    ("parts", "said"),
    [
        ({"strategies": LIMITED + "confidnce = 0.9"}, ["confidnce", "Did you mean 'confidence'"]),
        ({"strategies": LIMITED + "model = { volatilty = 'garch' }"}, ["model", "Did you mean 'volatility'"]),
        ({"strategies": LIMITED + "model = { volatility = 'grach' }"}, ["Did you mean 'garch'"]),
        ({"strategies": LIMITED + "model = { type = 'jiont' }"}, ["Did you mean 'joint'"]),
        ({"strategies": LIMITED + "sweep = { 'model.decai' = [1] }"}, ["Did you mean 'decay'"]),
        ({"strategies": '[[strategy]]\ntype = "fixd"'}, ["Did you mean 'fixed'"]),
        ({"strategies": '[[strategies]]\ntype = "fixed"'}, ["Did you mean 'strategy'"]),
        ({"strategies": '[strategy]\ntype = "fixed"'}, ["two pairs of brackets"]),
        ({"strategies": ""}, ["no strategy"]),
        ({"backtest": "cost_bp = 1"}, ["[backtest]", "Did you mean 'cost_bps'"]),
        ({"strategies": LIMITED + "confidence = 99"}, ["confidence = 99", "less than 1"]),
        ({"strategies": LIMITED + "var_limit = true"}, ["var_limit = True"]),
        ({"strategies": LIMITED + "model = { decay = 1.5 }"}, ["decay = 1.5"]),
        ({"strategies": LIMITED + "model = { window = 10 }", "backtest": "warmup = 99"}, ["window = 10"]),
        ({"backtest": "risk_free = 4.47"}, ["risk_free = 4.47"]),
        ({"backtest": "risk_free = 'DTB3'"}, ["DTB3", "rate"]),
        ({"backtest": "wealth = nan"}, ["wealth = nan"]),
        ({"backtest": "warmup = 5\nstart = 2015-03-02"}, ["Keep one"]),
        ({"backtest": "start = 2030-01-01"}, ["after the last bar"]),
        ({"backtest": "execution = 'next_open'"}, ["opening prices"]),
        ({"backtest": "cost_bps = { Z = 1 }"}, ["'Z', which is not an asset"]),
        ({"data": "assets = ['A', 'b']"}, ["'b'", "Did you mean 'B'"]),
        ({"strategies": LIMITED}, ["too little history", "500", "399"]),
        ({"strategies": LIMITED, "backtest": "warmup = 3"}, ["too little history"]),
        ({"prices": frame(A=[100, 0, 100])}, ["2024-01-03", "positive"]),
        ({"strategies": LIMITED + "grid = 0.01", "prices": simulated(600, 9)}, ["grid"]),
        ({"strategies": FIXED + "name = 'x'\n" + FIXED + "name = 'x'"}, ["two strategies are named 'x'"]),
        ({"strategies": FIXED + "backtest = { warmup = 5 }"}, ["the same for all strategies"]),
        ({"strategies": FIXED + "sweep = { borrow = 0.5 }"}, ["list of values"]),
        ({"strategies": FIXED + "borrow = 0,5"}, ["not valid TOML", "line"]),
        ({"strategies": '[[strategy]]\ntype = "mine.py:Rule"'}, ["mine.py"]),
        ({"top": "benchmark = 'fixd'"}, ["Did you mean 'fixed'"]),
    ],
)
def test_bad_input_gets_a_short_message_before_any_work(cli, tmp_path, parts, said):
    file = scenario(tmp_path, **{"strategies": FIXED} | parts)
    done = cli("run", file, "--out", tmp_path / "out")
    assert (done.status, done.out) == (2, "")
    assert all(words in done.err for words in said), done.err
    assert len(done.err.replace(str(tmp_path), "")) < 320
    assert sorted(path.name for path in tmp_path.iterdir()) == ["prices.csv", "scenario.toml"]


def test_a_missing_file_is_named(cli, tmp_path):
    for arguments in [tmp_path / "absent.toml"], [scenario(tmp_path, FIXED), "--data", "absent.csv"]:
        done = cli("run", *arguments)
        assert done.status == 2
        assert "absent." in done.err


def test_a_sweep_past_the_limit_is_refused_without_being_expanded(cli, tmp_path):
    axes = "\n".join(f"'weights.{name}' = {list(range(1000))}" for name in "ABC")
    done = cli("run", scenario(tmp_path, f"{FIXED}[strategy.sweep]\n{axes}"))
    assert done.status == 2
    assert "1,000,000,000 strategies" in done.err


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"], ["run", "scenario.toml"]])
def test_help_and_a_misspelt_scenario_import_nothing_heavy(tmp_path, arguments):
    scenario(tmp_path, LIMITED + "model = { decay = 0.99 }\n" + LIMITED + "confidnce = 0.9")
    code = (
        f"import sys; from backtester.cli import main; main({arguments}); "
        "print('heavy:', sorted({'pandas', 'numba', 'scipy', 'pyarrow', 'cvxpy'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.endswith("heavy: []\n")


def test_a_sweep_makes_a_strategy_for_each_combination(tmp_path):
    sweep = """
    [strategy.sweep]
    "model.volatility" = ["garch", "aparch"]
    confidence = [0.9, 0.99]
    backtest.cost_bps = [10]
    """
    entries = load_scenario(scenario(tmp_path, LIMITED + "name = 'v'" + sweep)).entries
    assert entries[1].name == "v garch confidence=0.99 cost_bps=10"
    assert [(e.strategy.model.volatility, e.strategy.confidence, e.terms.cost_bps) for e in entries] == [
        ("garch", 0.9, 10),
        ("garch", 0.99, 10),
        ("aparch", 0.9, 10),
        ("aparch", 0.99, 10),
    ]


def test_a_sweep_may_cross_keys_that_only_some_of_its_strategies_use(tmp_path):
    table = """
    [[strategy]]
    var_limit = 0.02
    risk = "std"
    model = { correlation = "dcc" }
    sweep = { type = ["var_constrained", "min_risk"], "model.type" = ["portfolio", "joint"] }
    """
    loaded = load_scenario(scenario(tmp_path, table))
    assert [type(entry.strategy).__name__ for entry in loaded.entries] == ["VarConstrained"] * 2 + [
        "MinRisk"
    ] * 2
    assert loaded.entries[3].strategy.model.correlation == "dcc"
    assert not loaded.warnings


def test_the_defaults_are_filled_in(tmp_path):
    loaded = load_scenario(scenario(tmp_path, LIMITED, name="first.toml"))
    settings = json.loads(json.dumps(loaded.entries[0].settings))
    rule = {"name": "var_constrained", "rebalance_every": 1, "bounds": [0, 1], "confidence": 0.99}
    rule |= {"var_limit": 0.01, "max_leverage": 4, "grid": None}
    model = {"type": "portfolio", "volatility": "garch", "innovations": "skewed_t", "mean": "sample"}
    model |= {"tail": 0.05, "decay": 1, "window": "expanding", "refit_every": 10, "returns": "simple"}
    assert settings.items() >= rule.items()
    assert settings["model"].items() >= model.items()
    assert (loaded.heading.name, loaded.heading.seed, loaded.backtest.var_levels) == (
        "first",
        0,
        [0.95, 0.99],
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "path", [r'"data\new.csv"', r'"data\\new.csv"', r"'data\new.csv'", r'".\data\*.csv"']
)
def test_a_scenario_saved_on_windows_runs(tmp_path, encoding, path):
    write(tmp_path / "data" / "new.csv", "date,A\n2024-01-02,100\n2024-01-03,110\n")
    file = tmp_path / "windows.toml"
    file.write_text(f'name = "Zürich"\n[data]\nsource = {path}\n{FIXED}', encoding=encoding, newline="\r\n")
    result = run_scenario(file)
    assert (result.info.name, result.wealth["fixed"].tolist()) == ("Zürich", [1000, 1100])


@pytest.mark.parametrize(
    ("parts", "remedy"),
    [
        ({"strategies": "cost_bps = 10"}, "Move it to [strategy.backtest]"),
        ({"strategies": 'volatility = "garch"'}, "Move it to [strategy.model]"),
        ({"strategies": "zzz = 1"}, "Choose from: model, rebalance_every, rebalance, band,"),
        ({"backtest": "end = 2016-01-04"}, "Move it to [data]"),
        ({"top": "wealth = 5"}, "Move it to [backtest]"),
        ({"backtest": 'risk_free = "4%"'}, "such as 0.04"),
        (
            {"prices": frame(date=[1.5, 1.6], B=[2.5, 2.6]), "data": 'assets = ["date", "B"]'},
            "a series is named 'date'",
        ),
    ],
)
def test_a_slip_gets_its_own_remedy(cli, tmp_path, parts, remedy):
    parts = parts | {"strategies": f'[[strategy]]\ntype = "fixed"\n{parts.get("strategies", "")}'}
    done = cli("run", scenario(tmp_path, **parts), "--out", tmp_path / "out")
    assert done.status == 2
    assert remedy in done.err
