"""The feeds as a user meets them: through `backtester prices`, `run` and `live --once`."""

import contextlib
import datetime
import json
import sqlite3
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from backtester.ground import clock
from data_feeds.vendors import cache
from tests.data_feeds.vendors.servers import FredServer, Server, only

SCENARIO = """
[data]
source = [
    {{ {prices}, symbols = ["AAA", "BBB"] }},
    {{ feed = "fred", symbols = ["DTB3"], base_url = "{fred}" }},
]
start = 2024-01-08
series.DTB3 = {{ kind = "rate", unit = "percent_per_year" }}

[backtest]
risk_free = "DTB3"

[[strategy]]
type = "fixed"
weights = {{ AAA = 0.5, BBB = 0.25 }}
rebalance_every = 0
"""


def wealth_on(day):
    """1000 from weekday number 5 on: half in AAA, a quarter in BBB, and the rest in cash at 5% a year."""
    return 500 * (100.25 + day) / 105.25 + 250 * (50.25 + day) / 55.25 + 250 * 1.05 ** ((day - 5) / 252)


@pytest.fixture
def desk(vendor, prices, cli, monkeypatch, tmp_path):
    """A scenario with prices from `vendor` and a rate from FRED, and the commands that use it."""
    monkeypatch.chdir(tmp_path)
    with FredServer({"DTB3": dict.fromkeys(prices["AAA"], 5.0)}) as fred:
        fred.set_keys(monkeypatch)
        scenario = tmp_path / "mixed.toml"
        scenario.write_text(SCENARIO.format(prices=vendor.source, fred=fred.url))

        def answer(*arguments, status=0):
            done = cli(*arguments, "--json")
            assert done.status == status, done.err
            news = json.loads(done.out)
            return news | news["strategies"][0]

        live = "live", scenario, "--out", "account", "--once"
        yield SimpleNamespace(
            fred=fred,
            scenario=scenario,
            live_command=live,
            run=lambda *flags: answer("run", scenario, *flags),
            live=lambda status=0: answer(*live, status=status),
        )


def journal():
    (path,) = [path for path in Path("account").glob("*.*") if path.read_bytes().startswith(b"SQLite")]
    with contextlib.closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return list(database.iterdump())


def test_prices_prints_a_download_and_then_the_cache(yahoo, cli, time):
    first = cli("prices", "yahoo:AAA,BBB")
    lines = first.out.splitlines()
    assert (lines[:2], lines[-1]) == (["date,AAA,BBB", "2024-01-01,100.25,"], "2024-03-15,154.25,104.25")
    time.set("2024-03-19 06:00Z")
    again = cli("prices", "yahoo:AAA,BBB")
    assert again.out == first.out and "from the cache as of 2024-03-15" in again.err
    assert cli("prices", "yahoo:AAA,BBB", "--refresh").out == first.out + "2024-03-18,155.25,105.25\n"


def test_a_wrong_symbol_exits_with_2_and_an_outage_with_1(yahoo, cli):
    wrong = cli("prices", "yahoo:NOPE")
    assert (wrong.status, wrong.out) == (2, "") and "no data for 'NOPE'" in wrong.err
    yahoo.down = True
    outage = cli("prices", "yahoo:AAA")
    assert (outage.status, outage.out) == (1, "") and "try again later" in outage.err


@only("alpaca", "yahoo")
def test_a_backtest_on_two_vendors_repeats_offline(vendor, desk, time):
    first = desk.run()
    assert first["final_wealth"] == pytest.approx(wealth_on(54), rel=1e-12)
    time.set("2024-03-23 06:00Z")
    vendor.down = desk.fred.down = True
    assert desk.run() == first
    vendor.down = desk.fred.down = False
    assert desk.run("--refresh")["final_wealth"] == pytest.approx(wealth_on(59), rel=1e-12)


@only("alpaca", "tiingo", "yahoo")
def test_a_split_overnight_multiplies_the_units_and_leaves_the_wealth(vendor, desk, time):
    before = desk.live()
    vendor.rescale("AAA", 0.25)
    time.set("2024-03-19 06:00Z")
    after = desk.live()
    assert after["wealth"] == pytest.approx(wealth_on(55), rel=1e-12)
    assert before["positions"][0]["units"] == pytest.approx(500 / 105.25)
    assert after["positions"][0]["units"] == pytest.approx(4 * 500 / 105.25)
    assert [event["kind"] for event in after["events"]] == ["rescaling"]


@only("tiingo")
def test_a_split_leaves_the_forecasts_of_a_backtest_on_the_new_history(vendor, desk, time):
    with desk.scenario.open("a") as file:
        file.write('model = { volatility = "constant", innovations = "normal", window = 40 }\n')
    for series in vendor.prices.values():
        series.update({day: price + 3 * (day.day % 4) for day, price in series.items()})
    desk.live()
    vendor.rescale("AAA", 0.25)
    time.set("2024-03-23 06:00Z")
    desk.live()
    desk.run("--out", "backtest")
    for table, rows in ("risk", 2 * 14), ("ledger", 15):
        live, backtest = (pd.read_parquet(f"{folder}/{table}.parquet") for folder in ("account", "backtest"))
        assert len(live) == rows
        pd.testing.assert_frame_equal(live, backtest, rtol=1e-9)


@only("tiingo")
def test_a_revision_long_ago_is_an_event_and_changes_no_recorded_day(vendor, desk, time):
    desk.live()
    vendor.prices["AAA"][datetime.date(2024, 1, 10)] += 1
    time.set("2024-03-19 06:00Z")
    (event,) = desk.live()["events"]
    assert event["kind"] == "revision" and "AAA on 2024-01-10" in event["message"]
    wealth = pd.read_parquet("account/ledger.parquet")["wealth"].tolist()
    assert wealth == pytest.approx([wealth_on(day) for day in range(5, 56)], rel=1e-12)


@only("alpaca", "yahoo")
def test_a_running_bar_and_a_late_symbol_are_waited_for(vendor, desk, time):
    for moment, late, day in [("15:00", 0, 54), ("16:05", 0, 54), ("17:00", 1, 54), ("18:00", 0, 55)]:
        time.set(f"2024-03-18 {moment}-04:00")
        vendor.lag = {"BBB": datetime.date(2024, 3, 15)} if late else {}
        news = desk.live(status=3 if moment in ("16:05", "17:00") else 0)
        assert news["wealth"] == pytest.approx(wealth_on(day), rel=1e-12)
        assert not late or "BBB" in news["waiting"]


@only("alpaca")
@pytest.mark.parametrize("failing", ["Alpaca", "FRED"])
def test_a_feed_that_is_down_exits_with_1_and_leaves_the_journal_whole(vendor, desk, time, cli, failing):
    desk.live()
    recorded, server = journal(), vendor if failing == "Alpaca" else desk.fred
    time.set("2024-03-23 06:00Z")
    server.down = True
    done = cli(*desk.live_command)
    assert done.status == 1 and f"{failing} failed (HTTP 503" in done.err
    assert journal() == recorded
    server.down = False
    assert desk.live()["wealth"] == pytest.approx(wealth_on(59), rel=1e-12)


@only("alpaca", "tiingo")
def test_no_key_reaches_a_file_a_message_or_another_host(vendor, desk, cli, tmp_path):
    vendor.key = desk.fred.key = key = "hunter2hunter2"
    with pytest.MonkeyPatch.context() as patch, Server({}) as elsewhere:
        vendor.set_keys(patch)
        desk.fred.set_keys(patch)
        said = [cli("run", desk.scenario, "--out", "run"), cli(*desk.live_command), cli("export", "account")]
        assert [done.status for done in said] == [0, 0, 0]
        for server in vendor, desk.fred:
            for fault in (307, "", {"Location": f"{elsewhere.url}/?api_key={key}"}), (403, f"bad key {key}"):
                server.faults = [fault]
                said.append(cli(*desk.live_command))
                assert said[-1].status == 1
        assert elsewhere.requests == []
    texts = [done.out + done.err for done in said]
    for path in [*tmp_path.rglob("*.*"), *cache.folder().rglob("*.*")]:
        texts += [str(path), path.read_text("latin-1")]
        if path.suffix == ".parquet":
            texts.append(pd.read_parquet(path).to_csv())
    assert len(texts) > 40 and key not in "".join(texts)


@only("alpaca")
def test_a_running_account_stays_away_for_as_long_as_the_vendor_asks(vendor, desk, time, cli, monkeypatch):
    desk.live()
    time.set("2024-03-19 06:00Z")
    vendor.faults, asked, answer = [(429, {}, {"X-RateLimit-Reset": 1710828000 + 7200})], [], vendor.answer
    vendor.answer = lambda request: asked.append(time.moment) or answer(request)

    def sleep(seconds):
        if asked:
            raise KeyboardInterrupt
        time.sleep(seconds)

    monkeypatch.setattr(clock, "sleep", sleep)
    done = cli(*desk.live_command[:-1], "--json")
    assert done.status == 0 and "Try again after 2024-03-19 08:00:00 UTC" in done.err
    assert f"{asked[0]:%H:%M}" == "08:00"
    assert json.loads(done.out)["strategies"][0]["wealth"] == pytest.approx(wealth_on(55), rel=1e-12)


@only("alpaca")
def test_a_yield_that_comes_a_day_late_is_waited_for_if_the_wait_is_long_enough(vendor, desk, time):
    desk.scenario.write_text(f"""
        data.source = [
            {{ {vendor.source}, symbols = ["AAA"] }},
            {{ feed = "fred", symbols = ["DTB3"], base_url = "{desk.fred.url}" }},
        ]
        data.series.DTB3 = {{ kind = "yield", maturity = 0.25 }}
        live.wait_minutes = 7200
        strategy = [{{ type = "fixed", rebalance_every = 0 }}]
    """)
    for today, published, day in (15, 14, 53), (18, 15, 54), (19, 18, 55):
        time.set(f"2024-03-{today} 21:00-04:00")
        desk.fred.lag["DTB3"] = datetime.date(2024, 3, published)
        wealth = 500 * (100.25 + day) / 100.25 + 500 * 1.05 ** (day / 252)
        assert desk.live(status=3)["wealth"] == pytest.approx(wealth, rel=1e-12)
