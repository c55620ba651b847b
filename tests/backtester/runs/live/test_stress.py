"""Kills at random moments, and random damage to the journal."""

import os
import shutil
import signal
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from backtester import InputError, load_run
from backtester.cli import main
from backtester.runs.live import runner
from backtester.runs.storage.columns import SCHEMAS
from tests.backtester.runs.live.accounts import OWN, real_prices, study

VERSION_1 = Path(__file__).parents[3] / "promises" / "stored" / "version_1"


@pytest.fixture(autouse=True)
def only_the_journals_work(monkeypatch, no_page):
    """The page and its statistics would take most of the time, and so draw most of the kills."""
    monkeypatch.setattr(runner, "COMMIT_SECONDS", 0.002)
    monkeypatch.setattr(
        "backtester.runs.live.briefing.digest",
        lambda run: {
            "strategies": [
                {"name": s.name, "settings": s.settings, "limit": None} for s in run.info.strategies
            ]
        },
    )


def rows_in(account):
    """Every table of every strategy, or None if no day is recorded."""
    try:
        run = load_run(account)
    except InputError as error:
        if "no recorded day" in str(error) or "not a run folder" in str(error):
            return None
        raise
    return {(table, s.name): run._store.rows(table, s.name) for table in SCHEMAS for s in run.info.strategies}


def starts(rows, whole):
    """Whether `rows` are the whole's first days, each with all that belongs to it."""
    last = max(table["date"][-1].as_py() for (name, _), table in rows.items() if name == "ledger")
    return all(
        rows[key] == table.filter(table["date"].to_numpy() <= np.datetime64(last))
        for key, table in whole.items()
    )


def days_in(rows):
    return 0 if rows is None else len(next(iter(rows.values())))


class Job:
    """A command, the account that it starts from, and what it leaves if nothing stops it."""

    def __init__(self, account, opened, scenario, *flags):
        self.account, self.opened, self.all_or_nothing = account, opened, bool(flags)
        self.command = [
            str(each) for each in ("live", scenario, "--out", account, "--once", "--json", *flags)
        ]
        for _ in range(2):  # the first warms up
            self.reset()
            self.before, started = rows_in(account), time.perf_counter()
            assert main(self.command) == 0
        self.seconds, self.after = time.perf_counter() - started, rows_in(account)

    def reset(self):
        shutil.rmtree(self.account, ignore_errors=True)
        if self.opened is not None:
            shutil.copytree(self.opened, self.account)

    def killed_after(self, seconds):
        """False if it had ended by then."""
        if not (child := os.fork()):
            status = 99
            try:
                status = main(self.command)
            finally:
                os._exit(status)
        time.sleep(seconds)
        os.kill(child, signal.SIGKILL)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, -signal.SIGKILL)
        return bool(status)


def opened_on(folder, prices):
    file = study(folder, OWN + '[[strategy]]\ntype = "fixed"', prices)
    assert main(["live", str(file), "--out", str(folder / "opened"), "--once", "--json"]) == 0
    return folder / "opened"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("kills", [2, pytest.param(250, marks=pytest.mark.slow)])
@pytest.mark.parametrize("during", ["an opening", "a catch-up", "a correction", "a migration"])
def test_no_day_is_lost_doubled_or_changed_by_a_kill(tmp_path, during, kills):
    prices, account, rng = real_prices(60), tmp_path / "account", np.random.default_rng(kills)
    wrong = prices[:-10].copy()
    wrong.iloc[-20, 0] *= 1.2
    opened = opened_on(tmp_path, wrong if during == "a correction" else prices[:-50])
    prices.to_csv(tmp_path / "prices.csv")
    file, redo = tmp_path / "scenario.toml", ("--redo-from", f"{wrong.index[-20]:%Y-%m-%d}")
    job = Job(
        account,
        *{
            "an opening": (None, file),
            "a catch-up": (opened, file),
            "a correction": (opened, file, *redo, "--deposit", 500),
            "a migration": (VERSION_1 / "account", VERSION_1 / "scenario.toml"),
        }[during],
    )
    seen = Counter()
    while seen.total() < kills:
        job.reset()
        days = days_in(job.before)
        for _ in range(min(5, kills - seen.total())):  # so that recoveries are killed too
            killed, rows = job.killed_after(rng.uniform(0, 1.2 * job.seconds)), rows_in(account)
            assert days_in(rows) >= days
            assert rows in (job.before, job.after) or (not job.all_or_nothing and starts(rows, job.after))
            days = days_in(rows)
            seen["before" if rows == job.before else "after" if rows == job.after else "between"] += killed
            if rows == job.after:
                break
        # A correction that took effect is not asked for again.
        assert main(job.command[:6] if rows == job.after else job.command) == 0
        assert rows_in(account) == job.after
    assert kills < 100 or min(seen["before"], seen["after"]) >= 5, seen


@pytest.mark.parametrize("trials", [10, pytest.param(1000, marks=pytest.mark.slow)])
def test_a_flipped_bit_or_a_lost_end_is_noticed_or_harmless(tmp_path, capsys, trials):
    prices, rng = real_prices(60), np.random.default_rng(trials)
    opened = opened_on(tmp_path, prices[:-1])
    prices.to_csv(tmp_path / "prices.csv")
    job, whole = (
        Job(tmp_path / "account", opened, tmp_path / "scenario.toml"),
        (opened / "journal.sqlite").read_bytes(),
    )
    noticed = 0
    for trial in range(trials):
        content = bytearray(whole)
        if trial % 5 == 0:
            del content[-int(len(whole) ** rng.random()) :]
        else:  # SQLite's header and the tables' definitions are small, and get more than their share
            end = (len(whole), len(whole), 4096, 100)[trial % 5 - 1]
            content[rng.integers(end)] ^= 1 << rng.integers(8)
        job.reset()
        (job.account / "journal.sqlite").write_bytes(content)
        capsys.readouterr()
        if status := main(job.command):
            said = capsys.readouterr().err
            assert (status, "is damaged" in said) == (2, True), (trial, said)
            assert (job.account / "ledger.parquet").read_bytes() == (opened / "ledger.parquet").read_bytes()
            noticed += 1
        else:
            assert rows_in(job.account) == job.after, trial
    assert trials / 5 < noticed < trials
