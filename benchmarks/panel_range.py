"""Does the range model beat GJR, from 2016 on? It writes the tables of docs/range-model.md.

No constant of the model was chosen on those years.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from backtester import Strategy, backtest
from backtester.models import JointModel, PortfolioModel, RangeModel, RiskModel
from benchmarks.measure import ROOT, SHARED, rewrite
from strategies import Fixed, MinRisk

CONFIDENCE, START, MONTH = 0.99, "2015-12-31", 21
NOT_SHARES = ("GLD", "TLT", "UUP")
GJR = PortfolioModel(volatility="gjr", innovations="historical", refit_every=MONTH)
ALONE = RangeModel(refit_every=MONTH)


class Case(NamedTuple):
    group: str
    weights: dict[str, float]


class Data:
    def __init__(self, folder: Path) -> None:
        stocks, funds = (
            pd.read_csv(folder / f"ohlc_{kind}.csv.gz", parse_dates=["date"]) for kind in ("stocks", "funds")
        )
        self.stocks = sorted(stocks["symbol"].unique())
        self.funds = sorted(funds["symbol"].unique())
        self._bars = pd.concat([stocks, funds]).pivot(index="date", columns="symbol")
        self._vix = pd.read_csv(folder / "vix.csv", parse_dates=["date"], index_col="date")["VIX"]

    def risk(self, assets: list[str], rule: Strategy, ranges: bool = True) -> pd.DataFrame:
        """A rule's forecasts and outcomes, with the history that all of its assets share."""
        fields = ["open", "high", "low", "close"] if ranges else ["close"]
        bars = self._bars.loc[:, (fields, assets)].dropna()
        bars["close", "VIX"] = self._vix
        prices = bars if ranges else bars["close"]
        return backtest(prices, rule, assets=assets, start=START, var_levels=[CONFIDENCE], jobs=1).risk

    def cases(self) -> Iterator[Case]:
        stocks = self.stocks
        yield from (Case("Stocks", {name: 1.0}) for name in stocks)
        yield from (Case("Funds", {name: 1.0}) for name in self.funds)
        for size, firsts in (5, (0, 5, 10, 15)), (10, (0, 10, 20)), (25, (0, 14)):
            for first in firsts:
                yield Case(f"Books of {size} stocks", dict.fromkeys(stocks[first : first + size], 1 / size))
        for weights in (
            {"SPY": 0.6, "TLT": 0.4},
            {"SPY": 0.5, "TLT": 0.3, "GLD": 0.2},
            dict.fromkeys(["XLK", "IWM", "VNQ", "TLT", "GLD"], 0.2),
        ):
            yield Case("Books of funds with bonds and gold", weights)
        for weights in (
            {"XLK": 1.0, "SPY": -1.0},
            dict.fromkeys(stocks[:5], 0.2) | dict.fromkeys(stocks[5:10], -0.2),
            dict.fromkeys(stocks[20:30], 0.1) | {"SPY": -1.0},
        ):
            yield Case("Books of long against short", weights)

    def with_both(self, assets: list[str]) -> RangeModel:
        """The VIX for shares and their funds, and earnings for the stocks."""
        return RangeModel(
            implied={name: "VIX" for name in assets if name not in NOT_SHARES},
            earnings=tuple(name for name in assets if name in self.stocks),
            calendar="XNYS",
            refit_every=MONTH,
        )


def scores(risk: pd.DataFrame) -> dict[str, float]:
    violated = risk["realised"] < -risk["var"]
    losses = (1.0 - CONFIDENCE - violated) * (risk["realised"] + risk["var"])
    return {"loss": losses.mean(), "rate": violated.mean(), "days": len(risk)}


def baseline(data: Data, case: Case) -> dict[str, float]:
    return scores(data.risk(list(case.weights), Fixed(weights=case.weights, model=GJR), ranges=False))


def held(data: Data) -> str:
    rows = []
    for case in data.cases():
        assets, theirs = list(case.weights), baseline(data, case)
        print(", ".join(assets), file=sys.stderr)
        models = {"Alone": ALONE, "With both": data.with_both(assets), "Closes only": ALONE}
        for name, model in models.items():
            ours = scores(data.risk(assets, Fixed(weights=case.weights, model=model), name != "Closes only"))
            assert ours["days"] == theirs["days"]
            ratio = ours["loss"] / theirs["loss"]
            found = {"model": name, "ratio": ratio, "won": ratio < 1.0, "rate": ours["rate"]}
            rows.append(found | {"group": case.group})
            rows.append(found | {"group": "**All series**" if len(assets) == 1 else "**All books**"})
    lines = ["| Held | Count | Alone | With the VIX and earnings | Closes only |", "|---|--:|---|---|---|"]
    table = pd.DataFrame(rows)
    for group in reversed(table["group"][::-1].unique()):
        part = table[table["group"] == group]
        means = part.groupby("model", sort=False)[["ratio", "won", "rate"]].mean()
        cells = (f"{ratio:.3f}, won {won:.0%}, rate {rate:.2%}" for ratio, won, rate in means.to_numpy())
        lines.append(f"| {group} | {len(part) // len(means)} | {' | '.join(cells)} |")
    return "\n".join(lines)


def least_risk(data: Data) -> str:
    lines = [
        "| `min_risk` of | Rebalanced | Variance over `joint`'s | Rate | `joint`'s rate |",
        "|---|---|--:|--:|--:|",
    ]
    models: list[RiskModel] = [ALONE, JointModel(refit_every=MONTH)]
    for size, every in (10, 1), (25, MONTH):
        ours, theirs = (
            data.risk(data.stocks[:size], MinRisk(model=model, rebalance_every=every)) for model in models
        )
        ratio = ours["realised"].var() / theirs["realised"].var()
        rates = " | ".join(f"{scores(risk)['rate']:.2%}" for risk in (ours, theirs))
        lines.append(f"| {size} stocks | {'daily' if every == 1 else 'monthly'} | {ratio:.3f} | {rates} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.panel_range", description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED / "data", help="the folder of price files")
    given = parser.parse_args()
    if not given.data.is_dir():
        parser.error(f"{given.data} is no folder. docs/papers.md lists the files that --data needs.")
    warnings.simplefilter("ignore", UserWarning)  # old prices in cents set off the checks on data
    data = Data(given.data)
    print(text := f"{held(data)}\n\n{least_risk(data)}")
    rewrite(ROOT / "docs" / "range-model.md", text)


if __name__ == "__main__":
    main()
