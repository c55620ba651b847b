"""Scenarios that combine every key that affects an account.

To add a key, draw it here and teach `plain_account` or `plain_rules` what the manual says of it.
"""

import json
import random as random_module
import shutil
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from backtester import run_scenario
from tests.backtester.engine.generated.markets import QUIET_BARS, Market, draw_market

OWN_RULE = "own_rules.py:Whimsical"
RANGE_RULE = "own_rules.py:Ranging"
OPTIMISERS = ("var_constrained", "max_ratio", "min_risk", "max_return", "mean_variance", "risk_parity")
MODELS = (
    {"type": "portfolio", "volatility": "constant", "innovations": "normal"},
    {"type": "joint", "volatility": "constant", "distribution": "normal"},
    {"type": "joint", "volatility": "ewma", "distribution": "normal"},
)


@dataclass(frozen=True)
class Case:
    market: Market
    layout: str
    """How the prices are written."""
    data: dict
    backtest: dict
    strategies: list[dict]
    """A DataFrame among a strategy's keys is written as a dated file."""

    @cached_property
    def bars(self):
        return self.market.as_read(self.data)

    @property
    def first_bar(self):
        """The number of the bar on which the accounts open."""
        if "start" in self.backtest:
            return self.bars.dates.index(self.backtest["start"])
        return self.backtest["warmup"]

    def terms_of(self, strategy):
        return self.backtest | strategy.get("backtest", {})

    def run(self, folder):
        """The folder is left with a scenario that `backtester run` takes."""
        folder.mkdir(exist_ok=True)
        shutil.copy(Path(__file__).with_name("own_rules.py"), folder)
        data = self.data | {"source": [self.market.write(folder / "prices.csv", self.layout)]}
        if "series" in data:
            per_cent = data["series"]["RATE"]["unit"] == "percent_per_year"
            (self.market.rate * (100 if per_cent else 1)).to_csv(folder / "rate.csv")
            data["source"].append("rate.csv")
        if any(strategy["type"] == RANGE_RULE for strategy in self.strategies):
            self.market.rate.rename("SIGNAL").to_csv(folder / "signal.csv")
            data["source"].append("signal.csv")
        tables = [("[data]", data), ("[backtest]", self.backtest)]
        tables += [("[[strategy]]", _with_files(strategy, folder)) for strategy in self.strategies]
        lines = [line for heading, keys in tables for line in (heading, *_assignments(keys), "")]
        (folder / "scenario.toml").write_text("\n".join(lines), encoding="utf-8")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return run_scenario(folder / "scenario.toml", jobs=1)


def _with_files(strategy, folder):
    files = {}
    for key, value in strategy.items():
        if isinstance(value, pd.DataFrame):
            files[key] = f"{strategy['name']}_{key}.csv"
            value.to_csv(folder / files[key])
    return strategy | files


def _assignments(keys):
    return [f"{key} = {_toml(value)}" for key, value in keys.items()]


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(_assignments(value)) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return f"{value:%Y-%m-%d}" if isinstance(value, pd.Timestamp) else json.dumps(value)


class Dice(random_module.Random):
    def some(self, chance, **choices):
        """A table that has each key by this chance, with one of its choices."""
        return {key: self.choice(values) for key, values in choices.items() if self.random() < chance}

    def one(self, **choices):
        return self.some(1, **choices)


def draw_case(seed):
    dice = Dice(seed)
    while True:
        market = draw_market(dice)
        data = _draw_data(dice, market)
        bars = market.as_read(data)
        if len(bars.dates) >= QUIET_BARS + 5 and (bars.closes > 0).sum().min() >= 5 and _has_opens(bars):
            break
    first_bar = dice.choice([0, 3, QUIET_BARS - 2, QUIET_BARS - 2, QUIET_BARS, QUIET_BARS])
    backtest = dice.choice([{"warmup": first_bar}, {"start": bars.dates[first_bar]}])
    backtest |= _draw_terms(dice, 0.5, bars.assets, data)
    backtest |= dice.some(0.5, wealth=[1, 250_000], stale_limit=[0, 1, 2, 8], periods_per_year=[12, 252, 365])
    backtest |= dice.some(0.25, stale_days=[0, 4, 10], var_levels=[[], [0.9]])
    if backtest.get("var_levels") != []:
        backtest |= dice.some(0.04, var_horizons=[[1, 3]])
    strategies = []
    for number in range(3):
        strategy = {"name": f"s{number}"} | _draw_strategy(dice, bars, first_bar >= QUIET_BARS - 2)
        strategies.append(strategy | {"backtest": _draw_terms(dice, 0.25, bars.assets, data)})
    return Case(market, dice.choice(["adjusted", "adjusted close", "actions"]), data, backtest, strategies)


def _has_opens(bars):
    """`next_open` is refused for an asset that mostly lacks them, counted from whichever bar is the first."""
    lacking = (bars.closes.notna() & bars.opens.isna())[::-1].cumsum()
    return (lacking <= bars.closes.notna()[::-1].cumsum() / 2 + 1).all(axis=None)


def _draw_data(dice, market):
    some_assets = dice.sample(market.assets, dice.randint(1, len(market.assets)))
    data = dice.some(
        0.1, assets=[some_assets], start=[market.dates[2]], end=[market.dates[-3]], dates=["all"]
    )
    rates = [{"RATE": {"kind": "rate", "unit": unit}} for unit in ("percent_per_year", "fraction_per_year")]
    return data | dice.some(0.6, volume=[True], series=rates)


def _draw_terms(dice, chance, assets, data):
    """The keys that a strategy may have for itself."""
    by_asset = {asset: dice.choice([0, 10, 150]) for asset in assets}
    terms = dice.some(
        chance,
        risk_free=[-0.01, 0.05, *["RATE"] * 3 * ("series" in data)],
        borrow_spread=[0.03],
        short_fee=[0.02, 0.4],
        cost_bps=[5, 100, by_asset],
        delisting_return=[-1, -0.3, 0.2],
    )
    terms |= dice.some(chance * ("volume" in data), impact=[0.3, 1])
    return terms | dice.some(1.5 * chance, execution=["close", "next_open", "next_close"])


def _draw_strategy(dice, bars, can_fit):
    kind = dice.choice(["fixed", "fixed", "schedule", OWN_RULE, OWN_RULE, *["optimiser"] * 2 * can_fit])
    keys = RULES[kind](dice, bars)
    keys.setdefault("type", kind)
    if dice.random() < 0.25:
        edges = [f"{period}_{edge}" for period in ("week", "month", "quarter", "year") for edge in EDGES]
        keys |= dice.one(rebalance=edges[:4] + edges) | dice.some(0.3, rebalance_calendar=["XNYS"])
    else:
        keys |= dice.some(0.5, rebalance_every=[2, 3, 7, *[0] * (kind != "schedule")])
    keys |= dice.some(0.25, band=[0.01, 0.05, 0.3])
    if can_fit and dice.random() < 0.25:
        keys["sizing"] = _draw_sizing(dice)
    if kind == "optimiser" or "sizing" in keys or (can_fit and dice.random() < 0.1):
        keys["model"] = dice.choice(MODELS)
    return keys


def _draw_sizing(dice):
    limit = dice.one(limit=[0.01, 0.05]) | dice.some(0.6, risk=["var", "es", "std"], confidence=[0.95])
    keys = dice.choice([limit, {"annual_volatility": 0.2}])
    return keys | dice.some(0.4, mode=["cap"], max_leverage=[1, 2], band=[0.2])


def _some_weights(dice, assets):
    lowest = dice.choice([0, 0, -0.5])
    kept = dice.sample(assets, dice.randint(1, len(assets)))
    return {asset: round(dice.uniform(lowest, 0.8), 4) * (asset in kept) for asset in assets}


def _some_dates(dice, bars):
    """Not all of them are bars."""
    dates = {date - pd.Timedelta(days=dice.choice([0, 0, 1])) for date in dice.sample(bars.dates, 8)}
    return pd.DatetimeIndex(sorted(dates), name="date")


def _draw_fixed(dice, bars):
    return dice.some(0.7, weights=[_some_weights(dice, bars.assets)]) | dice.some(0.4, borrow=BORROWINGS)


def _draw_schedule(dice, bars):
    dates = _some_dates(dice, bars)
    rows = pd.DataFrame([_some_weights(dice, bars.assets) for _ in dates], dates)
    rows.iloc[dice.randrange(len(rows))] = 0.0
    return {"weights": rows} | dice.some(0.4, borrow=BORROWINGS)


def _draw_own_rule(dice, bars):
    return dice.one(
        seed=range(1000),
        drift=[0, 0.5, 0.85],
        most_borrowed=[0, 2, 9],
        tradable=["ignores", "reads", "obeys"],
    )


def _draw_optimiser(dice, bars):
    kind = dice.choice(OPTIMISERS)
    keys = {"type": kind} | dice.some(0.25, max_turnover=[0.1, 0.5], cost_aversion=[0.2], max_gross=[1.5])
    dates = _some_dates(dice, bars)
    views = pd.DataFrame({asset: [dice.uniform(0, 0.004) for _ in dates] for asset in bars.assets}, dates)
    keys |= dice.some(0.2, expected_returns=[views])
    if len(bars.assets) > 1:
        first, *_, last = bars.assets
        bounds = [[0.1, 0.9]] if kind == "risk_parity" else [[0.1, 0.9], [-0.3, 1.2], {last: [0, 0]}]
        groups = {"one": {"assets": [first], "bounds": [0, 0.6]}}
        keys |= dice.choice([{}, dice.one(bounds=bounds), {"groups": groups}])
    if kind != "mean_variance":
        keys |= dice.some(0.3, confidence=[0.95])
    if kind not in ("mean_variance", "var_constrained"):
        keys |= dice.some(0.5, risk=["std", "var", "es"])
    if kind not in ("mean_variance", "risk_parity"):
        keys |= dice.some(0.3, grid=[0.1])
    own_keys = {
        "var_constrained": dice.some(0.7, var_limit=[0.03, 0.1], max_leverage=[1, 2.5]),
        "min_risk": dice.some(0.3, target_return=[0.001]),
        "max_return": dice.one(risk_limit=[0.03, 0.2]),
        "mean_variance": dice.one(risk_aversion=[2, 10]),
        "risk_parity": dice.some(0.4, budgets=[{asset: dice.randint(1, 3) for asset in bars.assets}]),
    }
    return keys | own_keys.get(kind, {})


EDGES = ("start", "end")
BORROWINGS = (-1, -0.4, 0.5, 2, 8)
RULES = {"fixed": _draw_fixed, "schedule": _draw_schedule, OWN_RULE: _draw_own_rule}
RULES["optimiser"] = _draw_optimiser
