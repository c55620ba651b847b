"""What a book can lose, where that comes from, and whether to believe it."""

import math
from collections.abc import Iterator

from backtester.evaluation.book.result import BookRisk
from backtester.report.blocks import Answer, Block, Cell, Column, Notices, Table, percent
from backtester.report.phrases import amount, level, listed
from backtester.report.risk.book import Shown
from backtester.report.risk.record import would_it_have_held

MOST_DRIVERS = 3
# They ask for nothing special, and would bury the settings that matter. --json has them all.
PLAIN_SETTINGS = {"calibrate": False, "decay": 1.0, "returns": "simple", "mean": "sample", "shrinkage": 0.0}


def losses(shown: Shown) -> Iterator[Block]:
    yield _how_much(shown)
    if len(shown.positions) > 1 and shown.first["var_money"] > 0:
        yield _where_from(shown)
    yield would_it_have_held(shown.book)
    if not shown.brief:  # the command prints these on standard error
        yield Notices(shown.book.warnings)
    yield _table(shown)
    if not shown.brief:  # the terminal opens with it
        yield model_line(shown.book)


def model_line(book: BookRisk) -> str:
    keys = dict(book.model)
    kind = keys.pop("type")
    if keys.get("innovations") not in ("hill", "gpd") and kind in ("portfolio", "joint"):
        keys.pop("tail", None)
    if kind in ("portfolio", "joint", "factor", "range"):
        plain = PLAIN_SETTINGS | ({"innovations": "normal"} if kind == "joint" else {})
        keys = {key: value for key, value in keys.items() if (key, value) not in plain.items()}
    keys = {key: value for key, value in keys.items() if value not in (None, (), [])}
    settings = (f"{key}={str(v).lower() if isinstance(v, bool) else v}" for key, v in keys.items())
    return f"The model is {kind}, with {', '.join(settings)}."


def _how_much(shown: Shown) -> Answer:
    first = shown.first
    beyond = (
        "has no finite mean" if math.isinf(first["es"]) else f"averages {_loss(shown, first['es_money'])}"
    )
    return Answer(
        "What can it lose?",
        f"More than {_loss(shown, first['var_money'])} over {shown.bars(first['horizon'])}, with a chance "
        f"of {level(1 - first['confidence'])} (VaR). Such a loss {beyond} (ES).",
        [f"These figures leave out {listed(shown.book.left_out)}."] if shown.book.left_out else [],
    )


def _loss(shown: Shown, money: float) -> str:
    share = shown.share(money)
    if not shown.book.in_money:
        return f"{amount(share, '.2%')} of wealth"
    return shown.money(money) + ("" if math.isnan(share) else f" or {amount(share, '.2%')}")


def _where_from(shown: Shown) -> Answer:
    shares = shown.positions.set_index("asset")["var_contribution"] / shown.first["var_money"]
    drivers, offsets = (
        listed([f"{name} ({amount(share, '.0%')})" for name, share in some.items()] or [""])
        for some in (shares[shares > 0].nlargest(MOST_DRIVERS), shares[shares < 0].nsmallest(MOST_DRIVERS))
    )
    details = [f"It is lowered by {offsets}."] if offsets else []
    return Answer("Where from?", f"The largest shares of that VaR are those of {drivers}.", details)


def _table(shown: Shown) -> Table:
    book = shown.book
    columns = [
        Column("Confidence", "confidence", percent, label=True),
        Column("Horizon", "horizon", lambda bars: Cell(shown.bars(bars), bars), label=True),
        Column("VaR", "var_money", shown.money_form),
        Column("of wealth", "var", ".2%"),
        Column("ES", "es_money", shown.money_form),
        Column("of wealth", "es", ".2%"),
    ]
    note = ""
    if (paths := book.risk["paths"][book.risk["paths"] > 0]).size:
        number = " to ".join(dict.fromkeys([f"{paths.min():,}", f"{paths.max():,}"]))
        note = f"Beyond one {book.bar}, the holdings are left alone on {number} simulated paths."
    return Table("Value at risk and expected shortfall", columns, book.risk.to_dict("records"), note, keys=2)
