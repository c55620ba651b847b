import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from backtester import InputError, backtest
from backtester.report.run.time_charts import drawdown_line, var_chart, wealth_line
from strategies.fixed import Fixed
from tests.backtester.report.examples import AWKWARD, Stated, prices_of, random_prices


def deepest(wealth):
    return (wealth / np.maximum.accumulate(wealth)).min() - 1


@given(seed=st.integers(0, 1000), days=st.integers(1, 3000), most=st.integers(4, 300))
def test_thinning_keeps_the_worst_drawdown_and_every_violation(seed, days, most):
    random, dates = np.random.default_rng(seed), np.datetime64("2000-01-01") + np.arange(days)
    realised, var = random.normal(0.001, 0.01, days), random.uniform(0.005, 0.03, days)
    wealth = np.cumprod(1 + realised)
    ledger = pd.DataFrame({"date": dates, "wealth": wealth})
    shown = wealth_line(ledger, most).values
    assert len(shown) <= most + 8
    assert (deepest(shown), shown[-1], shown.max()) == (deepest(wealth), wealth[-1], wealth.max())
    assert drawdown_line(ledger, most).values.min() == deepest(wealth)

    risk = pd.DataFrame({"date": dates, "confidence": 0.99, "var": var, "realised": realised})
    _, limit, marks = var_chart(risk, 0.99, most).series
    violated = realised < -var
    assert np.array_equal(marks.x, dates[violated])
    assert np.array_equal(marks.y, realised[violated])
    assert np.array_equal(limit.y[np.isin(limit.x, marks.x)], -var[violated])


def test_the_var_line_breaks_where_nothing_was_at_risk():
    dates = pd.bdate_range("2001-01-01", periods=100).delete(slice(30, 60))
    risk = pd.DataFrame({"date": dates, "confidence": 0.99, "var": 0.02, "realised": 0.0})
    assert np.flatnonzero(np.isnan(var_chart(risk, 0.99, None).series[1].y)).tolist() == [30]


def test_weights_stack_shorts_downwards_and_pool_small_holdings():
    prices = prices_of(*np.zeros((12, 3)), assets=list("ABCDEFGHIJKL"))
    result = backtest(prices, Fixed(weights=[-0.2, *[0.1] * 6, *[0.04] * 5], borrow=1))
    bands = {trace["name"]: trace for trace in result.plot_weights().data}
    assert (bands["A"]["stackgroup"], bands["A"]["y"][0]) == ("short", pytest.approx(-0.2))
    assert bands["the other 5"]["y"][0] == pytest.approx(0.2)


@pytest.fixture(scope="module")
def result():
    return backtest(random_prices(300), {AWKWARD[0]: Stated(), "equal": Fixed()})


def test_a_notebook_shows_a_table_with_names_as_text(result):
    html = result._repr_html_()
    assert "&lt;/script&gt;&lt;img src=x&gt;" in html
    assert f"{result.wealth['equal'].iloc[-1]:,.2f}" in html
    assert AWKWARD[0] in repr(result)


def test_plots_are_plotly_figures_with_every_day(result):
    assert np.array_equal(result.plot("equal").data[0].y, result.wealth["equal"])
    assert len(result.plot().data) == len(result.plot_drawdown().data) == 2
    marks = result.plot_var(AWKWARD[0], 0.95).data[2]
    assert len(marks.x) == (random_prices(300)["A"].pct_change() < -0.016448536).sum()
    assert [band.y[0] for band in result.plot_weights("equal").data] == [0.5, 0.5]
    assert "2001-01-02" in result.plot().to_json()


def test_a_plot_that_cannot_be_made_says_why(result):
    for call, message in [
        (result.plot_var, "name a strategy"),
        (lambda: result.plot("equl"), "Did you mean 'equal'"),
        (lambda: result.plot_var("equal"), "Give it a model"),
        (lambda: result.plot_var(AWKWARD[0], 0.9), r"It has \[0.95, 0.99\]"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_returns_are_a_plain_frame(result):
    assert type(result.returns) is pd.DataFrame
    assert isinstance(result.returns.index, pd.DatetimeIndex)
    assert result.returns[AWKWARD[0]].tolist() == pytest.approx(
        random_prices(300)["A"].pct_change()[1:].tolist()
    )
