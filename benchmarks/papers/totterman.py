"""Tötterman (2010): allocations by return per unit of risk, beside the thesis's tables."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from backtester import Result, run_scenario
from benchmarks.measure import ROOT, SHARED

SCENARIOS = ROOT / "scenarios" / "papers"
FIRST, SECOND = "gspc_ixic_dgs10.csv", "gspc_xau_dgs10_dtb3.csv"
FULL_SAMPLES = {"totterman_1992_2007.toml": FIRST, "totterman_1983_2009.toml": SECOND}
WINDOWS = SCENARIOS / "totterman_1992_2007_rolling.toml"

# By scenario, then by a strategy's `key`: the table, and the weights in percent.
ALLOCATIONS = {
    "totterman_1992_2007.toml": {
        "mean_variance": ("5.1", 64, 0, 36),
        "normal VaR 95%": ("5.1", 64, 0, 36),
        "normal VaR 99%": ("5.1", 64, 0, 36),
        "normal ES 95%": ("5.1", 64, 0, 36),
        "normal ES 99%": ("5.1", 64, 0, 36),
        "historical VaR 95%": ("5.2", 63, 0, 37),
        "historical VaR 99%": ("5.2", 48, 4, 48),
        "historical ES 95%": ("5.2", 63, 0, 37),
        "historical ES 99%": ("5.2", 60, 0, 40),
        "gpd VaR 95%": ("5.3", 63, 0, 37),
        "gpd VaR 99%": ("5.3", 56, 1, 43),
        "gpd ES 95%": ("5.3", 62, 0, 38),
        "gpd ES 99%": ("5.3", 57, 1, 42),
    },
    "totterman_1983_2009.toml": {
        "mean_variance": ("5.5", 44, 0, 56),
        "least_variance": ("5.5", 21, 5, 74),
        "historical VaR 95%": ("5.6", 42, 0, 58),
        "historical VaR 97%": ("5.6", 47, 2, 51),
        "historical VaR 99%": ("5.6", 47, 1, 52),
        "historical VaR 99.5%": ("5.6", 47, 8, 45),
        "historical ES 95%": ("5.6", 45, 0, 55),
        "historical ES 97%": ("5.6", 45, 0, 55),
        "historical ES 99%": ("5.6", 37, 0, 63),
        "historical ES 99.5%": ("5.6", 35, 0, 65),
        "gpd VaR 95%": ("5.7", 42, 0, 58),
        "gpd VaR 97%": ("5.7", 47, 2, 51),
        "gpd VaR 99%": ("5.7", 47, 2, 51),
        "gpd VaR 99.5%": ("5.7", 47, 0, 53),
        "gpd ES 95%": ("5.7", 45, 0, 55),
        "gpd ES 97%": ("5.7", 44, 0, 56),
        "gpd ES 99%": ("5.7", 40, 0, 60),
        "gpd ES 99.5%": ("5.7", 37, 0, 63),
    },
}
# Table 5.4: the S&P 500's weight in percent in each window. The bond has the rest, and the NASDAQ nothing.
TABLE_5_4 = np.array([(stocks, 0, 100 - stocks) for stocks in (63, 61, 60, 57, 58, 59, 66, 71, 68, 64, 66)])
# Table 5.8, in percent: the average weights, the annual log return and the daily standard deviation.
ROLLING = {
    "mean_variance": (64.1, 0.1, 34.8, 2.947, 0.852),
    "historical VaR 95%": (65.2, 2.1, 32.6, 3.214, 0.852),
    "historical VaR 99%": (65.5, 2.2, 32.3, 3.026, 0.857),
    "historical ES 95%": (62.5, 1.1, 36.4, 3.316, 0.835),
    "historical ES 99%": (56.9, 0.7, 42.4, 2.004, 0.753),
    "gpd VaR 95%": (65.1, 2.1, 32.8, 3.084, 0.853),
    "gpd VaR 99%": (61.0, 1.4, 37.6, 3.286, 0.816),
    "gpd ES 95%": (63.0, 1.1, 35.9, 3.443, 0.839),
    "gpd ES 99%": (57.4, 0.7, 41.9, 2.628, 0.754),
    "least_variance": (20.1, 6.2, 73.6, 1.496, 0.514),
    "thirds": (33.3, 33.3, 33.3, 4.155, 0.968),
}


def key(settings: dict) -> str:
    if settings.get("grid") is None:
        return settings["name"]
    risk = {"var": "VaR", "es": "ES"}[settings["risk"]]
    return f"{settings['model']['innovations']} {risk} {100 * settings['confidence']:g}%"


def decisions(result: Result) -> dict[str, np.ndarray]:
    """Each strategy's weights in percent, decisions by assets."""
    return {
        key(strategy.settings): 100
        * result.table("weights", strategy.name).dropna(subset="weight")["exposure"].to_numpy().reshape(-1, 3)
        for strategy in result.info.strategies
    }


def full_samples(data: Path) -> Iterator[tuple[str, str, np.ndarray, np.ndarray]]:
    """The table, the rule, the thesis's weights and ours."""
    for scenario, file in FULL_SAMPLES.items():
        ours = decisions(run_scenario(SCENARIOS / scenario, data=str(data / file), jobs=1, strict=True))
        for name, (table, *weights) in ALLOCATIONS[scenario].items():
            yield table, name, np.array(weights), ours[name][-1]


def windows(data: Path) -> np.ndarray:
    """Our Table 5.4: the weights in percent, windows by assets."""
    return decisions(run_scenario(WINDOWS, data=str(data / FIRST), jobs=1, strict=True))["mean_variance"]


def section(data: Path) -> str:
    lines = [
        "## Tötterman (2010): return per unit of tail risk",
        "",
        "Weights are in percent: the S&P 500, the NASDAQ (Tables 5.1 to 5.4) or the gold and silver index",
        "(Tables 5.5 to 5.8), and the ten-year bond. The thesis's European data set is not at hand.",
        "",
        "### The whole sample (Tables 5.1 to 5.3 and 5.5 to 5.7)",
        "",
        "| Table | Rule | Thesis | Ours | Largest difference |",
        "|---|---|---|---|---|",
    ]
    for table, name, theirs, ours in full_samples(data):
        difference = np.abs(ours - theirs).max()
        lines.append(f"| {table} | {name} | {_slashed(theirs, 0)} | {_slashed(ours, 0)} | {difference:.0f} |")
    return "\n".join([*lines, "", WHOLE_SAMPLE_NOTES, "", *_windows(data), "", *_rolling(data), "", NOTES])


def _windows(data: Path) -> Iterator[str]:
    ours = windows(data)
    gaps = np.abs(ours - TABLE_5_4).max(axis=1)
    yield "### Mean-variance weights in rolling windows (Table 5.4)"
    yield ""
    yield f"`{WINDOWS.name}` has 11 windows of 3,776 days, 20 days apart."
    yield ""
    yield "| Window | Thesis | Ours | Largest difference |"
    yield "|---|---|---|---|"
    for number, (theirs, mine, gap) in enumerate(zip(TABLE_5_4, ours, gaps, strict=True), start=1):
        yield f"| {number} | {_slashed(theirs, 0)} | {_slashed(mine, 1)} | {gap:.1f} |"
    yield ""
    yield f"Ours are {gaps.mean():.1f} points from the thesis's on average. {WINDOW_NOTES}"


def _rolling(data: Path) -> Iterator[str]:
    result = run_scenario(SCENARIOS / "totterman.toml", data=str(data / SECOND), jobs=1)
    weights, growth = decisions(result), 100 * np.log(result.wealth).diff().iloc[1:]
    assets = 100 * np.log(result.prices.ffill().loc[result.wealth.index]).diff().iloc[1:].to_numpy()
    yield "### Out of sample (Table 5.8)"
    yield ""
    yield "Each pair is the thesis's figure, then ours, in percent."
    yield ""
    yield "| Rule | Average weights | Difference | Return a year | Daily deviation | Ledger's return |"
    yield "|---|---|---|---|---|---|"
    for strategy in result.info.strategies:
        name = key(strategy.settings)
        *theirs, annual, deviation = ROLLING[name]
        ours = weights[name].mean(axis=0)
        held = np.repeat(weights[name] / 100, strategy.settings["rebalance_every"], axis=0)[: len(assets)]
        summed = (held * assets).sum(axis=1)
        yield (
            f"| {name} | {_slashed(theirs, 1)}; {_slashed(ours, 1)} | {np.abs(ours - theirs).max():.1f} "
            f"| {annual:.2f}; {252 * summed.mean():.2f} | {deviation:.3f}; {summed.std():.3f} "
            f"| {252 * growth[strategy.name].mean():.2f} |"
        )


def _slashed(weights: ArrayLike, decimals: int) -> str:
    return " / ".join(f"{weight:.{decimals}f}" for weight in np.ravel(weights))


WHOLE_SAMPLE_NOTES = """\
The bond gets a point or two more than in the thesis, whose bond is more volatile than FRED's yields give:
0.576% a day against 0.548% from 1992 (Table 4.1), and 0.66% against 0.62% from 1983 (Table 4.2).

Historical VaR at 97% and 99.5% in Table 5.6 does not reproduce. A sample quantile is rough in the weights and
the ratio is flat: on our data the thesis's portfolios come within 0.5% and 3% of the best ratio."""

WINDOW_NOTES = """\
Both hold the least stock in window 4 and the most
in window 8. The calmer bond accounts for about one point. The windows also differ: the thesis's count of days
takes in six on which only the bond was quoted. We fit no such day, so a window reaches up to six days further
back, and that alone moves a weight by up to two points."""

NOTES = """\
"Return a year" adds up weighted log returns, as the thesis does. The ledger holds real units, so it also
earns the gain from diversification that this sum leaves out. The thesis's row for thirds repeats Table 5.5
and so covers 1983 to 2009, whereas ours covers the same days as the other rows."""

if __name__ == "__main__":
    print(section(Path(sys.argv[1]) if sys.argv[1:] else SHARED / "data"))
