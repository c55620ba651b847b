"""The commented scenario that `backtester init` writes, cut to fit the data."""

import json
import os
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from backtester.models.base import EXPANDING_WARMUP
from data_feeds.market import Market

SAMPLE = "sample:us_indices"
# A model needs about this many returns to be fitted, and as many again to be judged.
FEWEST_FOR_A_MODEL = 100
MOST_ON_A_GRID = 3
MOST_TO_OPTIMISE = 30
# A first run should be quick, so it covers ten years at most.
LATEST_BARS = 2520

_HEAD = """\
# Run it with `backtester run`. `backtester list` shows every rule, model and key.
name = "A first backtest"
benchmark = "buy and hold"   # the strategy that the others are compared with

[data]
# A file, a folder or a glob, relative to this file; a feed such as "yahoo:SPY,TLT"; or a list of these.
source = {source}
# Every series is traded as a price, unless it is left out of `assets` or declared as something else.
{assets}
# series.DTB3 = {{ kind = "rate", unit = "percent_per_year" }}

[backtest]
warmup = {warmup:<16}# returns seen before the first decision, here on {start}
wealth = 1000
periods_per_year = {periods}
risk_free = 0.0          # what cash earns: 0.04 is 4% a year. Or the name of a rate series
cost_bps = 5             # basis points of the money traded

[[strategy]]
name = "buy and hold"
type = "fixed"           # equal weights, unless `weights` is given
rebalance_every = 0      # bars between trades; 0 never trades again
"""
_REBALANCED = """
[[strategy]]
name = "rebalanced"
type = "fixed"
rebalance_every = {every}
"""
_TOO_SHORT = f"""
# A risk model is left out, as the data has fewer than {2 * FEWEST_FOR_A_MODEL} returns.
"""
_LIMITED = """
[[strategy]]
name = "VaR limit"
type = "var_constrained" # the best return per unit of VaR, borrowing or lending to meet the limit
confidence = 0.99
var_limit = 0.02         # lose more than 2% of wealth on only one bar in a hundred
{search}
"""
_MODEL = """
[strategy.model]
{model}
refit_every = {refit:<11}# bars between fits; the variance is updated on each

[strategy.sweep]         # one strategy for each value
"model.volatility" = ["constant", "garch"]
"""
_PORTFOLIO = """\
type = "portfolio"       # a univariate model of each portfolio's own returns
innovations = "skewed_t\""""
_JOINT = """\
type = "joint"           # a volatility filter for each asset, then one multivariate law
distribution = "t\""""


def starter(sources: Sequence[str], market: Market, folder: Path) -> str:
    """`sources` are as typed in the working folder, and `folder` is where the scenario will be."""
    returns, count, periods = len(market.dates) - 1, len(market.assets), _periods_per_year(market)
    with_model = returns >= 2 * FEWEST_FOR_A_MODEL
    warmup = max(min(EXPANDING_WARMUP, returns // 2), returns - LATEST_BARS) if with_model else 0
    moved = [_seen_from(folder, source) for source in sources]
    listing = textwrap.wrap(
        f"assets = {_toml(market.assets[:MOST_TO_OPTIMISE])}", 100, break_long_words=False
    )
    text = _HEAD.format(
        source=_toml(moved[0] if len(moved) == 1 else moved),
        assets="\n".join(f"# {line}" for line in listing),
        warmup=warmup,
        start=market.dates[warmup],
        periods=periods,
    )
    monthly = max(1, round(periods / 12))
    if not with_model:
        return text + _REBALANCED.format(every=monthly) + _TOO_SHORT
    if count > MOST_TO_OPTIMISE:
        return text + _REBALANCED.format(every=monthly) + _MODEL.format(model=_PORTFOLIO, refit=10)
    if count > MOST_ON_A_GRID:
        search = "bounds = [0, 1]          # the least and the most weight of each asset"
        return text + _LIMITED.format(search=search) + _MODEL.format(model=_JOINT, refit=monthly)
    search = "grid = 0.1               # try every portfolio in steps of 10%"
    return text + _LIMITED.format(search=search) + _MODEL.format(model=_PORTFOLIO, refit=10)


def _periods_per_year(market: Market) -> int:
    if len(market.dates) < 4:
        return 252
    gaps = np.diff(market.dates).astype(int)
    if (step := np.median(gaps)) >= 5:
        return min((52, 26, 12, 4, 1), key=lambda periods: abs(np.log(periods * step / 365.25)))
    return 365 if len(gaps) >= 14 and gaps.mean() < 1.08 else 252


def _seen_from(folder: Path, source: str) -> str:
    named = re.match(r"[A-Za-z][\w-]+:", source) and not Path(source).exists()
    if named or source.startswith("~") or Path(source).is_absolute():
        return source
    try:
        return Path(os.path.relpath(Path.cwd().resolve() / source, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return Path(source).resolve().as_posix()


def _toml(value: object) -> str:
    """JSON's strings and lists of them are also TOML's."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
