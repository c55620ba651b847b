"""Market impact, against the formula written out with pandas."""

import numpy as np
import pandas as pd
import pytest

from backtester import Decision, Strategy, backtest, load_run, run_scenario
from backtester.ground.errors import InputError
from strategies import Fixed

DAYS = pd.bdate_range("2020-01-01", periods=110, name="date")
RANDOM = np.random.default_rng(3)
PRICES = pd.DataFrame(50 * (1 + RANDOM.normal(0, 0.02, (110, 2))).cumprod(axis=0), DAYS, ["A", "B"])
VOLUME = pd.DataFrame(RANDOM.uniform(2e6, 9e6, (110, 2)), DAYS, ["A", "B"])
TERMS = {"volume": VOLUME, "impact": 0.8, "cost_bps": 4, "wealth": 1e6, "warmup": 70}
SLOPES = 0.8 * PRICES.pct_change().rolling(63).std() / np.sqrt(VOLUME.rolling(21).mean())


def trades_of(result):
    return result.weights.pivot(index="date", columns="asset", values="trade")


@pytest.mark.parametrize(("execution", "lag"), [("close", 0), ("next_close", 1)])
def test_a_trade_pays_the_square_root_rule_as_of_its_decision(execution, lag):
    result = backtest(PRICES, Fixed(weights=[1.3, -0.3]), execution=execution, **TERMS)
    size = trades_of(result).abs()
    impact = (SLOPES.shift(lag).loc[size.index] * size**1.5).sum(axis=1)
    assert impact.iloc[lag] > 5000
    assert result.ledger["cost"].tolist() == pytest.approx((impact + 4e-4 * size.sum(axis=1)).tolist(), 1e-11)
    assert result.table("impact")["impact"].tolist() == pytest.approx(impact[lag:].tolist(), 1e-11)
    # The costs come out of the holdings, so the weights are met and nothing is borrowed.
    assert result.weights["exposure"][2 * lag :].tolist() == pytest.approx(
        [1.3, -0.3] * (40 - lag), abs=1e-12
    )


def test_the_view_quotes_what_the_ledger_charges():
    class Quoting(Strategy):
        def decide(self, view):
            quotes.append(view.costs)
            return Decision([0.5, 0.5] if len(quotes) % 2 else [0.1, 0.6])

    quotes = []
    result = backtest(PRICES, Quoting(), **TERMS)
    days = zip(quotes, trades_of(result).to_numpy(), result.ledger["wealth"], strict=True)
    quoted = [costs.of(trade / wealth) * wealth for costs, trade, wealth in days]
    assert quoted == pytest.approx(result.ledger["cost"].tolist(), 1e-11)


def test_later_volumes_change_nothing():
    short = backtest(PRICES[:90], Fixed(), **TERMS | {"volume": VOLUME[:90]})
    pd.testing.assert_frame_equal(
        short.ledger, backtest(PRICES, Fixed(), **TERMS).ledger[:20], check_exact=True
    )


def test_a_file_of_bars_gives_its_volume_in_money(tmp_path):
    for name in PRICES:
        bars = pd.DataFrame({"Close": PRICES[name], "Volume": VOLUME[name] / PRICES[name]})
        bars.to_csv(tmp_path / f"{name}.csv")
    (tmp_path / "s.toml").write_text(
        'data = { source = "*.csv", volume = true }\nstrategy = [{ type = "fixed" }]\n'
        "backtest = { impact = 0.8, cost_bps = 4, wealth = 1e6, warmup = 70 }"
    )
    run_scenario(tmp_path / "s.toml", out=tmp_path / "run", jobs=1)
    wanted = backtest(PRICES, Fixed(), **TERMS).table("impact")["impact"].tolist()
    assert load_run(tmp_path / "run").table("impact")["impact"].tolist() == pytest.approx(wanted, 1e-8)


@pytest.mark.parametrize(
    ("volume", "message"),
    [
        (False, "Set volume = true"),
        (True, "the source has no volumes"),
        (VOLUME[["A"]], "there are none for B"),
        (VOLUME.rename(columns=str.lower), "has a, b"),
        (-VOLUME, "volume of A on 2020-01-01"),
        (1e6, "volume cannot be"),
    ],
)
def test_volumes_that_cannot_be_used_are_refused(volume, message):
    with pytest.raises(InputError, match=message):
        backtest(PRICES, Fixed(), **TERMS | {"volume": volume})


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"warmup": 0}, "before two returns"),
        ({"volume": VOLUME[80:]}, "before any volume"),
        ({"volume": VOLUME[:60]}, "last known mean"),
        ({"volume": VOLUME / 50}, "larger than a whole bar's volume"),
    ],
)
def test_a_trade_that_cannot_be_priced_well_is_a_warning(terms, message):
    with pytest.warns(UserWarning, match=message):
        backtest(PRICES, Fixed(), **TERMS | terms)
