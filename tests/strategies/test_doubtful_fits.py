"""A rule is drawn to the fits that understate the risk, so those are the ones to check."""

import pytest

from backtester import StrategyError, backtest, read_prices
from backtester.models import JointModel, PortfolioModel, fit
from strategies import Fixed, MinRisk, VarConstrained

STOCKS = read_prices("sample:us_stocks")
BANK = STOCKS.loc[:"2016-11-14", ["JPM"]]


@pytest.mark.parametrize(
    ("assets", "last", "grid", "keys"),
    [
        (["AAPL", "KO", "XOM"], "2007-01-23", 0.05, {}),
        (["JPM", "PG", "MSFT"], "2006-06-02", None, {"volatility": "gjr", "mean": "ar1", "decay": 0.99}),
    ],
)
def test_the_chosen_portfolio_is_on_the_peak_that_a_fit_of_its_own_finds(assets, last, grid, keys):
    prices = STOCKS.loc["2003":last, assets]
    rule = MinRisk(grid=grid, rebalance_every=20, model=PortfolioModel(window=500, refit_every=20, **keys))
    result = backtest(prices, rule, jobs=1)
    logliks, var = result.fits.groupby("date")["loglik"].first(), result.risk.query("confidence == 0.99")
    chosen = result.weights.pivot(index="date", columns="asset", values="weight").dropna()[assets]
    assert len(chosen) > 15
    for date, weights in chosen[:-1].iterrows():
        alone = fit(prices.pct_change().loc[:date].tail(500) @ weights, **keys)
        assert logliks[date] > alone.loglik - 0.1, date
        if abs(logliks[date] - alone.loglik) < 1e-3:
            recorded = var["var"][var["date"] > date].iloc[0]
            assert recorded == pytest.approx(alone.forecast().var(0.99), rel=0.02), date


def test_a_collapsed_forecast_is_a_failure_and_is_not_borrowed_against():
    rule = VarConstrained(model=PortfolioModel(volatility="ngarch", window=250))
    result = backtest(BANK, rule, start="2016-10-27")
    # The day after a rise of 4.6%, the fitted VaR is a small part of the stock's daily deviation of 1.5%.
    assert result.risk.query("confidence == 0.99").set_index("date")["var"]["2016-11-10"] < 0.002
    assert result.ledger["borrow"].max() < 0
    assert set(result.events.query("kind == 'failure'")["date"].astype(str)) == {"2016-11-09"}
    with pytest.raises(StrategyError, match=r"2016-11-09.*broken down"):
        backtest(BANK, rule, start="2016-10-27", strict=True)


@pytest.mark.parametrize("model", [PortfolioModel, JointModel])
@pytest.mark.parametrize("volatility", ["egarch", "gjr"])
def test_an_exploded_forecast_is_a_failure(model, volatility):
    # The stock fell by 30% on 2000-03-07.
    prices = STOCKS.loc[:"2000-03-09", ["PG"]]
    rule = Fixed(model=model(volatility=volatility, innovations="skewed_t", window=250))
    result = backtest(prices, rule, start="2000-03-03")
    broken = result.events["message"].str.contains("broken down").any()
    assert broken == (volatility == "egarch") and result.risk["std"].max() < 0.5
