"""Every key of a scenario is drawn by `cases`, or excused here."""

import re

from backtester import Sizing
from backtester.runs.scenario.schema import scenario_schema, table_of
from tests.backtester.engine.generated.cases import draw_case
from tests.promises.surface import scenario_keys

MAKES_PRICES = "It only makes the prices, which the account then takes like any others."
OWNER = "Only a live account has it, and tests/backtester/runs/live/test_following_orders.py draws it."
# By table, or by table and key. No table that the account itself reads may be excused whole.
EXCUSED = {
    "file": "It says how a file is read, which ends before any account opens.",
    "feed": "It says what is downloaded, which ends before any account opens.",
    "model": "It reaches the account only through decisions, which the plain ledger takes as recorded.",
    "top: name": "It is a label.",
    "top: benchmark": "It only says with whom the finished accounts are compared.",
    "top: seed": "It reaches the account only through decisions.",
    "data: source": "Every case has one, in one of three layouts.",
    "data: kind": MAKES_PRICES,
    "series: carry": MAKES_PRICES,
    "series: maturity": MAKES_PRICES,
    "series: fx": MAKES_PRICES,
    "live: lot_size": OWNER,
    "live: min_order": OWNER,
    "live: calendar": "It says when a bar is due. As a calendar to rebalance by, it is `rebalance_calendar`.",
    "live: wait_minutes": "It says when a bar is taken, and not what is done with it.",
    "strategy: sweep": "It only writes out several strategies.",
}


def keys_that_exist():
    """As "table: key"."""
    listed = (re.match(r"key (.+?: \w+)", fact) for fact in scenario_keys())
    facts = {found[1] for found in listed if found}
    strategy = scenario_schema()["properties"]["strategy"]["items"]["properties"]
    facts |= {f"strategy: {key}" for key in strategy}
    facts |= {f"strategy.backtest: {key}" for key in strategy["backtest"]["properties"]}
    return facts | {f"sizing: {key}" for key in table_of(Sizing)["properties"]}


def keys_of(case):
    tables = [("data", case.data), ("backtest", case.backtest)]
    tables += [("series", table) for table in case.data.get("series", {}).values()]
    for strategy in case.strategies:
        tables += [("strategy", strategy), (f"rule {strategy['type']}", strategy)]
        tables += [("strategy.backtest", strategy["backtest"]), ("sizing", strategy.get("sizing", {}))]
    return {f"{name}: {key}" for name, table in tables for key in table}


def excuses_for(key):
    return {key, key.split(":")[0].split()[0]} & EXCUSED.keys()


def test_every_key_is_drawn_or_excused():
    missing = {key for key in keys_that_exist() if not excuses_for(key)}
    for seed in range(1000):
        if missing:
            missing -= keys_of(draw_case(seed))
    assert sorted(missing) == []


def test_no_excuse_outlives_its_key():
    assert {excuse for key in keys_that_exist() for excuse in excuses_for(key)} == EXCUSED.keys()
