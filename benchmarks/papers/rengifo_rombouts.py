"""Rengifo and Rombouts (2004): failure rates and final wealth, beside the paper's tables."""

import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np

from backtester import Result, backtest, read_prices, run_scenario
from backtester.models import PortfolioModel
from benchmarks.measure import ROOT, SHARED
from strategies import Fixed

STUDY = ROOT / "scenarios" / "papers" / "rengifo_rombouts.toml"
STOCKS = STUDY.with_name("rengifo_rombouts_stocks.toml")
DISTRIBUTIONS, LEVELS = ("normal", "t", "skewed_t"), (0.90, 0.95, 0.99)
Cells = dict[tuple[str, str, float], float]


def _cells(**by_volatility: str) -> Cells:
    """Nine figures for each volatility: the three levels under each distribution in turn."""
    return {
        (volatility, distribution, level): float(figure)
        for volatility, figures in by_volatility.items()
        for (distribution, level), figure in zip(
            itertools.product(DISTRIBUTIONS, LEVELS), figures.split(), strict=True
        )
    }


TABLE_4 = _cells(
    constant=".177 .127 .068  .200 .135 .048  .188 .120 .032",
    garch=".114 .071 .029  .130 .074 .021  .117 .060 .011",
    aparch=".126 .083 .030  .129 .081 .027  .118 .062 .012",
)
TABLE_5 = _cells(
    constant="1306 1297 1277  1303 1300 1270  1303 1296 1263",
    garch="1355 1324 1290  1351 1328 1296  1346 1317 1281",
    aparch="1586 1497 1409  1630 1517 1388  1439 1368 1310",
)
TABLE_6 = _cells(
    constant=".145 .092 .037  .175 .102 .028  .166 .085 .020",
    garch=".100 .060 .024  .112 .065 .022  .122 .066 .016",
    aparch=".097 .058 .025  .115 .063 .018  .114 .064 .015",
)
TABLE_9 = _cells(
    garch=".128 .085 .037  .153 .094 .026  .139 .069 .011",
    aparch=".132 .085 .040  .149 .086 .030  .126 .068 .014",
)
TABLE_10 = _cells(
    garch=".133 .081 .039  .148 .088 .028  .129 .069 .012",
    aparch=".141 .085 .045  .145 .087 .031  .130 .067 .016",
)


def figures(result: Result) -> tuple[Cells, Cells]:
    """Each strategy's failure rate at its own confidence, and its final wealth."""
    rates, wealth = {}, {}
    coverage = result.coverage.set_index(["strategy", "confidence"])["rate"]
    for strategy in result.info.strategies:
        model, level = strategy.settings["model"], strategy.settings["confidence"]
        cell = model["volatility"], model["innovations"], level
        rates[cell], wealth[cell] = coverage[strategy.name, level], result.wealth[strategy.name].iloc[-1]
    return rates, wealth


def largest_gap(ours: Cells, paper: Cells) -> float:
    """Over the GARCH and APARCH cells."""
    return max(round(abs(ours[cell] - paper[cell]), 9) for cell in paper if cell[0] != "constant")


def _table(ours: Cells, paper: Cells, form: str) -> str:
    lines = ["| Volatility | Distribution | 90% | 95% | 99% |", "|---|---|---|---|---|"]
    for volatility, distribution in dict.fromkeys(cell[:2] for cell in paper):
        pairs = [
            (paper[volatility, distribution, level], ours[volatility, distribution, level])
            for level in LEVELS
        ]
        cells = [f"{theirs:{form}} / {mine:{form}} ({mine - theirs:+{form}})" for theirs, mine in pairs]
        lines.append(f"| {volatility} | {distribution} | {' | '.join(cells)} |")
    return "\n".join(lines)


def _variant(study: Path, prices: Path, weighting: str) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "variant.toml")
        file.write_text(
            study.read_text(encoding="utf-8").replace("decay = 0.994", weighting), encoding="utf-8"
        )
        return run_scenario(file, data=prices)


def _decay_row(pair: str, decay: str, result: Result) -> str:
    """Over the 18 GARCH and APARCH strategies, each at its own confidence."""
    dynamic = [entry.name for entry in result.info.strategies if entry.name.startswith("dynamic")]
    own = result.coverage.set_index("strategy").loc[dynamic]
    fits = (result.table("fits", name).query("parameter == 'decay'") for name in dynamic)
    used = [table.set_index("date")["value"].reindex(result.wealth.index).ffill() for table in fits]
    cells = (
        f"{np.nanmedian(used):g}",
        f"{(own['rate'] - (1 - own['confidence'])).abs().mean():.4f}",
        f"{(own['kupiec_p'] >= 0.05).sum()}",
        f"{result.wealth[dynamic].iloc[-1].mean():,.0f}",
    )
    return f"| {pair} | {decay} | {' | '.join(cells)} |"


def _decay_table(pairs: dict[str, dict[str, Result]]) -> str:
    head = "| Pair | `decay` | Median used | Mean error | Pass Kupiec at 5% | Mean final wealth |"
    rows = (_decay_row(pair, decay, run) for pair, runs in pairs.items() for decay, run in runs.items())
    return "\n".join([head, "|---|---|---|---|---|---|", *rows])


def _by_decay(study: Path, prices: Path) -> dict[str, Result]:
    return {decay: _variant(study, prices, f"decay = {decay}") for decay in ("0.994", "1", '"auto"')}


def _aparch_leads(wealth: Cells) -> int:
    return sum(
        wealth["aparch", *rest] > wealth["garch", *rest] for rest in itertools.product(DISTRIBUTIONS, LEVELS)
    )


def _static_with_the_papers_mix(prices: Path) -> list[float]:
    static = PortfolioModel(volatility="constant", innovations="normal", returns="log")
    strategy = Fixed(weights={"^GSPC": 0.3, "^RUT": 0.7}, model=static)
    frame = read_prices(prices).loc["1990-01-02":"2000-12-20"].dropna()
    return backtest(frame, strategy, warmup=1773, var_levels=list(LEVELS)).coverage["rate"].tolist()


def section(data: Path) -> str:
    indices = data / "sp500_russell2000.csv"
    index_runs, stock_runs = _by_decay(STUDY, indices), _by_decay(STOCKS, data / "cl_ibm.csv")
    study = index_runs["0.994"]
    rates, wealth = figures(study)
    stock_rates, stock_wealth = figures(stock_runs["0.994"])
    unweighted, rolling = figures(index_runs["1"])[0], figures(_variant(STUDY, indices, "window = 1000"))[0]
    static = study.table("weights", "static normal confidence=0.9")
    russell = static["weight"][static["asset"] == "^RUT"].mean()
    mixed = " / ".join(f"{rate:.3f}" for rate in _static_with_the_papers_mix(indices))
    richer = np.array([wealth[cell] / TABLE_5[cell] - 1 for cell in TABLE_5 if cell[0] != "constant"])
    improved = sum(abs(rates[cell] - 1 + cell[2]) < abs(unweighted[cell] - 1 + cell[2]) for cell in TABLE_9)
    return f"""
## Rengifo and Rombouts (2004): allocation under a VaR limit

Scenarios: `rengifo_rombouts.toml` and `rengifo_rombouts_stocks.toml`. Each cell is the paper's figure /
ours (the difference). The paper's "CHK" model is `volatility = "constant"`.

### Failure rates on the S&P 500 and the Russell 2000 (Table 4)

{_table(rates, TABLE_4, ".3f")}

The 18 GARCH and APARCH rates are within {largest_gap(rates, TABLE_4):.3f} of the paper's.
The static rows do not reproduce, because the paper holds about 70% in the
Russell 2000, where its stated rule gives {russell:.0%}. With a fixed 70%, the static normal model's rates
are {mixed}, close to the paper's.

### Final wealth (Table 5)

{_table(wealth, TABLE_5, ",.0f")}

APARCH ends richer than GARCH in {_aparch_leads(wealth)} of 9 cells (all 9 in the paper). Our dynamic
strategies end {richer.min():+.0%} to {richer.max():+.0%} from the paper's, for no known cause. The ratio that
picks the weights is nearly flat, so a slightly different fit moves wealth far more than the failure rate.

### Failure rates on Colgate and IBM (Table 6)

{_table(stock_rates, TABLE_6, ".3f")}

The GARCH and APARCH rates are within {largest_gap(stock_rates, TABLE_6):.3f} of the paper's. The paper finds
APARCH richer than GARCH here too (Table 7); we do in {_aparch_leads(stock_wealth)} of 9 cells. Our prices'
standard deviations differ from its Table 3 by about 1%.

### Without likelihood weights (Table 9), and on a window of 1,000 days (Table 10)

{_table(unweighted, TABLE_9, ".3f")}

{_table(rolling, TABLE_10, ".3f")}

A decay of 0.994 brings the failure rate nearer to its level in {improved} of 18 cells. The paper chose that
decay on the same days that it reports, which looks ahead. `scenarios/decay_sweep.toml` draws such a curve.

### A decay chosen from past days

[`decay = "auto"`](models.md#decay) does not look ahead. Each row covers the 18 GARCH and APARCH strategies.
The error is the distance of a failure rate from its level. Where two decays score almost alike, rounding can
decide between them, so the last digits of the `"auto"` rows may differ on another machine.

{_decay_table({"S&P 500 and Russell 2000": index_runs, "Colgate and IBM": stock_runs})}
"""


if __name__ == "__main__":
    print(section(Path(sys.argv[1]) if len(sys.argv) > 1 else SHARED / "data"))
