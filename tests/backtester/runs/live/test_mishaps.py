"""Missed evenings, wrong prices and wrong dates."""

import contextlib
import datetime
import sqlite3

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from backtester import run_scenario
from backtester.ground import clock
from backtester.runs.live.schedule import Schedule
from backtester.runs.scenario.loading import LiveSettings
from tests.backtester.runs.live.desk import Desk, table
from tests.examples import assert_same_tables, simulated

pytestmark = pytest.mark.usefixtures("no_page")
NO_WAIT = "\n[live]\nwait_minutes = 0"
EWMA = 'model = { volatility = "ewma", innovations = "normal" }'


@pytest.fixture
def at(monkeypatch):
    def set_clock(moment):
        instant = datetime.datetime.fromisoformat(moment).replace(tzinfo=datetime.UTC)
        monkeypatch.setattr(clock, "now", lambda: instant)

    return set_clock


@pytest.mark.parametrize("execution", ["close", "next_close"])
def test_a_missed_rebalance_is_in_the_next_briefing(cli, tmp_path, execution):
    desk = Desk(cli, tmp_path, "rebalance_every = 3", backtest=f'execution = "{execution}"')
    prices = table([100, 100, 100, 120, 120, 120])
    assert desk(prices[:1])["trades"] == approx([5, 10])
    assert desk(prices[:3])["trades"] == [0, 0]
    news = desk(prices[:5])  # 1,100 was split in two on the day before
    assert (news["since"], news["trades"]) == ("2024-01-03", approx([550 / 120 - 5, 1]))
    assert [(row["asset"], row["side"], row["value"]) for row in desk.orders()] == [
        ("A", "sell", "50.00"),
        ("B", "buy", "50.00"),
    ]
    again = desk(prices[:5])
    assert (again["repeated"], again["trades"]) == (True, news["trades"])
    assert (desk(prices)["trades"], desk.orders()) == ([0, 0], [])
    assert sorted(file.name for file in (desk.account / "orders").iterdir()) == [
        "2024-01-01_1.csv",
        "2024-01-05_3.csv",
    ]


def test_an_order_that_fills_at_another_price_is_made_up_once(cli, tmp_path):
    desk = Desk(cli, tmp_path, "rebalance_every = 0", backtest='execution = "next_close"')
    assert desk(table([100]))["trades"] == approx([5, 10])
    assert desk(table([100, 125]))["trades"] == approx([500 / 125 - 5, 0])
    assert desk(table([100, 125, 130]))["trades"] == [0, 0]


@pytest.mark.parametrize("step", ["folder.write_report", "orders_file._replace"])
@pytest.mark.parametrize("stop", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_what_was_recorded_but_never_told_is_told_next_time(cli, tmp_path, monkeypatch, step, stop):
    def fail(*_):
        raise stop

    prices = simulated(64, 2)
    prices.iloc[61:] *= 0.8
    desk = Desk(cli, tmp_path, EWMA, backtest="warmup = 60")
    held = desk(prices[:61])["units"]
    with monkeypatch.context() as broken:
        broken.setattr(f"backtester.runs.live.{step}", fail)
        assert desk.run(prices[:63]).status in (1, 130)
    assert len(desk.result().wealth) == 3
    news = desk(prices)
    assert [each["date"] for each in news["violations"]] == [f"{prices.index[61]:%Y-%m-%d}"] * 2
    assert np.add(held, news["trades"]) == approx(news["units"])


@pytest.mark.parametrize("evening", ["2024-01-08 22:00", "2024-01-09 01:30", "2024-01-09 23:00"])
def test_a_close_at_a_tenth_of_its_value_waits_to_be_corrected(cli, tmp_path, at, evening):
    desk = Desk(cli, tmp_path)
    at("2024-01-05 22:00")
    desk(table([100] * 5))
    at(evening)
    news = desk(table([100] * 5 + [10]), status=3)
    assert (news["date"], news["state"], "A, or a wrong price" in news["waiting"]) == (
        "2024-01-05",
        "waiting",
        True,
    )
    at(max(evening, "2024-01-09 22:00"))
    assert desk(table([100] * 7))["wealth"] == approx(1000)


def test_a_real_fall_is_taken_once_the_wait_is_over(cli, tmp_path, at):
    desk, fallen = Desk(cli, tmp_path), table([100] * 5 + [10])
    at("2024-01-05 22:00")
    desk(fallen[:5])
    for moment in "01:30", "05:29":
        at(f"2024-01-09 {moment}")
        desk(fallen, status=3)
    at("2024-01-09 05:30")
    assert desk(fallen)["wealth"] == approx(550)


def test_a_wrong_close_waits_though_the_next_has_come(cli, tmp_path):
    desk = Desk(cli, tmp_path)
    desk(table([100] * 5))
    assert desk(table([100] * 5 + [10, 100]), status=3)["date"] == "2024-01-05"


def test_a_recorded_wrong_close_is_redone_and_stays_on_file(cli, tmp_path):
    desk, right = Desk(cli, tmp_path, NO_WAIT), table([100] * 8)
    desk(right[:5])
    desk(table([100] * 5 + [10]))
    wrong = desk(right[:7])  # 275 bought A at 10, and it is back at 100
    assert wrong["wealth"] == approx(3025)
    assert "--redo-from 2024-01-08" in wrong["events"][0]["message"]
    news = desk(right, "--redo-from", "2024-01-08")
    assert (news["wealth"], news["kinds"]) == (approx(1000), ["correction"])
    for said in "A on 2024-01-08 was 10 and is 100", "Wealth on 2024-01-09 was 3,025.00 and is 1,000.00":
        assert said in news["events"][0]["message"]
    assert np.add(wrong["units"], news["trades"]) == approx([5, 10])
    assert_same_tables(desk.result(), run_scenario(tmp_path / "scenario.toml"), ["ledger", "weights"])
    assert desk.result().events.kind.tolist() == ["revision", "correction"]
    with contextlib.closing(sqlite3.connect(desk.account / "journal.sqlite")) as journal:
        first = [
            [np.frombuffer(cell)[0] for (cell,) in journal.execute(f"SELECT {column} FROM superseded_{name}")]
            for name, column in (("bars", "close"), ("days", "ledger"))
        ]
    assert first == [[10, 100], approx([550, 3025])]


@pytest.mark.parametrize("day", [0, 30, 60, 62], ids=["the first bar", "the warm-up", "the opening", "later"])
def test_any_day_can_be_put_in_or_corrected(cli, tmp_path, day):
    right = simulated(66, 2)
    desk = Desk(cli, tmp_path, EWMA, backtest=f"start = {right.index[60]:%Y-%m-%d}")
    wrong = right.drop(right.index[day + 1])
    wrong.iloc[day, 0] *= 1.1
    desk(wrong)
    news = desk(right, "--redo-from", f"{right.index[day]:%Y-%m-%d}")
    assert f"{right.index[day + 1]:%Y-%m-%d} was put in" in news["events"][-1]["message"]
    assert_same_tables(desk.result(), run_scenario(tmp_path / "scenario.toml"), ["ledger", "weights", "risk"])


@pytest.mark.parametrize(
    ("day", "first", "said"),
    [
        ("2024-02-01", 0, "after the last recorded day"),
        ("2024-01-02", 3, "starts on"),
        ("soon", 0, "not a day"),
    ],
)
def test_a_redo_that_cannot_be_done_changes_nothing(cli, tmp_path, day, first, said):
    desk, prices = Desk(cli, tmp_path), table([100] * 8)
    desk(prices)
    before = (desk.account / "journal.sqlite").read_bytes()
    done = desk.run(prices[first:], "--redo-from", day)
    assert (done.status, said in done.err) == (2, True), done.err
    assert (desk.account / "journal.sqlite").read_bytes() == before


def misdated(prices, date):
    return prices.rename({prices.index[-1]: pd.Timestamp(date)})


@pytest.mark.parametrize("date", ["2062-01-08", "2025-01-08", "2024-11-08"])
def test_a_row_dated_in_the_future_is_refused(cli, tmp_path, at, date):
    desk, prices = Desk(cli, tmp_path), table([100] * 6)
    at("2024-01-05 22:00")
    desk(prices[:5])
    at("2024-01-08 22:00")
    done = desk.run(misdated(prices, date))
    assert (done.status, f"dated {date}, which is in the future" in done.err) == (2, True)
    assert desk(prices)["date"] == "2024-01-08"


def test_simulated_prices_may_run_on_into_the_future(cli, tmp_path, at):
    at("2024-01-03 22:00")
    assert Desk(cli, tmp_path)(table([100] * 20))["date"] == "2024-01-26"


def test_a_wrong_date_that_was_recorded_is_stuck_until_it_is_redone(cli, tmp_path, at):
    desk, prices = Desk(cli, tmp_path), table([100] * 7)
    at("2062-01-12 00:00")
    desk(misdated(prices[:6], "2062-01-08"))
    at("2024-01-09 22:00")
    news = desk(prices, status=4)
    assert (news["state"], "--redo-from 2062-01-08" in news["waiting"]) == ("stuck", True)
    assert "2062-01-08 was taken out" in desk(prices, "--redo-from", "2062-01-08")["events"][-1]["message"]
    assert desk.result().wealth.index.tolist() == prices.index.tolist()


@pytest.mark.parametrize(("day", "status"), [("01-06", 0), ("01-09", 0), ("01-10", 3), ("01-20", 4)])
def test_a_file_that_stops_growing_does_not_pass_for_done(cli, tmp_path, at, day, status):
    desk = Desk(cli, tmp_path)
    at("2024-01-05 22:00")
    desk(table([100] * 5))
    at(f"2024-{day} 12:00")
    desk(table([100] * 5), status=status)


@pytest.mark.parametrize("flags", [(), ("--redo-from", "early")], ids=["by itself", "within a redo"])
def test_the_models_see_the_corrected_returns_of_a_split_that_is_adjusted_late(cli, tmp_path, flags):
    adjusted = simulated(70, 2)
    raw = adjusted.copy()
    raw.iloc[:66, 0] *= 2
    desk = Desk(cli, tmp_path, EWMA + NO_WAIT, backtest="warmup = 60")
    held = np.array(desk(raw[:66])["units"]) * [2, 1]  # as the broker has them after the split
    wrong = desk(raw[:67])
    news = desk(adjusted[:68], *(flag.replace("early", f"{raw.index[64]:%Y-%m-%d}") for flag in flags))
    assert wrong["tomorrow"][1]["var"] > 3 * news["tomorrow"][1]["var"]
    assert held + wrong["trades"] + news["trades"] == approx(news["units"])
    desk(adjusted)
    for name in ("ledger", "risk"):
        expected = run_scenario(tmp_path / "scenario.toml").table(name)
        pd.testing.assert_frame_equal(desk.result().table(name), expected, rtol=1e-9)


def test_percent_and_money_have_one_base(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from backtester import Decision, Strategy\n"
        "class Known:\n"
        "    def var(self, confidence): return 0.02\n"
        "    def es(self, confidence): return 0.03\n"
        "class Levered(Strategy):\n"
        "    def decide(self, view): return Decision([0.5, 0.5], borrow=1.0, forecast=Known())\n"
    )
    desk = Desk(cli, tmp_path, '[[strategy]]\ntype = "mine.py:Levered"', backtest="wealth = 1e6")
    assert "VaR 4.00% (40,000.00), ES 6.00% (60,000.00)" in desk.run(table([100, 100])).out


def test_a_breach_of_the_limit_is_told_though_its_evening_was_missed(cli, tmp_path):
    prices = simulated(64, 2)
    prices.iloc[62:] *= 0.8
    desk = Desk(cli, tmp_path, EWMA + "\nsizing = { limit = 0.03 }", backtest="warmup = 60")
    desk(prices[:61])
    out = desk.run(prices).out
    assert f"{prices.index[62]:%Y-%m-%d}: BREACH of the limit" in out and "3% on 1 of 3 days" in out.replace(
        "\n", " "
    )


def test_a_calendar_serves_up_to_its_last_day(at):
    import exchange_calendars

    last = exchange_calendars.exchange_calendar_xshg.XSHGExchangeCalendar.bound_max().date()
    at(f"{last} 12:00")
    day = max(last - datetime.timedelta(days=back) for back in range(3) if (last.weekday() - back) % 7 < 5)
    assert f"{Schedule(LiveSettings(calendar='XSHG'), 5).close_of(day):%H:%M}" == "07:00"
