"""The factsheet's figures, against pandas and arithmetic."""

import numpy as np
import pytest

from backtester import backtest
from strategies import Fixed
from tests.backtester.report.examples import Stated, prices_of, random_prices

PRICES = random_prices(400, start="2001-12-31")
RETURNS = PRICES.pct_change().dropna()


@pytest.fixture(scope="module")
def result():
    rules = {"A": Fixed(weights=[1, 0]), "twice": Fixed(weights=[1, 0], borrow=1), "B": Fixed(weights=[0, 1])}
    return backtest(PRICES, rules | {"crash": Stated(crash_on=30)}, periods_per_year=252)


@pytest.mark.parametrize(("table", "unit"), [("monthly_returns", "M"), ("yearly_returns", "Y")])
def test_calendar_returns_compound_the_days_within_each_period(result, table, unit):
    wanted = (1 + RETURNS["B"]).groupby(RETURNS.index.to_period(unit)).prod() - 1
    assert getattr(result, table)["B"].to_dict() == pytest.approx(wanted.to_dict())


def test_rolling_volatility_looks_back_a_quarter(result):
    rolling = result.rolling_volatility()["B"].dropna()
    assert rolling.index[0] == RETURNS.index[62]
    assert rolling.iloc[-1] == pytest.approx(np.std(RETURNS["B"][-63:], ddof=1) * 252**0.5)


def test_beta_and_tracking_error_are_against_the_benchmark(result):
    sheet, gap = result.factsheet, RETURNS["B"] - RETURNS["A"]
    assert sheet.loc["twice", "beta":"tracking_error"].tolist() == pytest.approx(
        [2, 1, RETURNS["A"].std() * 252**0.5]
    )
    assert sheet.at["B", "beta"] == pytest.approx(np.polyfit(RETURNS["A"], RETURNS["B"], 1)[0])
    assert sheet.at["B", "information_ratio"] == pytest.approx(gap.mean() / gap.std() * 252**0.5)
    assert sheet.loc["crash", "beta":"information_ratio"].isna().all()


def test_costs_are_split_into_spread_and_impact():
    prices = prices_of([0.01, -0.01, 0.0] + [0.0] * 126)
    terms = {"impact": 2, "cost_bps": 10, "warmup": 3, "periods_per_year": 252, "volume": prices * 0 + 1e5}
    result = backtest(prices, Fixed(rebalance_every=0), **terms)
    bought, row = result.weights["trade"].iloc[0], result.factsheet.iloc[0]
    assert row["spread_costs"] == pytest.approx(0.001 * bought)
    assert row["impact_costs"] == pytest.approx(2 * 0.01 * bought * (bought / 1e5) ** 0.5)
    assert row["annual_turnover"] == pytest.approx(2 * bought / 1000)
    assert row["annual_costs"] == pytest.approx(2 * (1 - bought / 1000))


@pytest.mark.parametrize("days", [0, 1, 70])
def test_the_page_has_a_factsheet_once_there_is_a_return(tmp_path, days):
    backtest(PRICES[:71], Fixed(), warmup=70 - days).write_report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert ("Returns by month" in page, "Returns by year" in page) == (days > 0, days > 0)
    assert ("Rolling volatility" in page) == (days == 70)
