"""`rebalance` and `band`."""

import numpy as np
import pandas as pd
import pytest

from backtester import Decision, Sizing, Strategy, backtest, run_scenario
from backtester.ground.errors import InputError
from backtester.models import PortfolioModel
from strategies import Fixed

# Good Friday was the last weekday of March 2024, and New Year's Day the first of January.
DAYS = pd.bdate_range("2023-12-20", "2024-05-02", name="date").drop(["2024-01-01", "2024-03-29"])
STEPS = np.random.default_rng(1).normal(0, 0.02, (len(DAYS), 2))
PRICES = pd.DataFrame(50 * (1 + STEPS).cumprod(axis=0), DAYS, ["A", "B"])
RULES = """
from backtester import Decision, Strategy

class Plain(Strategy):
    band = "mine"
    def __init__(self): pass
    def decide(self, view):
        assert self.band == "mine"
        return Decision([0.5, 0.5])

class Own(Strategy):
    def __init__(self, band, rebalance):
        self.band, self.rebalance = band, rebalance
    def decide(self, view):
        return Decision([self.band / 4, 0.5])
"""


def decided(result):
    return result.weights.dropna(subset="weight")["date"].drop_duplicates().dt.strftime("%m-%d").tolist()


def run(tmp_path, text):
    PRICES.to_csv(tmp_path / "prices.csv")
    (tmp_path / "rules.py").write_text(RULES)
    (tmp_path / "s.toml").write_text(f'data.source = "prices.csv"\n{text}')
    return run_scenario(tmp_path / "s.toml", jobs=1)


@pytest.mark.parametrize(
    ("rebalance", "dates"),
    [
        ("month_end", ["12-29", "01-31", "02-29", "04-01", "04-30"]),
        ("month_start", ["01-02", "02-01", "03-01", "04-01", "05-01"]),
        ("quarter_end", ["12-29", "04-01"]),
        ("quarter_start", ["01-02", "04-01"]),
        ("year_end", ["12-29"]),
        ("year_start", ["01-02"]),
    ],
)
def test_it_decides_on_the_first_bar_and_then_on_its_dates(rebalance, dates):
    assert decided(backtest(PRICES, Fixed(rebalance=rebalance))) == ["12-20", *dates]


def test_weeks_run_from_monday_to_friday():
    spring = PRICES["2024-03-20":"2024-04-09"]
    assert decided(backtest(spring, Fixed(rebalance="week_end"))) == ["03-20", "03-22", "04-01", "04-05"]
    assert decided(backtest(spring, Fixed(rebalance="week_start"))) == ["03-20", "03-25", "04-01", "04-08"]


def test_the_last_bar_of_the_data_is_no_month_end():
    assert decided(backtest(PRICES[:"2024-03-28"], Fixed(rebalance="quarter_end"))) == ["12-20", "12-29"]


def test_a_named_calendar_knows_the_holiday_and_a_users_rule_takes_the_key(tmp_path):
    rule = '{ type = "rules.py:Plain", rebalance = "quarter_end", band = 0 }'
    text = f'live.calendar = "XNYS"\nstrategy = [{rule}]'
    assert decided(run(tmp_path, text)) == ["12-20", "12-29", "03-28"]


def test_a_rule_that_takes_the_keys_itself_keeps_them(tmp_path):
    result = run(tmp_path, 'strategy = [{ type = "rules.py:Own", band = 2, rebalance = "often" }]')
    assert len(decided(result)) == len(DAYS)


def test_a_subclass_keeps_its_own_attributes_of_those_names():
    class Bands(Fixed):
        band = 0.5

        def rebalance(self):
            return Decision([self.band, 0.5])

        def decide(self, view):
            return self.rebalance()

    class Later(Fixed):
        def __init__(self):
            super().__init__()
            self.band = 0.5

    for rule in Bands(), Later():
        assert len(decided(backtest(PRICES, rule, strict=True))) == len(DAYS)


def test_a_band_trades_all_the_way_back_once_it_is_left():
    share, wanted = 0.5, [DAYS[0]]
    for day, (first, second) in zip(DAYS[1:], 1 + STEPS[1:], strict=True):
        share = share * first / (share * first + (1 - share) * second)
        if abs(share - 0.5) > 0.02:
            share, wanted = 0.5, [*wanted, day]

    class Halves(Strategy):
        def decide(self, view):
            return Decision([0.5, 0.5])

    for rule in Fixed(band=0.02), Halves(band=0.02):
        ledger = backtest(PRICES, rule).ledger
        assert ledger["date"][ledger["turnover"] > 0].tolist() == wanted
    assert 3 < len(wanted) < 30


@pytest.mark.parametrize("execution", ["close", "next_close"])
def test_the_first_purchase_is_made_once_whatever_the_band(execution):
    assert decided(backtest(PRICES, Fixed(band=0.9), execution=execution)) == ["12-20"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rebalance": "monthly"}, "month_end"),
        ({"rebalance": "month_end", "rebalance_every": 5}, "Keep one"),
        ({"band": 5}, "less than 1"),
        ({"rebalance": "week_end", "rebalance_calendar": "XNYZ"}, "unknown calendar"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        backtest(PRICES, Fixed(**keys))


def test_a_band_is_about_the_weights_when_a_sizing_sets_the_borrowing():
    def dates(**keys):
        model = PortfolioModel(volatility="constant", innovations="normal", window=30)
        return decided(backtest(PRICES, Fixed(model=model, band=0.4, **keys), warmup=30))

    # The account is levered over twice, so it is far from the rule's own exposures, but not its weights.
    assert len(dates(sizing=Sizing(annual_volatility=0.4, band=0.9))) == 1
    assert len(dates(sizing=Sizing(annual_volatility=0.4))) == len(DAYS) - 30
