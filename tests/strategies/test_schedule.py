"""The `schedule` rule, and the dated files and functions that rules take."""

import gc
import types

import numpy as np
import pandas as pd
import pytest

from backtester import backtest, run_scenario
from backtester.ground.errors import InputError
from backtester.runs.scenario.loading import load_scenario
from backtester.runs.scenario.plan import prepare
from strategies import Schedule

DAYS = pd.bdate_range("2024-01-01", periods=80, name="date")
PRICES = pd.DataFrame(
    50 * np.random.default_rng(2).lognormal(0, 0.01, (80, 2)).cumprod(axis=0), DAYS, ["A", "B"]
)
WIDE = "date,A,B\n2024-01-03,0.6,0.4\n2024-01-13,,-0.25\n2024-02-01,0,0\n"
WANTED = {"01-03": [0.6, 0.4], "01-15": [0.0, -0.25], "02-01": [0.0, 0.0]}


def scenario(tmp_path, weights=WIDE, rule='type = "schedule"\nweights = "w.csv"'):
    PRICES.to_csv(tmp_path / "prices.csv")
    (tmp_path / "w.csv").write_text(weights)
    (tmp_path / "s.toml").write_text(f'data.source = "prices.csv"\n[[strategy]]\n{rule}')
    return tmp_path / "s.toml"


def decided(result):
    rows = result.weights.dropna(subset="weight")
    return {f"{date:%m-%d}": day["weight"].tolist() for date, day in rows.groupby("date")}


@pytest.mark.parametrize(
    "weights",
    [
        WIDE,
        "date;B;A;Cash\n01.02.2024;0%;0%;100%\n13.01.2024;-25%;0%;125%\n03.01.2024;40%;60%;0%\n",
        "date,asset,weight\n2024-01-03,A,0.6\n2024-01-03,B,0.4\n2024-01-13,B,-0.25\n2024-02-01,A,0\n",
    ],
)
def test_each_row_is_traded_once_at_the_first_close_on_or_after_its_date(tmp_path, weights):
    assert decided(run_scenario(scenario(tmp_path, weights), jobs=1)) == WANTED


def test_with_rebalancing_dates_the_latest_row_is_the_target():
    weights = pd.DataFrame({"A": [1.0, 0.5]}, pd.to_datetime(["2023-06-01", "2024-02-10"]))
    result = backtest(PRICES, Schedule(weights=weights, rebalance="month_end"))
    assert decided(result) == {"01-01": [1, 0], "01-31": [1, 0], "02-29": [0.5, 0], "03-29": [0.5, 0]}


def test_nothing_that_the_rule_can_reach_holds_a_later_row():
    class Prying(Schedule):
        def decide(self, view):
            waiting, seen = [self, view], set()
            while waiting:
                thing = waiting.pop()
                if id(thing) in seen or isinstance(thing, type | types.ModuleType | types.FunctionType):
                    continue
                seen.add(id(thing))
                if isinstance(thing, np.ndarray):
                    waiting.append(thing.base)
                    if thing.dtype == float and (thing == 0.123456).any():
                        found.add(view.date.day)
                waiting += gc.get_referents(thing)
            return super().decide(view)

    found = set()
    backtest(PRICES[:4], Prying(weights=pd.DataFrame({"A": [1, 0.123456]}, DAYS[[0, 3]])), strict=True)
    assert found == {4}


def test_the_rows_count_in_a_runs_identity(tmp_path):
    def digest(weights):
        return prepare(load_scenario(scenario(tmp_path, weights))).scenario.entries[0].inputs_digest

    assert digest(WIDE) == digest(WIDE.replace(",", ";")) != digest(WIDE.replace("0.6", "0.5"))


def test_a_file_and_a_function_travel_to_workers(tmp_path):
    (tmp_path / "views.py").write_text("def reversal(view):\n    return -view.returns[-1] / 10\n")
    rules = (
        'type = "schedule"\nweights = "w.csv"\n[[strategy]]\ntype = "mean_variance"\nrebalance_every = 9\n'
        "risk_aversion = 5\n"
        'expected_returns = "views.py:reversal"\nmodel = { volatility = "constant", innovations = "normal", '
        "window = 60 }"
    )
    path = scenario(tmp_path, rule=rules)
    alone, spread = (run_scenario(path, jobs=jobs, strict=True).weights for jobs in (1, 2))
    pd.testing.assert_frame_equal(alone, spread, check_exact=True)
    assert alone.dropna()["strategy"].value_counts().to_dict() == {"mean_variance": 6, "schedule": 2}


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ("date,A,b\n2024-01-03,0.6,0.4\n", "Did you mean 'B'"),
        ("date,A,B\n2024-01-03,60,40\n", "adds up to 100"),
        ("date,A,cash\n2024-01-03,0.6,0.2\n", "does not add up to 1"),
        ("date,A,B\n2024-01-03,0.6,0.4\n2024-01-03,0.5,0.5\n", "2024-01-03"),
    ],
)
def test_a_bad_file_is_refused_before_the_run(tmp_path, weights, message):
    with pytest.raises(InputError, match=message):
        run_scenario(scenario(tmp_path, weights))
