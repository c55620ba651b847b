"""The commented scenario that `backtester init` writes, cut to fit the data."""

import json
import os
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from backtester.ground.settings import keys_of
from backtester.ground.spacing import bars_per_year
from backtester.models.risk_model import EXPANDING_WARMUP
from data_feeds.files.options import ReadOptions
from data_feeds.market import Market

Source = str | dict[str, Any]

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
kind = {kind:<18}# one of price, return, percent_return and log_return
# Every series is traded as that kind, unless it is left out of `assets` or declared as something else.
{assets}
# series.DTB3 = {{ kind = "rate", unit = "percent_per_year" }}

[backtest]
warmup = {warmup:<16}# returns seen before the first decision, here on {start}
wealth = 1000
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
_LIMITED = """\
type = "var_constrained" # the best return per unit of VaR, borrowing or lending to meet the limit
confidence = 0.99
var_limit = 0.02         # lose more than 2% of wealth on only one bar in a hundred
{search}"""
_TWO_MODELS = """
[[strategy]]
name = "static normal"   # a naive model, to compare with
{rule}
model = {{ volatility = "constant", innovations = "normal", refit_every = {refit} }}

[[strategy]]
name = "calibrated GJR"
{rule}

[strategy.model]
{model}
volatility = "gjr"       # a GARCH in which a fall raises the variance more than a rise
calibrate = true         # correct VaR and ES from this strategy's own record
refit_every = {refit:<11}# bars between fits; the variance is updated on each
"""
_PORTFOLIO = """\
type = "portfolio"       # a univariate model of each portfolio's own returns
innovations = "historical\""""
_JOINT = """\
type = "joint"           # a volatility filter for each asset, then one multivariate distribution
distribution = "t\""""


def starter(sources: Sequence[Source], market: Market, folder: Path, kind: str = "price") -> str:
    """`sources` are as typed in the working folder, and `folder` is where the scenario will be."""
    returns, count, periods = len(market.dates) - 1, len(market.assets), bars_per_year(market.dates)
    with_model = returns >= 2 * FEWEST_FOR_A_MODEL
    warmup = max(min(EXPANDING_WARMUP, returns // 2), returns - LATEST_BARS) if with_model else 0
    warmup = _first_open(market, warmup)
    moved = [_seen_from(folder, source) for source in sources]
    listing = textwrap.wrap(
        f"assets = {_toml(market.assets[:MOST_TO_OPTIMISE])}", 100, break_long_words=False
    )
    text = _HEAD.format(
        source=_toml(moved[0] if len(moved) == 1 else moved),
        assets="\n".join(f"# {line}" for line in listing),
        warmup=warmup,
        start=market.dates[warmup],
        kind=_toml(kind),
    )
    monthly = max(1, round(periods / 12))
    if not with_model:
        return text + _REBALANCED.format(every=monthly) + _TOO_SHORT
    if count > MOST_TO_OPTIMISE:
        rule = f'type = "fixed"\nrebalance_every = {monthly}'
        return text + _TWO_MODELS.format(rule=rule, model=_PORTFOLIO, refit=10)
    if count > MOST_ON_A_GRID:
        rule = _LIMITED.format(
            search="bounds = [0, 1]          # the least and the most weight of each asset"
        )
        return text + _TWO_MODELS.format(rule=rule, model=_JOINT, refit=monthly)
    rule = _LIMITED.format(search="grid = 0.1               # try every portfolio in steps of 10%")
    return text + _TWO_MODELS.format(rule=rule, model=_PORTFOLIO, refit=10)


def with_options(sources: Sequence[str], options: ReadOptions) -> list[Source]:
    """Each file as a table with the options that are not at their defaults, if there are any."""
    plain = ReadOptions()
    given = {
        key: value for key in keys_of(ReadOptions) if (value := getattr(options, key)) != getattr(plain, key)
    }
    return [{"path": source, **given} if given and not _is_named(source) else source for source in sources]


def _first_open(market: Market, earliest: int) -> int:
    """The first bar from `earliest` on which the most assets have a price, so that all can be bought.

    Holidays are waited out. A late listing is too, unless that would cost half of the run.
    """
    priced = (market.close[earliest:, : len(market.assets)] > 0).sum(axis=1)
    return earliest + int(priced[: (len(priced) + 1) // 2].argmax())


def _is_named(source: str) -> bool:
    """Whether it is a sample or a feed, and no path."""
    return bool(re.match(r"[A-Za-z][\w-]+:", source)) and not Path(source).exists()


def _seen_from(folder: Path, source: Source) -> Source:
    if isinstance(source, dict):
        return source | {"path": _seen_from(folder, source["path"])}
    if _is_named(source) or source.startswith("~") or Path(source).is_absolute():
        return source
    try:
        return Path(os.path.relpath(Path.cwd().resolve() / source, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return Path(source).resolve().as_posix()


def _toml(value: object) -> str:
    """JSON's strings, numbers and booleans are also TOML's."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
