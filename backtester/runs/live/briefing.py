"""What a live account tells its owner after a close."""

import math
from typing import Any

import numpy as np

from backtester.engine.ledger import Ledger
from backtester.engine.records import LEDGER_COLUMNS, Records
from backtester.evaluation.coverage import traffic_light
from backtester.runs.live.paper_account import PaperAccount
from backtester.runs.live.recorded import Recorded
from backtester.runs.storage.result import Result, digest
from data_feeds.arrays import Bools, Dates, Floats

BASEL_DAYS = 250


def briefing(account: PaperAccount, result: Result, before: Recorded | None) -> dict[str, Any]:
    """`run --json`, and for each strategy its trades, tomorrow's risk and the news since `before`."""
    recorded, crashes = account.recorded, account.crashes()
    assert recorded is not None
    of_all = {entry.name: entry.strategy._weights_of_all for entry in account.scenario.entries}
    market, entries = recorded.market, digest(result)["strategies"]
    dates, count = market.dates[recorded.first_day :], len(market.assets)
    # Units are the source's present ones, which is what a broker would show after a split.
    prices = np.array([_last_known(column) for column in market.close[:, :count].T])
    prices /= recorded.header["scale"][:count]
    for column, _, last, factor in recorded.header.get("late", []):
        if last == len(market.dates) - 1 and column < count:
            prices[column] *= factor  # it was recorded on the source's present scale
    for entry in entries:
        records = recorded.records[entry["name"]]
        # A new account's history is no news, but its latest day is.
        told = None if before is None else before.records[entry["name"]]
        since = records.rows - 1 if told is None else min(told.rows, records.rows - 1)
        events = records.events[len(told.events) :] if told else [e for e in records.events if e.row >= since]
        entry["crash"] = crashes.get(entry["name"])
        entry["events"] = [{"date": dates[e.row], "kind": e.kind, "message": e.message} for e in events]
        entry |= _news(records, dates, since)
        if entry["crash"] is None:
            execution = entry["settings"]["backtest"]["execution"]
            tradable = ~np.isnan(market.close[-1, :count])
            ledger = Ledger(0.0, np.zeros(count))
            ledger.restore(recorded.books[entry["name"]][-1])
            entry |= _position(
                records, ledger, market.assets, prices, tradable, execution, of_all[entry["name"]]
            )
    return {"date": market.dates[-1], "strategies": entries}


def _last_known(prices: Floats) -> float:
    known = prices[~np.isnan(prices)]
    return known[-1] if len(known) else math.nan


def _position(
    records: Records,
    books: Ledger,
    assets: tuple[str, ...],
    prices: Floats,
    tradable: Bools,
    execution: str,
    of_all: bool,
) -> dict:
    row = records.rows - 1
    ledger = dict(zip(LEDGER_COLUMNS, records.ledger[row].tolist(), strict=True))
    weights, trades = records.weight[row], records.trade[row]
    holdings, portfolio = books.holdings, books.portfolio
    if delayed := execution != "close":
        # What will be filled later, at today's prices and before its costs.
        decided = not np.isnan(weights[0])
        targets = books.targets(weights, ledger["borrow"], tradable, of_all) if decided else holdings
        trades, holdings = targets - holdings, targets
        if execution == "next_open":
            portfolio = books.wealth * (1 + ledger["borrow"])
    if (holdings[~tradable] != 0.0).any() and not np.isnan(weights[0]):
        weights = holdings / (portfolio or 1.0)  # a decision's may be shares of what could be traded
    units, traded_units = np.nan_to_num([holdings / prices, trades / prices])
    columns = weights, prices, units, holdings, traded_units, trades
    keys = "weight", "price", "units", "value", "trade_units", "trade"
    forecast = records.forecast[row]
    return {
        "wealth": ledger["wealth"],
        "cash": ledger["cash"] - (trades.sum() if delayed else 0.0),
        "borrow": ledger["borrow"],
        "positions": [
            {"asset": asset, **dict(zip(keys, values, strict=True))}
            for asset, *values in zip(assets, *columns, strict=True)
        ],
        "tomorrow": [
            {
                "confidence": level,
                "var": var,
                "es": es,
                "var_money": var * portfolio,
                "es_money": es * portfolio,
            }
            for level, var, es in zip(records.levels, forecast[1::2], forecast[2::2], strict=True)
            if not math.isnan(var)
        ],
    }


def _news(records: Records, dates: Dates, since: int) -> dict[str, list]:
    """The violations from row `since` on, and each level's traffic light then and now."""
    judged = np.flatnonzero(~np.isnan(records.outcome[: records.rows, 0]))
    realised, violations, lights = records.outcome[judged, 0], [], []
    for number, level in enumerate(records.levels if len(judged) else ()):
        var = records.forecast[judged - 1, 1 + 2 * number]
        broken = realised < -var
        violations += [
            {"date": dates[judged[day]], "confidence": level, "var": var[day], "realised": realised[day]}
            for day in np.flatnonzero(broken & (judged >= since))
        ]
        was, now = (
            traffic_light(int(window.sum()), len(window), level) if len(window) else None
            for window in (broken[judged < since][-BASEL_DAYS:], broken[-BASEL_DAYS:])
        )
        lights.append({"confidence": level, "was": was, "now": now})
    return {"violations": sorted(violations, key=lambda found: found["date"]), "traffic_lights": lights}
