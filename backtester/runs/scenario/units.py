"""Warnings of settings that seem to be in another unit, because they are absurd or can never bind."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from backtester.engine.policy.strategy import sizing_of
from backtester.engine.terms import BacktestSettings
from backtester.ground.declarations import declares
from backtester.ground.spacing import bar_name
from backtester.runs.scenario.entries import Entry
from data_feeds.market import Market

# The least and the most that is usual, as annual fractions.
USUAL_RATES = {"risk_free": (-0.05, 0.2), "borrow_spread": (0.0, 0.15), "short_fee": (0.0, 0.25)}
USUAL_BPS = 0.05, 1000
WIDEST_WEIGHT = 10
# A risk limit of this many deviations of the most volatile asset is beyond any portfolio's VaR or ES.
UNREACHABLE = 8


def unit_warnings(entries: Sequence[Entry], market: Market, periods_per_year: float) -> Iterator[str]:
    """A warning names the setting and not the strategy, so that a sweep gives it once."""
    scale = _Scale(market, periods_per_year)
    for entry in entries:
        yield from _of_terms(entry.terms)
        if (sizing := sizing_of(entry.strategy)) is not None:
            yield from _of_risk(vars(sizing), scale, ("limit",))
        # A user's rule may mean anything by a key.
        if declares(entry.strategy, "standard_keys"):
            yield from _of_weights(entry.settings, len(market.assets))
            yield from _of_risk(entry.settings, scale)


class _Scale:
    """The size of one bar's returns in the data."""

    def __init__(self, market: Market, periods_per_year: float) -> None:
        self._market, self.periods, self.bar = market, periods_per_year, bar_name(periods_per_year)
        self.assets = len(market.assets)

    @cached_property
    def deviations(self) -> list[float]:
        prices = (column[column > 0] for column in self._market.close.T[: self.assets])
        return [float(np.diff(np.log(own)).std()) for own in prices if len(own) > 20]


def _as_percent(key: str, value: float, meaning: str) -> str:
    return f"{key} = {value:g} {meaning}. For {value:g}%, write {value / 100:g}."


def _of_terms(terms: BacktestSettings) -> Iterator[str]:
    for key, (least, most) in USUAL_RATES.items():
        rate = getattr(terms, key)
        if not isinstance(rate, str) and not least <= rate < most:
            yield _as_percent(key, rate, f"is {rate:.0%} a year")
    for cost in _numbers(terms.cost_bps):
        if 0 < cost < USUAL_BPS[0]:
            yield (
                f"cost_bps = {cost:g} is in basis points, so trading is nearly free. "
                f"For {100 * cost:g}% of the money traded, write {10_000 * cost:g}."
            )
        elif cost >= USUAL_BPS[1]:
            yield f"cost_bps = {cost:g} takes {cost / 100:g}% of each trade. A basis point is 0.01%."
    if (final := terms.delisting_return) > 1:
        yield f"delisting_return = {final:g} is a gain of {final:.0%}. A loss of 30% is -0.3."


def _of_weights(keys: Mapping[str, Any], assets: int) -> Iterator[str]:
    if (band := keys.get("band") or 0) >= 1:
        yield _as_percent("band", band, f"waits for a drift of {band:.0%} of wealth")
    if (leverage := keys.get("max_leverage") or 0) >= 100:
        yield _as_percent("max_leverage", leverage, f"allows {leverage:g} times the wealth")
    if "bounds" not in keys:
        return
    gross, widest = _most_gross(keys, assets), max(map(abs, _numbers(keys["bounds"])), default=0)
    if widest > (1 if gross == 1 else WIDEST_WEIGHT):
        yield f"bounds allow a weight of {widest:.0%}. For {widest:g}%, write {widest / 100:g}."
    if (turnover := keys.get("max_turnover") or 0) > 2 * gross:
        yield _as_percent("max_turnover", turnover, "can never bind")
    if (most := keys.get("max_gross") or 0) > gross:
        yield f"max_gross = {most:g} can never bind, as `bounds` allow {gross:g}. Lower them to sell short."
    for name, group in (keys.get("groups") or {}).items():
        if (upper := group["bounds"][1]) > gross:
            yield _as_percent(f"the upper bound of groups.{name}", upper, "can never bind")


def _of_risk(
    keys: Mapping[str, Any], scale: _Scale, limits: Sequence[str] = ("var_limit", "risk_limit")
) -> Iterator[str]:
    target = keys.get("target_return") or 0
    if target > 0 and scale.periods > 1.5 and target > 2 ** (1 / scale.periods) - 1:
        yield (
            f"target_return = {target:g} is for one {scale.bar}, which more than doubles wealth each year. "
            f"For {100 * target:g}% a year, write {(1 + target) ** (1 / scale.periods) - 1:.3g}."
        )
    for key in limits:
        if (limit := keys.get(key)) is None or not scale.deviations:
            continue
        gross = _most_gross(keys, scale.assets) * keys.get("max_leverage", 1)
        reach = UNREACHABLE / 2 if keys.get("risk") in ("std", "scale") else UNREACHABLE
        if limit > min(reach * gross * max(scale.deviations), 2 * reach * max(scale.deviations)):
            meaning = f"is {limit:.0%} of wealth in one {scale.bar}, far beyond the risk of these assets"
            yield _as_percent(key, limit, meaning)
        elif limit < min(scale.deviations) / 50:
            yield f"{key} = {limit:g} allows almost no risk. It is a fraction of wealth: 0.01 is 1%."


def _most_gross(keys: Mapping[str, Any], assets: int) -> float:
    """At least the largest sum of absolute weights that the bounds allow a fully invested portfolio."""
    bounds = keys.get("bounds", (0, 1))
    pairs = bounds.values() if isinstance(bounds, Mapping) else [bounds] * assets
    return 1 + 2 * sum(max(-lower, 0) for lower, _ in pairs)


def _numbers(given: Any) -> list[float]:
    """Those of a number, a list or a table, at any depth."""
    if isinstance(given, Mapping):
        given = list(given.values())
    if isinstance(given, list | tuple):
        return [number for item in given for number in _numbers(item)]
    return [given] if isinstance(given, int | float) else []
