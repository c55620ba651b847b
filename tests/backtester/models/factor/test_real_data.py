import pandas as pd
import pytest

from backtester import backtest
from backtester.models import FactorModel
from benchmarks.papers import doganoglu_hartz_mittnik as paper
from strategies import Fixed, MinRisk


@pytest.mark.parametrize("estimation", ["joint", "two_step"])
def test_alpha_on_the_dax_stocks_is_the_papers(shared, estimation):
    sample = paper.whole_sample(shared / "data" / "dax_stocks.csv")
    assert paper.fit_once(sample, "stable", estimation).alpha == pytest.approx(1.7312, abs=0.03)


def test_in_sample_the_normal_model_is_violated_about_as_often_as_in_table_2(shared):
    fit = paper.fit_once(paper.whole_sample(shared / "data" / "dax_stocks.csv"), "normal")
    rates = [record["rate"] for record in paper.in_sample(fit).coverage.values()]
    assert rates == pytest.approx([0.0205, 0.0620, 0.1015], abs=0.006)


@pytest.mark.slow
def test_out_of_sample_the_stable_law_is_violated_less_at_one_percent(shared):
    outcomes = paper.out_of_sample(shared / "data" / "dax_stocks.csv")
    stable, normal = (outcomes[law].coverage[0.99] for law in ("stable", "normal"))
    assert stable["days"] == normal["days"] > 1700
    assert stable["rate"] < 0.01 < normal["rate"]


@pytest.mark.slow
def test_the_dow_runs_from_1990_with_its_late_listings(shared):
    every = 10
    index = pd.read_csv(shared / "data" / "sp500_russell2000.csv", index_col=0, parse_dates=True)["^GSPC"]
    prices = pd.read_csv(shared / "data" / "dow30.csv", index_col=0, parse_dates=True).join(index)
    model = FactorModel(factors="^GSPC", refit_every=every)
    rules = {"safest": MinRisk(model=model, rebalance_every=every), "equal": Fixed(model=model)}
    result = backtest(prices, rules, strict=True)
    first_fits = result.fits.groupby("component")["date"].min()
    for late in ("GS", "V"):
        assert first_fits[late] == prices[late].dropna().index[250]
    rates = result.coverage.set_index("confidence")["rate"]
    assert rates[0.99].between(0.002, 0.02).all()
    assert rates[0.95].between(0.03, 0.07).all()
