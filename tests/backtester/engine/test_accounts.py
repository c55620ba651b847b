"""Small accounts whose books can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from backtester import Bar, Decision, Feed, backtest
from strategies import Fixed
from tests.examples import Scripted, frame, write


class Quotes(Feed):
    def __init__(self, closes, opens):
        self.closes, self.opens = closes, opens

    def bars(self):
        for date, close in self.closes.iterrows():
            yield Bar(date.date(), close.to_dict(), self.opens.loc[date].to_dict())


def wealth_of(prices, strategy=None, **keys):
    return backtest(prices, strategy or Fixed(), **keys).wealth.iloc[:, 0].tolist()


def test_costs_never_overdraw_cash():
    result = backtest(frame(A=[100] * 3, B=[100] * 3), Fixed(), cost_bps=100)
    assert result.weights.trade.tolist() == approx([495.0495, 495.0495, 0, 0, 0, 0], abs=5e-5)
    assert result.ledger.cash.tolist() == [0, 0, 0]
    assert result.ledger.wealth.tolist() == approx([1000, 1000 / 1.01, 1000 / 1.01])


def test_drift_is_traded_and_paid_for():
    result = backtest(frame(A=[100, 110], B=[100, 90]), Fixed(), cost_bps=10, wealth=1001)
    assert result.weights.trade.tolist() == approx([500, 500, -50.05, 49.95])
    assert result.ledger.cost[1] == approx(0.10)
    assert result.ledger.turnover[1] == approx(0.1)


@pytest.mark.parametrize(("cost_bps", "final"), [(0, 248_424.412535), (10, 224_667.729639)])
def test_thirty_three_years_of_daily_rebalancing_agree_with_other_backtesters(cost_bps, final):
    assert wealth_of("sample:us_stocks", cost_bps=cost_bps)[-1] == approx(final, abs=1e-5)


def test_an_asset_is_not_held_before_it_lists():
    assert wealth_of(frame(A=[100, 110, 110, 110], B=[None, None, 50, 55])) == approx(
        [1000, 1100, 1100, 1155]
    )


def test_an_asset_is_held_but_not_traded_in_a_gap():
    result = backtest(frame(A=[100] * 4, B=[50, None, 55, 55]), Fixed())
    assert result.ledger.wealth.tolist() == approx([1000, 1000, 1050, 1050])
    second_day = result.weights.query("asset == 'B'").iloc[1]
    assert (second_day.exposure, second_day.trade) == (0.5, 0.0)


DELISTED = frame(A=[100, 100, 100, 110], B=[50, 40, None, None])


def test_a_delisted_holding_is_closed_after_the_stale_limit():
    result = backtest(DELISTED, Fixed(), stale_limit=0)
    assert result.ledger.wealth.tolist() == approx([1000, 900, 900, 990])
    assert result.events[["date", "kind"]].to_numpy().tolist() == [[DELISTED.index[2], "delisting"]]
    assert wealth_of(DELISTED)[-1] == approx(945)


def test_the_delisting_return_is_charged_on_the_last_value():
    assert wealth_of(DELISTED, stale_limit=0, delisting_return=-0.3) == approx([1000, 900, 765, 841.5])


def test_an_asset_that_trades_again_is_bought_again_and_the_forced_sale_is_valued():
    result = backtest(frame(A=[100] * 4, B=[50, None, 60, 66]), Fixed(), stale_limit=0)
    assert result.ledger.wealth.tolist() == approx([1000, 1000, 1000, 1050])
    assert "lost 100.00" in result.events.query("kind == 'relisting'").message.item()


def test_nothing_is_gained_from_the_gap_before_the_fill():
    result = backtest(Quotes(frame(A=[100, 102]), frame(A=[100, 102])), Fixed(), execution="next_open")
    assert result.ledger.wealth.tolist() == approx([1000, 1000])
    assert result.ledger.cash.tolist() == [1000, 0]
    assert result.weights.trade[1] / 102 == approx(9.8039, abs=5e-5)


def test_next_close_fills_a_day_later():
    assert wealth_of(frame(A=[100, 110, 121]), execution="next_close") == approx([1000, 1000, 1100])


def test_a_short_pays_the_dividend(tmp_path):
    file = write(
        tmp_path / "X.csv",
        """\
        Date,Open,High,Low,Close,Adj Close,Volume
        2024-01-02,100,100,100,100,98,10
        2024-01-03,98,98,98,98,98,10
        """,
    )
    assert wealth_of(file, Fixed(weights=[-1])) == approx([1000, 1000])


def test_cash_earns_the_annual_rate_over_a_year():
    wealth = wealth_of(frame(A=[100] * 5), Fixed(weights=[0]), risk_free=0.05, periods_per_year=4)
    assert wealth[-1] == approx(1050)


def test_a_loan_pays_the_spread_and_a_short_its_fee():
    terms = {"risk_free": 0.02, "borrow_spread": 0.03, "short_fee": 0.01, "periods_per_year": 1}
    assert wealth_of(frame(A=[100, 100]), Fixed(borrow=0.5), **terms)[-1] == approx(1000 - 500 * 0.05)
    assert wealth_of(frame(A=[100, 100]), Fixed(weights=[-1]), **terms)[-1] == approx(1000 + 40 - 10)


def test_a_bar_earns_the_rate_that_was_known_the_bar_before():
    prices = frame(A=[100] * 4, R=[10, None, 20, 90])
    series = {"R": {"kind": "rate", "unit": "percent_per_year"}}
    wealth = wealth_of(prices, Fixed(weights=[0]), series=series, risk_free="R", periods_per_year=1)
    assert wealth == approx([1000, 1100, 1210, 1452])


def test_costs_differ_by_asset():
    result = backtest(frame(A=[100, 100], B=[100, 100]), Fixed(), cost_bps={"A": 200, "B": 0})
    assert result.ledger.wealth[1] == approx(1000 / 1.01)


def test_a_ruined_account_is_closed_and_does_not_recover():
    result = backtest(frame(A=[100, 60, 200, 400]), Fixed(borrow=2))
    assert result.ledger.wealth.tolist() == [1000, 0, 0, 0]
    assert result.weights.exposure.tolist() == [3, 0, 0, 0]
    assert result.events.kind.tolist() == ["ruin"]
    assert "-200.00" in result.events.message[0]


def test_holding_lets_the_weights_drift():
    result = backtest(frame(A=[100, 150, 150], B=[100, 50, 100]), Scripted([0.5, 0.5]))
    assert result.ledger.wealth.tolist() == approx([1000, 1000, 1250])
    assert result.weights.query("asset == 'A'").exposure.tolist() == approx([0.5, 0.75, 0.6])
    assert result.weights.weight.isna().tolist() == [False, False, True, True, True, True]


@pytest.mark.parametrize("weights", [{"B": 1.0}, pd.Series({"B": 1.0, "A": 0.0}), pd.Series([0.0, 1.0])])
def test_weights_with_names_are_matched_by_name(weights):
    assert wealth_of(frame(A=[100, 110], B=[100, 120]), Scripted(Decision(weights))) == approx([1000, 1200])


def test_an_order_that_no_free_wealth_can_carry_is_recorded():
    prices = frame(A=[100, 100, 100], B=[100, None, 100])

    class AmongTheOpen(Scripted):
        def decide(self, view):
            return super().decide(view) if view.tradable.any() else None

    result = backtest(prices, AmongTheOpen(Decision([0, 1], borrow=1), [1, 0]))
    assert result.weights.query("asset == 'A'").exposure.tolist() == [0, 0, 0]
    assert "without a price" in result.events.message.item()


def test_a_ten_year_bond_earns_its_interest(shared):
    source, keys = shared / "data" / "gspc_ixic_dgs10.csv", {"assets": ["DGS10"]}
    bond = {"kind": "yield", "maturity": 10}
    with_interest = backtest(source, Fixed(), series={"DGS10": bond}, **keys).wealth.iloc[:, 0]
    bare = wealth_of(source, series={"DGS10": bond | {"carry": False}}, **keys)
    yields = pd.read_csv(source, index_col=0)["DGS10"].dropna() / 100
    assert bare[-1] == approx(1000 * ((1 + yields.iloc[0]) / (1 + yields.iloc[-1])) ** 10)
    earned = np.log(with_interest.iloc[-1] / bare[-1])
    assert earned == approx(np.log1p(yields[:-1]).sum() / 252, rel=0.01)
