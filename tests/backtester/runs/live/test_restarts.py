"""A live account equals the backtest, however often and however roughly it is stopped."""

import contextlib
import json
import os
import signal
import sqlite3
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from backtester import InputError, load_run, run_scenario
from backtester.runs.storage.folder import FolderStore
from tests.backtester.runs.live.accounts import OWN, WARMUP, WITH_STATE, once, real_prices, study
from tests.examples import assert_same_tables, write

LIMITED = '[[strategy]]\ntype = "var_constrained"\n'
STRATEGIES = {
    "portfolio": LIMITED + "grid = 0.25\nmodel = { volatility = 'aparch', decay = 0.994, refit_every = 4 }\n",
    "searched": LIMITED + "model = { innovations = 't', refit_every = 4 }\n",
    "joint": LIMITED + "model = { type = 'joint', correlation = 'dcc', refit_every = 4 }\n",
    "no likelihood": LIMITED
    + "model = { type = 'joint', distribution = 'historical', window = 200, refit_every = 2 }\n",
    "factor": LIMITED + "model = { type = 'factor', factors = ['SP500'], refit_every = 4 }\n",
    "own": OWN + "sweep = { 'backtest.execution' = ['close', 'next_close'] }\n",
}


@pytest.mark.parametrize("kind", STRATEGIES)
def test_day_by_day_with_restarts_equals_the_backtest(cli, tmp_path, kind):
    prices = real_prices(14)
    prices.iloc[WARMUP + 5, 1] = np.nan
    for days in (1, 2, 3, 3, 6, 7, 8, 14):
        file = study(tmp_path, STRATEGIES[kind], prices[: WARMUP + days])
        assert once(cli, file)["date"] == f"{prices.index[WARMUP + days - 1]:%Y-%m-%d}"
    expected = run_scenario(file)
    assert expected.ledger.turnover.sum() > 0
    assert_same_tables(load_run(tmp_path / "account"), expected)
    assert_same_tables(FolderStore(tmp_path / "account").result(), expected)


def test_a_checkpoint_holds_nothing_that_is_only_good_in_the_process_that_wrote_it(cli, tmp_path, no_page):
    """A kernel's address is such a thing, and a restart within one process cannot show it."""
    held = '[[strategy]]\ntype = "fixed"\nmodel = {}\n'
    rules = [*STRATEGIES.values(), held, held + "sizing = { limit = 0.02 }\n"]
    named = "".join(rule.replace("]]\n", f"]]\nname = 'rule {n}'\n", 1) for n, rule in enumerate(rules))
    prices, account = real_prices(8), tmp_path / "account"
    once(cli, study(tmp_path, named, prices[:-6], "var_horizons = [1, 3]"))
    file = study(tmp_path, named, prices, "var_horizons = [1, 3]")
    counting = (
        "import sys; from backtester.cli import main; from backtester.engine.loop import Loop; "
        "step = Loop.step; Loop.step = lambda *given: print('a bar', file=sys.stderr) or step(*given); "
        "sys.exit(main())"
    )
    command = [sys.executable, "-c", counting, "live", file, "--out", account, "--once"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.count("a bar\n")) == (0, 6), done.stderr
    assert_same_tables(load_run(account), run_scenario(file))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM] if os.name == "posix" else [None])
def test_a_running_account_follows_its_file_can_be_read_and_stops_cleanly(cli, tmp_path, stop):
    prices, account = real_prices(6), tmp_path / "account"
    file = study(tmp_path, OWN, prices[:-1])
    command = [sys.executable, "-m", "backtester", "live", file, "--out", account, "--json"]
    # A test runner in the background hands down an ignored Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    child = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    signal.signal(signal.SIGINT, before)
    with child, contextlib.ExitStack() as stack:
        stack.callback(child.kill)
        assert json.loads(child.stdout.readline())["date"] == f"{prices.index[-2]:%Y-%m-%d}"
        second = cli("live", file, "--out", account, "--once")
        assert (second.status, "another process" in second.err) == (2, True)
        for reading in ("report", "compare", "export"):
            assert cli(reading, account).status == 0
        with (tmp_path / "prices.csv").open("a") as growing:
            growing.write(prices[-1:].to_csv(header=False, lineterminator="\n"))
        assert json.loads(child.stdout.readline())["date"] == f"{prices.index[-1]:%Y-%m-%d}"
        if stop:
            child.send_signal(stop)
            assert (child.wait(60), "Traceback" in child.stderr.read()) == (0, False)
    assert_same_tables(load_run(account), run_scenario(file))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("cost_bps = 5", "cost_bps = 6", "[backtest] cost_bps was 5.0 and is 6.0"),
        ('"ewma"', '"garch"', 'model.volatility was "ewma" and is "garch"'),
        (', "XOM"', "", "[data] assets was"),
        ("[[strategy]]", '[[strategy]]\ntype = "fixed"\n[[strategy]]', "the list of strategies"),
    ],
)
def test_a_changed_scenario_is_refused_with_what_changed(cli, tmp_path, old, new, said):
    file = study(tmp_path, OWN, real_prices(3))
    once(cli, file)
    journal = (tmp_path / "account" / "journal.sqlite").read_bytes()
    write(file, file.read_text().replace(old, new))
    done = cli("live", file, "--out", tmp_path / "account", "--once")
    assert (done.status, said in done.err) == (2, True), done.err
    assert (tmp_path / "account" / "journal.sqlite").read_bytes() == journal


def test_a_source_that_moved_grew_and_dropped_its_oldest_days_is_no_change(cli, tmp_path):
    prices = real_prices(8)
    file = study(tmp_path, OWN, prices[:-4])
    once(cli, file)
    prices[-30:].assign(NEW=1.0).iloc[:, ::-1].to_parquet(tmp_path / "moved.parquet")
    write(file, "# a comment\n" + file.read_text().replace("cost_bps = 5", "cost_bps = 5.0\nwealth = 1000"))
    once(cli, file, "--data", tmp_path / "moved.parquet")
    assert_same_tables(load_run(tmp_path / "account"), run_scenario(file, data=prices))


def test_changed_code_never_rewrites_a_past_decision(cli, tmp_path):
    prices = real_prices(8)
    file = study(tmp_path, OWN, prices[:-3])
    once(cli, file)
    before = load_run(tmp_path / "account")
    prices.to_csv(tmp_path / "prices.csv")
    write(tmp_path / "mine.py", WITH_STATE.replace("borrow=0.2", "borrow=0.0"))
    (entry,) = once(cli, file)["strategies"]
    after = load_run(tmp_path / "account")
    pd.testing.assert_frame_equal(after.ledger[:5], before.ledger, check_exact=True)
    assert entry["borrow"] == approx(0)
    assert any("recorded decisions stand" in event["message"] for event in entry["events"])
    (tmp_path / "account" / "checkpoint.bin").unlink()
    real_prices(9).to_csv(tmp_path / "prices.csv")
    assert once(cli, file)["strategies"][0]["events"] == []


def test_a_crashed_strategy_catches_up_once_it_is_mended(cli, tmp_path):
    file = study(tmp_path, OWN + '[[strategy]]\ntype = "fixed"', real_prices(8))
    write(tmp_path / "mine.py", WITH_STATE.replace("return None", "raise ValueError('Wednesday')"))
    done = cli("live", file, "--out", tmp_path / "account", "--once")
    assert (done.status, "ValueError: Wednesday" in done.err) == (1, True)
    assert load_run(tmp_path / "account").wealth["fixed"].notna().sum() == 8
    write(tmp_path / "mine.py", WITH_STATE)
    once(cli, file)
    assert_same_tables(load_run(tmp_path / "account"), run_scenario(file), ["ledger", "weights"])


def test_start_opens_a_new_account_on_a_later_day(cli, tmp_path):
    prices = real_prices(8)
    file = study(tmp_path, '[[strategy]]\ntype = "fixed"', prices)
    (entry,) = once(cli, file, "--start", "today")["strategies"]
    assert load_run(tmp_path / "account").wealth.index.tolist() == [prices.index[-1]]
    each = 1000 / 1.0005 / 3
    assert [position["trade"] for position in entry["positions"]] == approx([each] * 3)
    assert [position["trade_units"] for position in entry["positions"]] == approx(
        each / prices.to_numpy()[-1, :3]
    )
    assert cli("live", file, "--out", tmp_path / "account", "--once", "--start", "2020-02-14").status == 2


def test_a_run_and_an_account_never_replace_each_other(cli, tmp_path):
    file = study(tmp_path, OWN, real_prices(3))
    once(cli, file)
    assert cli("run", file, "--out", tmp_path / "run").status == 0
    assert cli("run", file, "--out", tmp_path / "account").status == 2
    assert cli("live", file, "--out", tmp_path / "run", "--once").status == 2


def test_a_newer_or_damaged_journal_is_named(cli, tmp_path):
    once(cli, study(tmp_path, OWN, real_prices(3)))
    journal = tmp_path / "account" / "journal.sqlite"
    with contextlib.closing(sqlite3.connect(journal)) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="newer release"):
        load_run(journal.parent)
    journal.write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match="is damaged"):
        load_run(journal.parent)


def test_a_source_that_ends_before_the_account_is_stuck(cli, tmp_path):
    prices = real_prices(10)
    file = study(
        tmp_path,
        '[[strategy]]\ntype = "fixed"',
        prices.rename({prices.index[-1]: pd.Timestamp("2021-03-01")}),
    )
    once(cli, file)
    prices.to_csv(tmp_path / "prices.csv")
    assert "before the account's last day, 2021-03-01" in once(cli, file, status=4)["waiting"]
