"""Do the 99% forecasts hold, with and without calibration? It writes the tables of docs/calibration.md.

The correction's constants were chosen on other stocks and years, which `--development` runs.
`panel_books` adds the tables of docs/risk.md.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from backtester import Strategy, backtest, read_prices
from backtester.evaluation.coverage import assess, best_p
from backtester.models import JointModel, PortfolioModel
from benchmarks import panel_books
from benchmarks.measure import ROOT, SHARED, rewrite
from strategies import Fixed, MinRisk, VarConstrained

CONFIDENCE, WARMUP, MONTH = 0.99, 1000, 21
MODELS = [
    ("garch", "normal"),
    ("ewma", "t"),
    ("garch", "skewed_t"),
    ("garch", "historical"),
    ("gjr", "skewed_t"),
    ("gjr", "historical"),
    ("gjr", "gpd"),
    ("aparch", "skewed_t"),
]
INDICES = ["^FTSE", "^FCHI", "^SSMI", "^N225", "^HSI"]
TESTS = ("kupiec", "independence", "mcneil_frey")

Case = tuple[str, str, pd.DataFrame, Strategy]
"""The panel, the model's or rule's name, the prices and the strategy."""


def cases(data: Path, development: bool) -> Iterator[Case]:
    dow = read_prices(data / "dow30.csv")
    if development:
        stocks = read_prices(data / "us100.csv").drop(columns=dow.columns, errors="ignore")
        series = [stocks[[name]] for name in stocks.columns[::4]]
        books = [
            stocks.iloc[:, first:last] for first, last in ((0, 4), (4, 14), (14, 44), (44, 50), (50, 70))
        ]
    else:
        whole, markets = dow.dropna(axis=1), read_prices(data / "markets.csv")
        series = [whole[[name]] for name in whole.columns[:14]]
        series += [markets[[name]] for name in INDICES] + [read_prices(data / "dax_stocks.csv")[["SIE.DE"]]]
        books = [whole.iloc[:, :4], whole.iloc[:, 4:14], dow]
    for prices in series:
        for volatility, innovations in MODELS:
            model = PortfolioModel(volatility=volatility, innovations=innovations, refit_every=MONTH)
            yield "Single series", f"`{volatility}`, `{innovations}`", prices.dropna(), Fixed(model=model)
    for prices in books:
        for name, rule in optimised().items():
            yield "Optimised", name, prices, rule


def optimised() -> dict[str, Strategy]:
    monthly, window = {"rebalance_every": MONTH}, {"window": 500, "refit_every": MONTH}
    joint = JointModel(**window)
    historical, normal = (
        PortfolioModel(volatility="constant", innovations=name, **window) for name in ("historical", "normal")
    )
    return {
        "`min_risk`, joint t": MinRisk(model=joint, **monthly),
        "`min_risk`, historical": MinRisk(model=historical, **monthly),
        "`min_risk`, normal with shorts": MinRisk(model=normal, bounds=(-1, 1), **monthly),
        "`var_constrained`, joint t": VarConstrained(model=joint, var_limit=0.02, **monthly),
    }


def forecasts(prices: pd.DataFrame, rule: Strategy, calibrate: bool) -> pd.DataFrame:
    assert rule.model is not None
    rule.model = rule.model.with_options(calibrate=calibrate)
    return backtest(prices, rule, warmup=WARMUP, jobs=1).risk.query(f"confidence == {CONFIDENCE}")


def scores(risk: pd.DataFrame) -> dict[str, float]:
    columns = {name: risk[name].to_numpy() for name in ("realised", "var", "es", "std")}
    record = assess(confidence=CONFIDENCE, **columns)
    passed = [(p := best_p(record, test)) is None or p > 0.05 for test in TESTS]
    return {"rate": record["rate"], **dict(zip(TESTS, passed, strict=True)), "all": all(passed)} | {
        "loss": record["quantile_loss"]
    }


def measured(data: Path, development: bool) -> pd.DataFrame:
    rows = []
    for panel, name, prices, rule in cases(data, development):
        print(f"{name} on {', '.join(prices.columns[:3])}", file=sys.stderr)
        raw, corrected = (scores(forecasts(prices, rule, calibrate)) for calibrate in (False, True))
        for calibrate, found in (False, raw), (True, corrected):
            labels = {"panel": panel, "name": name, "series": prices.columns[0], "calibrate": calibrate}
            rows.append(labels | found | {"relative": found["loss"] / raw["loss"]})
    return pd.DataFrame(rows)


def tables(rows: pd.DataFrame) -> str:
    lines = [
        "| Panel | Runs | Calibrated | Rate | Pass Kupiec | Independence | ES | All three | Quantile loss |",
        "|---|--:|---|--:|--:|--:|--:|--:|--:|",
    ]
    for (panel, calibrate), part in rows.groupby(["panel", "calibrate"], sort=False):
        passes = " | ".join(f"{part[test].mean():.0%}" for test in (*TESTS, "all"))
        lines.append(
            f"| {panel} | {len(part)} | {'yes' if calibrate else 'no'} | {part['rate'].mean():.2%} "
            f"| {passes} | {part['relative'].mean():.3f} |"
        )
    lines += [
        "",
        "| Model or rule | Rate | Calibrated | Pass all three | Calibrated | Quantile loss | Calibrated |",
        "|---|--:|--:|--:|--:|--:|--:|",
    ]
    # A single series' loss is over that of the default model, and an optimised strategy's over its own.
    default = rows[(rows["name"] == "`garch`, `skewed_t`") & ~rows["calibrate"]].set_index("series")["loss"]
    single = rows["panel"] == "Single series"
    rows = rows.assign(
        relative=np.where(single, rows["loss"] / rows["series"].map(default), rows["relative"])
    )
    for name, part in rows.groupby("name", sort=False):
        means = part.groupby("calibrate")[["rate", "all", "relative"]].mean()
        forms = {"rate": ".2%", "all": ".0%", "relative": ".3f"}
        cells = (format(value, form) for key, form in forms.items() for value in means[key])
        lines.append(f"| {name} | {' | '.join(cells)} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.panel", description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED / "data", help="the folder of price files")
    parser.add_argument("--development", action="store_true", help="print the development panel instead")
    parser.add_argument("--books", action="store_true", help="only the tables of docs/risk.md")
    given = parser.parse_args()
    if not given.data.is_dir():
        parser.error(f"{given.data} is no folder. docs/papers.md lists the files that --data needs.")
    warnings.simplefilter("ignore", UserWarning)  # old prices in cents set off the checks on data
    if not given.development:
        rewrite(ROOT / "docs" / "risk.md", panel_books.tables(given.data))
    if given.books:
        return
    print(text := tables(measured(given.data, given.development)))
    if not given.development:
        rewrite(ROOT / "docs" / "calibration.md", text)


if __name__ == "__main__":
    main()
