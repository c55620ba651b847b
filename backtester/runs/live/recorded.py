"""What a journal holds, as the rest of the program wants it."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from backtester.engine.balance import Balance
from backtester.engine.books.flows import Adoption, Flow, Payment
from backtester.engine.by_asset import by_asset
from backtester.engine.fills import ROW, FillLog, net_fills
from backtester.engine.records import LEDGER_COLUMNS, Deposit, Event, Records
from backtester.evaluation.tables import RunInfo
from backtester.ground.arrays import Dates, Floats
from backtester.models.forecast import FitRecord
from backtester.runs.live.database import Columns
from backtester.runs.scenario.plan import data_hash
from backtester.runs.storage.folder import info_from
from backtester.runs.storage.result import RecordStore, Result
from data_feeds.market import BY_ASSET, Market, Rate


class Action(NamedTuple):
    """What the owner did to the account. It applies to each strategy at the first close from its date."""

    date: str
    kind: Literal["deposit", "positions"]
    detail: dict[str, Any]
    """A deposit's `money`. Positions have `units` on the account's own scale, `cash` or None, and
    `of_wealth`, which says that both are for each unit of wealth."""

    def flow(self) -> Flow:
        if self.kind == "deposit":
            return Payment(self.detail["money"])
        return Adoption(np.array(self.detail["units"]), self.detail["cash"], self.detail["of_wealth"])


@dataclass
class Recorded:
    header: dict[str, Any]
    market: Market
    """In the account's own prices, which a vendor's rescaling never changes."""
    quoted: Floats
    """Each day's closes and then its rates and signals, as the source last gave them."""
    records: dict[str, Records]
    books: dict[str, Floats]
    """Each strategy's ledger after each of its days."""
    planned: dict[str, Floats]
    """The units that each day's order for a later bar will leave. NaN on a day without one."""
    unaudited: dict[str, int]
    """How many of each strategy's days were recorded in an older format, without their fills."""
    orders: list[tuple[str, str, Floats]]
    """Each briefing's strategy, date and trades, in the real shares of that day."""
    actions: list[Action]
    news: list[tuple[int, str, Event]]
    """Every event in the order of writing, with its `id` and its strategy."""

    @property
    def first_day(self) -> int:
        return self.header["first_day"]

    @property
    def dates(self) -> Dates:
        """Of the rows, from the first decision on."""
        return self.market.dates[self.first_day :]

    @cached_property
    def data_hash(self) -> str:
        return data_hash(self.market)

    def end_of(self, name: str, row: int) -> tuple[Balance, Floats | None]:
        """A strategy's books after that day, and the units that its open order will leave."""
        planned = self.planned[name][row]
        return Balance.unpacked(self.books[name][row]), None if np.isnan(planned[0]) else planned

    def fingerprint(self) -> bytes:
        """Of all that a replay rests on."""
        digest = hashlib.sha256(json.dumps([self.data_hash, self.first_day, self.actions]).encode())
        for name, records in self.records.items():
            for array in (records.weight, records.ledger, self.books[name], self.planned[name]):
                digest.update(array.tobytes())
        return digest.digest()

    def info(self) -> RunInfo:
        info = info_from(self.header["info"])
        strategies = tuple(
            dataclasses.replace(strategy, status=records.status, failures=records.failures)
            for strategy, records in zip(info.strategies, self.records.values(), strict=True)
        )
        series = zip(self.market.assets + self.market.factors, self.header["scale"], strict=True)
        scale = {name: factor for name, factor in series if factor != 1.0}
        return dataclasses.replace(info, strategies=strategies, data_hash=self.data_hash, price_scale=scale)

    def result(self) -> Result:
        return Result(self.info(), RecordStore(self.market, self.first_day, self.records))


def decoded(tables: Mapping[str, Columns]) -> Recorded:
    """Of any format. Their tables differ only in the columns that the later ones added."""
    header = {key: json.loads(value) for key, value in rows(tables, "account", "key", "value")}
    bars, days = _in_order(tables["bars"], "day"), tables["days"]
    market = _market(header, bars)
    everyone, books, planned, unaudited = [], {}, {}, {}
    names = [strategy["name"] for strategy in header["info"]["strategies"]]
    owners = np.array(days["strategy"])
    for number, (name, levels) in enumerate(zip(names, header["levels"], strict=True)):
        own = _in_order(days, "row", np.flatnonzero(owners == number))
        blank = Records(len(market.assets), levels, len(own["row"]))
        arrays = {
            key: matrix(own[key]) if any(own.get(key, ())) else getattr(blank, key) for key in Records.ARRAYS
        }
        everyone.append(Records.filled(levels, own["status"][-1], arrays))
        books[name] = matrix(own["books"])
        planned[name] = _planned(own, len(market.assets))
        unaudited[name] = sum(map(bool, own.get("trade", ())))
        fills = [np.frombuffer(b"".join(filter(None, own.get("fills", ()))), "<f8").reshape(-1, ROW + 1)]
        if unaudited[name]:
            costs = everyone[-1].ledger[:, LEDGER_COLUMNS.index("cost")]
            terms = header["info"]["strategies"][number]["settings"]["backtest"]
            adopted = [
                row
                for owner, row, kind in rows(tables, "deposits", "strategy", "row", "kind")
                if (owner, kind) == (number, "positions")
            ]
            traded = matrix(own["trade"][: unaudited[name]])
            units = _net_units(books[name], traded, adopted, market.close[header["first_day"] :])
            fills.insert(
                0, net_fills(units, traded, costs, by_asset("cost_bps", terms["cost_bps"], market.assets))
            )
        everyone[-1].fills = FillLog(np.concatenate(fills))
    for number, row, fit in rows(tables, "fits", "strategy", "row", "fit"):
        everyone[number].fits.append((row, FitRecord(*json.loads(fit))))
    for number, row, kind, amount in rows(tables, "deposits", "strategy", "row", "kind", "amount"):
        everyone[number].deposits.append(Deposit(row, kind, float(amount)))
    events = rows(tables, "events", "strategy", "row", "kind", "message")
    for number, *event in sorted(events, key=lambda event: event[1]):
        everyone[number].events.append(Event(*event))
    ids = tables.get("events", {}).get("id") or range(1, len(events) + 1)
    news = [(key, names[number], Event(*event)) for key, (number, *event) in zip(ids, events, strict=True)]
    actions = [
        Action(date, kind, json.loads(detail))
        for date, kind, detail in rows(tables, "actions", "date", "kind", "detail")
    ]
    records = dict(zip(names, everyone, strict=True))
    orders = [
        (names[number], date, np.frombuffer(shares, "<f8"))
        for number, date, shares in rows(tables, "orders", "strategy", "date", "shares")
    ]
    quoted = matrix(bars["quoted"])
    return Recorded(header, market, quoted, records, books, planned, unaudited, orders, actions, news)


def _planned(days: Columns, assets: int) -> Floats:
    planned = np.full((len(days["row"]), assets), np.nan)
    # Format 2 has them in `target`, after the order's age.
    for column in ("target", "planned"):
        if any(days.get(column, ())):
            planned = np.where(np.isnan(planned), matrix(days[column])[:, -assets:], planned)
    return planned


def _net_units(books: Floats, traded: Floats, adopted: list[int], closes: Floats) -> Floats:
    """The units behind each day's money `traded`. Where positions were `adopted`, the books cannot tell."""
    days, assets = traded.shape
    units = np.diff(books[:days, 3 : 3 + assets], axis=0, prepend=0.0)
    for row in (row for row in adopted if row < days):
        np.divide(traded[row], closes[row, :assets], out=units[row], where=closes[row, :assets] > 0.0)
    return units


def _market(header: dict[str, Any], bars: Columns) -> Market:
    rates = matrix(bars["rates"]).T
    signals = matrix(bars.get("signals", ())).T
    return Market(
        dates=np.array(bars["date"], dtype="datetime64[D]"),
        assets=tuple(header["info"]["assets"]),
        close=matrix(bars["close"]),
        factors=tuple(header["factors"]),
        rates={
            name: Rate(values, per_bar)
            for (name, per_bar), values in zip(header["rates"].items(), rates, strict=True)
        },
        signals=dict(zip(header.get("signals", ()), signals, strict=True)),
        **{name: matrix(bars[name]) for name in BY_ASSET if any(bars.get(name, ()))},  # type: ignore[arg-type]
    )


def rows(tables: Mapping[str, Columns], table: str, *names: str) -> list[tuple]:
    """A table that nothing was written to does not exist."""
    return list(zip(*(tables[table][name] for name in names), strict=True)) if table in tables else []


def _in_order(columns: Columns, key: str, chosen: np.ndarray | None = None) -> Columns:
    """The `chosen` rows by their `key`, which must count from 0."""
    keys = np.array(columns[key])
    order = np.argsort(keys) if chosen is None else chosen[np.argsort(keys[chosen])]
    if not np.array_equal(keys[order], np.arange(len(order))):
        raise ValueError("a day is missing")
    places, steps = order.tolist(), set(np.diff(order).tolist())
    if len(steps) == 1 and min(steps) > 0:  # as they are written, unless a strategy has had to catch up
        return {name: cells[places[0] : places[-1] + 1 : min(steps)] for name, cells in columns.items()}
    return {name: list(map(cells.__getitem__, places)) for name, cells in columns.items()}


def blob(values: Any) -> bytes:
    return np.asarray(values, dtype="<f8").tobytes()


def matrix(blobs: Sequence[bytes | None]) -> Floats:
    """A row for each blob. What a day lacks is NaN."""
    (size,) = set(map(len, filter(None, blobs))) or {0}
    nothing = blob(np.full(size // 8, np.nan))
    joined = b"".join([each or nothing for each in blobs])
    return np.frombuffer(joined, dtype="<f8").reshape(len(blobs), size // 8).astype(float)
