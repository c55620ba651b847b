"""Which bars count, and when, under a simulated clock."""

import datetime
import json

import exchange_calendars
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from backtester import load_run, run_scenario
from backtester.ground import clock
from tests.backtester.runs.live.accounts import once
from tests.examples import assert_same_tables, scenario, simulated, write

# It shows every bar of its file up to the clock's day in UTC, finished or not, and is down without the file.
FEED = """
from pathlib import Path
import pandas as pd
from backtester import Bar, Feed
from backtester.ground import clock


class Hasty(Feed):
    def bars(self):
        prices = pd.read_csv(Path(__file__).with_name("vendor.csv"), index_col=0)
        for date, close in zip(prices.index, prices.to_dict("records")):
            if date <= str(clock.now().date()):
                yield Bar(date, close)
"""
SCENARIO = """
data.source = "feed.py:Hasty"
backtest = {{ warmup = 60, periods_per_year = {periods} }}
live = {{ calendar = "{calendar}", wait_minutes = 120 }}

[[strategy]]
type = "fixed"
model = {{ volatility = "ewma", innovations = "normal" }}
"""


class World:
    def __init__(self, folder, monkeypatch, calendar="XNYS"):
        sessions = exchange_calendars.get_calendar(calendar, start="2023-11-01", end="2024-12-31").sessions
        self.prices = simulated(len(sessions), 2).set_axis(sessions.rename("date"))
        self.folder, self.time, self.end = folder, None, None
        write(folder / "feed.py", FEED)
        text = SCENARIO.format(calendar=calendar, periods=365 if calendar == "24/7" else 252)
        self.file = write(folder / "scenario.toml", text)
        self.publish(self.prices)
        self.on_waking = lambda: None
        monkeypatch.setattr(clock, "now", lambda: self.time)
        monkeypatch.setattr(clock, "sleep", self.sleep)

    def publish(self, prices):
        prices.to_csv(self.folder / "vendor.csv")

    def at(self, moment):
        self.time = utc(moment)
        return self.file

    def sleep(self, seconds):
        self.time += datetime.timedelta(seconds=seconds)
        if self.time >= self.end:
            raise KeyboardInterrupt
        self.on_waking()

    def run(self, cli, start, end):
        self.end = utc(end)
        return cli("live", self.at(start), "--out", self.folder / "account", "--json")


def utc(moment):
    return datetime.datetime.fromisoformat(moment).replace(tzinfo=datetime.UTC)


@pytest.fixture
def world(tmp_path, monkeypatch):
    return World(tmp_path, monkeypatch)


@pytest.mark.parametrize(
    ("calendar", "close", "day", "day_before"),
    [
        pytest.param("XNYS", "2024-03-08 21:00", "2024-03-08", "2024-03-07", id="winter time"),
        pytest.param("XNYS", "2024-03-11 20:00", "2024-03-11", "2024-03-08", id="summer time"),
        pytest.param("XNYS", "2024-07-03 17:00", "2024-07-03", "2024-07-02", id="a half day"),
        pytest.param("XNYS", "2024-07-05 20:00", "2024-07-05", "2024-07-03", id="after a holiday"),
        pytest.param("XTKS", "2024-06-04 06:00", "2024-06-04", "2024-06-03", id="Tokyo"),
        pytest.param("24/7", "2024-06-02 00:00", "2024-06-01", "2024-05-31", id="a Saturday"),
    ],
)
def test_a_bar_counts_from_its_exchanges_close(cli, tmp_path, monkeypatch, calendar, close, day, day_before):
    world = World(tmp_path, monkeypatch, calendar)
    assert once(cli, world.at(str(utc(close) - datetime.timedelta(minutes=1))))["date"] == day_before
    assert once(cli, world.at(close))["date"] == day


def test_the_long_running_form_sleeps_from_close_to_close(cli, world):
    done = world.run(cli, "2024-07-02 22:00", "2024-07-08 12:00")
    assert done.status == 0
    assert [json.loads(line)["date"] for line in done.out.splitlines()] == [
        "2024-07-02",
        "2024-07-03",
        "2024-07-05",
    ]
    waits = [line[31:47] for line in done.err.splitlines() if line.startswith("Waiting")]
    assert waits == ["2024-07-03 17:00", "2024-07-05 20:00", "2024-07-08 20:00"]


def test_a_weeks_outage_is_outlasted_and_caught_up(cli, world):
    once(cli, world.at("2024-06-03 21:00"))
    journal = (world.folder / "account" / "journal.sqlite").read_bytes()
    (world.folder / "vendor.csv").unlink()
    failed = cli("live", world.at("2024-06-04 21:00"), "--out", world.folder / "account", "--once")
    assert (failed.status, "FileNotFoundError" in failed.err) == (1, True)
    assert (world.folder / "account" / "journal.sqlite").read_bytes() == journal

    world.on_waking = lambda: world.time > utc("2024-06-11 22:00") and world.publish(world.prices)
    done = world.run(cli, "2024-06-04 21:00", "2024-06-12 01:00")
    assert done.err.count("Still trying") == 1
    assert json.loads(done.out)["date"] == "2024-06-11"
    assert_same_tables(load_run(world.folder / "account"), run_scenario(world.at("2024-06-11 23:00")))


def test_a_late_symbol_is_waited_for_within_the_stated_time(cli, world):
    once(cli, world.at("2024-06-03 21:00"))
    world.prices.loc["2024-06-04":, "B"] = np.nan
    world.publish(world.prices)
    waiting = once(cli, world.at("2024-06-04 21:59"), status=3)
    assert waiting["date"] == "2024-06-03"
    assert "until 2024-06-04 22:00 UTC for a price of B" in waiting["waiting"]
    done = cli("live", world.at("2024-06-04 22:00"), "--out", world.folder / "account", "--once", "--json")
    assert json.loads(done.out)["date"] == "2024-06-04"
    assert "B has no price after 2024-06-03" in done.err
    held, frozen = json.loads(done.out)["strategies"][0]["positions"]
    assert (frozen["trade"], frozen["units"]) == (0, waiting["strategies"][0]["positions"][1]["units"])
    assert held["weight"] + frozen["weight"] == approx(1)


def test_a_late_daily_signal_is_waited_for_and_told_when_it_comes(cli, world):
    write(world.file, 'data.series.B = { kind = "signal" }' + world.file.read_text())
    once(cli, world.at("2024-06-03 21:00"))
    world.publish(world.prices.assign(B=world.prices.B[:"2024-06-03"]))
    assert "for a value of B" in once(cli, world.at("2024-06-04 21:59"), status=3)["waiting"]
    assert once(cli, world.at("2024-06-04 22:00"))["date"] == "2024-06-04"
    world.publish(world.prices)
    assert "revised B on 2024-06-04" in str(once(cli, world.at("2024-06-05 21:00")))


@pytest.mark.parametrize("factor", [0.25, 0.99], ids=["a 4-for-1 split", "a dividend"])
def test_a_rescaled_history_leaves_wealth_and_var_as_they_should_be(cli, world, factor):
    once(cli, world.at("2024-06-03 21:00"))
    world.at("2024-06-06 21:00")
    expected = run_scenario(world.file)
    world.publish(world.prices * [factor, 1])
    (entry,) = once(cli, world.at("2024-06-04 21:00"))["strategies"]
    assert [event["kind"] for event in entry["events"]] == ["rescaling"]
    assert entry["positions"][0]["units"] == approx(
        entry["wealth"] / 2 / (factor * world.prices.A["2024-06-04"])
    )
    assert once(cli, world.at("2024-06-06 21:00"))["strategies"][0]["events"] == []
    for table in ("ledger", "risk"):
        pd.testing.assert_frame_equal(
            load_run(world.folder / "account").table(table), expected.table(table), rtol=1e-9
        )


def test_a_running_account_redoes_a_split_that_is_adjusted_late(cli, world):
    world.at("2024-06-05 21:00")
    expected, raw = run_scenario(world.file), world.prices.copy()
    raw.loc[:"2024-06-03", "A"] *= 2
    world.publish(raw)
    world.on_waking = lambda: world.time > utc("2024-06-05 12:00") and world.publish(world.prices)
    done = world.run(cli, "2024-06-03 21:00", "2024-06-06 12:00")
    assert [json.loads(line)["date"][-2:] for line in done.out.splitlines()] == ["03", "04", "05"]
    pd.testing.assert_frame_equal(load_run(world.folder / "account").risk, expected.risk, rtol=1e-9)


@pytest.mark.parametrize(
    ("moment", "status"), [("04 19:00", 0), ("04 21:00", 3), ("05 12:00", 3), ("05 23:00", 4)]
)
def test_a_feed_that_has_stopped_is_first_waited_for_and_then_stuck(cli, world, moment, status):
    world.publish(world.prices[:"2024-06-03"])
    once(cli, world.at("2024-06-03 21:00"))
    once(cli, world.at(f"2024-06-{moment}"), status=status)


def test_a_revised_close_is_an_event_and_changes_nothing_that_was_recorded(cli, world):
    once(cli, world.at("2024-06-03 21:00"))
    world.at("2024-06-04 21:00")
    expected = run_scenario(world.file)
    world.prices.loc["2024-06-03", "A"] += 1
    world.publish(world.prices)
    ((event,),) = (entry["events"] for entry in once(cli, world.file)["strategies"])
    assert (event["kind"], "A on 2024-06-03" in event["message"]) == ("revision", True)
    assert_same_tables(load_run(world.folder / "account"), expected, ["ledger", "weights", "risk"])


def test_another_assets_prices_under_the_same_name_are_refused(cli, world):
    once(cli, world.at("2024-06-03 21:00"))
    world.publish(world.prices.assign(A=world.prices.B))
    done = cli("live", world.at("2024-06-04 21:00"), "--out", world.folder / "account", "--once")
    assert (done.status, "prices of A are not those" in done.err) == (2, True)


def test_the_briefing_tells_a_violation_and_tomorrows_risk(cli, world):
    world.prices.loc["2024-06-04":] *= 0.9
    world.publish(world.prices)
    once(cli, world.at("2024-06-03 21:00"))
    out = cli("live", world.at("2024-06-04 21:00"), "--out", world.folder / "account", "--once").out
    world.at("2024-06-05 21:00")
    tomorrow = run_scenario(world.file).risk.iloc[-1]
    assert "2024-06-04: VIOLATION of the 99% VaR" in out
    assert f"Tomorrow at 99%: VaR {tomorrow['var']:.2%}" in out
    assert max(map(len, out.splitlines())) <= 80


def flat(days, **changes):
    """Two prices of 100, with `changes` of the form B=(first day, price)."""
    prices = pd.DataFrame(100.0, pd.bdate_range("2024-01-01", periods=days, name="date"), ["A", "B"])
    for name, (first, price) in changes.items():
        prices.loc[prices.index[first:], name] = price
    return prices


def entries_after(cli, folder, sources, keys="", **tables):
    text = f'[[strategy]]\ntype = "fixed"\n{keys}\n[live]\nwait_minutes = 0'
    files = (scenario(folder, text, prices=each, **tables) for each in sources)
    return [once(cli, file)["strategies"][0] for file in files]


@pytest.mark.parametrize("late", [1, 15])
@pytest.mark.parametrize("every", [0, 1], ids=["held", "rebalanced"])
def test_a_split_that_is_adjusted_late_ends_with_no_gain_or_loss(cli, tmp_path, every, late):
    adjusted = [flat(40 + late + more, B=(0, 25)) for more in (0, 1, 2)]
    sources = flat(40), flat(40 + late, B=(40, 25)), *adjusted
    entries = entries_after(cli, tmp_path, sources, f"rebalance_every = {every}")
    assert [entry["wealth"] for entry in entries] == approx([1000, 625, 1000, 1000, 1000])
    assert [entry["positions"][1]["price"] for entry in entries] == approx([100, 25, 25, 25, 25])
    assert ["2024-02-26 was recorded before that" in e["message"] for e in entries[2]["events"]] == [
        True,
        False,
    ]
    assert "B from 2024-02-26 on had been recorded across a rescaling" in entries[2]["events"][1]["message"]
    assert entries[4]["events"] == []


def test_a_corrected_run_of_closes_is_not_taken_for_a_split(cli, tmp_path):
    entries = entries_after(cli, tmp_path, [flat(40, B=(28, 110)), flat(42)], "rebalance_every = 0")
    assert [entry["wealth"] for entry in entries] == approx([1050, 1000])
    assert [event["kind"] for event in entries[1]["events"]] == ["revision"]


@pytest.mark.parametrize(("first", "kinds"), [(np.nan, []), (2.0, ["revision"])], ids=["late", "revised"])
def test_a_rate_that_is_revised_is_an_event_and_one_that_is_late_is_not(cli, tmp_path, first, kinds):
    sources = [flat(30).assign(R=[1.0] * 29 + [first]), flat(31).assign(R=[1.0] * 29 + [3.0, 3.0])]
    tables = {
        "data": 'series.R = { kind = "rate", unit = "percent_per_year" }',
        "backtest": 'risk_free = "R"',
    }
    assert [event["kind"] for event in entries_after(cli, tmp_path, sources, **tables)[1]["events"]] == kinds
