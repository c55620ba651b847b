"""What a live account tells its owner after a close."""

import math
from typing import Any

import numpy as np

from backtester.engine import fills
from backtester.engine.events import BINDING
from backtester.engine.records import LEDGER_COLUMNS, Records
from backtester.evaluation.coverage import traffic_light
from backtester.evaluation.statistics.digest import digest
from backtester.ground.arrays import Dates, Floats
from backtester.runs.live.delivery import Delivered, Told, day_after
from backtester.runs.live.instructions import last_known
from backtester.runs.live.paper_account import PaperAccount
from backtester.runs.live.rescalings import LotsByDay
from backtester.runs.live.shares import Register
from backtester.runs.storage.result import Result

BASEL_DAYS = 250


class Briefing:
    """All that is new since the last briefing that was delivered. With no new day, that one is repeated."""

    def __init__(self, account: PaperAccount, result: Result) -> None:
        assert account.recorded is not None
        recorded = self._recorded = account.recorded
        market, before = recorded.market, Delivered.of(recorded)
        count, self._date = len(market.assets), market.dates[-1]
        self._prices = last_known(market.close[:, :count])
        self._scale = np.array(recorded.header["scale"][:count])
        self._lots = LotsByDay(account.scenario.live, market.assets, self._scale).in_shares
        self.register = Register.of(recorded)
        """The owner's shares, once these orders are carried out."""
        crashes, entries = account.crashes(), digest(result)["strategies"]
        running = [before.strategies[name] for name in recorded.records if name not in crashes]
        repeated = self._repeated = bool(before.briefings) and all(map(self._is_current, running))
        self.delivered = Delivered(
            dict(before.strategies),
            max([before.event, *(key for key, _, _ in recorded.news)]),
            before.briefings + (not repeated),
            str(self._date),
        )
        """What the owner has been told, once this has reached them."""
        self.previous = before.date
        """The close of the briefing before."""
        for entry in entries:
            name, told = entry["name"], before.strategies[entry["name"]]
            records, dates = recorded.records[name], recorded.dates
            since = min(int(np.searchsorted(dates, np.datetime64(told.news_from))), records.rows - 1)
            entry["crash"] = crashes.get(name)
            entry["events"] = [
                {"date": dates[event.row], "kind": event.kind, "message": event.message}
                for key, owner, event in recorded.news
                if key > before.event and owner == name and (before.briefings or event.row >= since)
                if event.kind != BINDING
            ]
            entry |= _news(records, dates, since)
            entry["breaches"] = _breaches(result, name, entry["limit"], dates[since])
            if entry["crash"] is None:
                entry |= self._position(name, entry["settings"]["backtest"]["execution"])
        self.content = {"date": self._date, "repeated": repeated, "strategies": entries}
        """`run --json`, and for each strategy its trades, tomorrow's risk and its news."""

    def _is_current(self, told: Told) -> bool:
        return told.date == str(self._date) and told.stands

    def _prices_for(self, records: Records) -> Floats:
        """The latest closes, but for what the books have closed as delisted since, their price."""
        rows, prices = records.fills.rows, self._prices.copy()
        closes = self._recorded.market.close[self._recorded.first_day :]
        for sale in rows[rows[:, fills.REASON] == fills.Reason.DELISTING]:
            asset = int(sale[fills.ASSET])
            if np.isnan(closes[int(sale[fills.ROW]) :, asset]).all():
                prices[asset] = sale[fills.PRICE]
        return prices

    def _position(self, name: str, execution: str) -> dict[str, Any]:
        recorded, register = self._recorded, self.register
        records = recorded.records[name]
        books, planned = recorded.end_of(name, -1)
        ledger = dict(zip(LEDGER_COLUMNS, records.ledger[-1].tolist(), strict=True))
        prices = self._prices_for(records) / self._scale
        wanted = (books.units if planned is None else planned) * self._scale
        if not self._repeated:
            register.order(name, str(self._date), wanted, prices, self._lots)
            self.delivered.strategies[name] = Told(str(self._date), day_after(self._date), stands=True)
        shares, trades = np.where(prices > 0.0, register.held[name], wanted), register.ordered[name]
        if self._lots is not None:
            shares = np.where(self._lots.size > 0.0, shares.round(10), shares)
        # What will be filled later counts at today's prices, and before its costs.
        values, money = np.nan_to_num([shares * prices, trades * prices])
        to_pay = np.nansum((shares - books.units * self._scale) * prices)
        portfolio = books.wealth * (1 + ledger["borrow"]) if execution == "next_open" else books.portfolio
        weights = records.weight[-1]
        if values[np.isnan(recorded.market.close[-1, : len(prices)])].any() and not np.isnan(weights[0]):
            weights = values / (portfolio or 1.0)  # a decision's may be shares of what could be traded
        columns = weights, prices, shares, values, trades, money
        keys = "weight", "price", "units", "value", "trade_units", "trade"
        # What is held after the day's costs, over the wealth before them, so that it gives the money.
        forecast, exposed = records.forecast[-1], portfolio / (ledger["wealth"] or 1.0)
        return {
            "wealth": ledger["wealth"],
            "cash": ledger["cash"] - to_pay,
            "borrow": ledger["borrow"],
            "positions": [
                {"asset": asset, **dict(zip(keys, row, strict=True))}
                for asset, *row in zip(recorded.market.assets, *columns, strict=True)
            ],
            "tomorrow": [
                {
                    "confidence": level,
                    "var": var,
                    "es": es,
                    "var_money": var * portfolio,
                    "es_money": es * portfolio,
                    "var_of_wealth": var * exposed,
                    "es_of_wealth": es * exposed,
                }
                for level, var, es in zip(records.levels, forecast[1::2], forecast[2::2], strict=True)
                if not math.isnan(var)
            ],
        }


def _breaches(result: Result, name: str, limit: dict[str, Any] | None, since: np.datetime64) -> list[dict]:
    """The days from `since` on which wealth fell by more than the strategy's VaR limit."""
    if limit is None:
        return []
    returns = result.bar_returns(name)
    falls = returns[(returns.index >= since) & (returns < -limit["limit"])]
    return [{"date": date.date(), "realised": value} for date, value in falls.items()]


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
