"""Find the columns of splits, payouts and adjustment factors that belong to each series."""

import dataclasses
import re
from collections import defaultdict

from backtester.ground.wording import some
from data_feeds.files.grid import Table
from data_feeds.files.header import Heading
from data_feeds.files.picks import ActionColumns, Pick
from data_feeds.files.words import ACTIONS, CLOSES, field_of, plain

_MAYBE_ACTION = re.compile(
    r"divid|\bdivs?\b|distrib|payout|cap\w*.?gain|split|bonus|rights|spin.?off|factor|aussch"
)
_NO_AMOUNT = re.compile(r"date|yield|currency|type|close|price")


def with_actions(table: Table, picks: list[Pick], known: dict[int, Heading], adjust: bool) -> list[Pick]:
    """`known` are the headings of all columns, with those that are written as text, as "3:2" is."""
    closes = {pick.close for pick in picks}
    alone = len(picks) == 1 and len({heading.symbol for heading in known.values() if heading.label}) <= 1
    labels: dict[str | None, dict[int, str]] = defaultdict(dict)
    for at, heading in known.items():
        # A table's only series owns every side column, even where the header reads as a row of symbols.
        if at not in closes:
            label = heading.label or (table.header[-1][at] if alone else "")
            labels[picks[0].symbol if alone else heading.symbol][at] = label
    # A column of returns, such as CRSP's RET, allows for the actions beside it.
    priced = {pick for pick in picks if field_of(pick.label) in (None, *CLOSES)}
    found = [_with_own(pick, labels[pick.symbol]) if pick in priced else pick for pick in picks]
    used = closes.union(*(pick.actions.used for pick in found))
    unused = []
    if adjust and not all(pick.is_adjusted for pick in priced):
        names = (heading.label or table.header[-1][at] for at, heading in known.items() if at not in used)
        unused = list(filter(_may_be_action, names))
    if unused:
        table.warnings.append(
            f"{table.origin.name}: {some(list(dict.fromkeys(unused)))} is not applied to the prices. If it "
            "should be, give each symbol a column called Dividend for money, or Split for ratios."
        )
    return found


def _may_be_action(label: str) -> bool:
    text = plain(label)
    return field_of(label) in ACTIONS or bool(_MAYBE_ACTION.search(text) and not _NO_AMOUNT.search(text))


def _with_own(pick: Pick, labels: dict[int, str]) -> Pick:
    by_field: dict[str | None, list[int]] = defaultdict(list)
    for at, label in labels.items():
        by_field[field_of(label)].append(at)
    actions = ActionColumns(
        dividend=min(by_field["dividend"], default=None),
        gains=tuple({plain(labels[at]): at for at in by_field["gain"]}.values()),
        split=min(by_field["split"], default=None),
        factor=min(by_field["factor"], default=None),
        unadjusted=next((at for kind in CLOSES[1:] for at in by_field[kind]), pick.raw_close),
        beside_adjusted=bool(by_field["adjusted"]),
    )
    return dataclasses.replace(pick, actions=actions)
