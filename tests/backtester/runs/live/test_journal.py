"""A damaged journal is called so, another program may read it, and an older one is migrated."""

import contextlib
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest

from backtester import load_run
from backtester.engine.records import Records
from backtester.runs.live import database
from backtester.runs.live.journal import JOURNAL_VERSION, Journal
from backtester.runs.live.migration import migrate
from tests.backtester.runs.live.accounts import OWN, once, real_prices, study
from tests.examples import assert_same_tables

pytestmark = pytest.mark.usefixtures("no_page")
VERSION_1 = Path(__file__).parents[3] / "promises" / "stored" / "version_1"


def connected(folder):
    return contextlib.closing(sqlite3.connect(folder / "account" / "journal.sqlite", isolation_level=None))


def contents(folder):
    return {
        file: file.read_bytes() for file in folder.rglob("*") if file.is_file() and file.suffix != ".lock"
    }


@pytest.mark.parametrize("kept", [0, 50, 4096, -4096, -100, -1])
def test_an_emptied_or_cut_journal_is_refused_and_the_tables_are_left_alone(cli, tmp_path, kept):
    file, journal = study(tmp_path, OWN, real_prices(3)), tmp_path / "account" / "journal.sqlite"
    once(cli, file)
    journal.write_bytes(journal.read_bytes()[:kept])
    before = contents(journal.parent)
    for done in cli("live", file, "--out", journal.parent, "--once"), cli("report", journal.parent):
        assert (done.status, "is damaged" in done.err) == (2, True), done.err
    assert contents(journal.parent) == before


@pytest.mark.parametrize(
    "edit",
    [
        "UPDATE days SET ledger = (SELECT ledger FROM days WHERE row = 0) WHERE row = 1",
        "DELETE FROM days WHERE row = 2",
        "UPDATE bars SET date = '2019-01-31' WHERE day = 0",
        "UPDATE account SET value = '259' WHERE key = 'first_day'",
        "PRAGMA user_version = 1; DELETE FROM days WHERE row = 2",
    ],
)
def test_a_change_that_sqlite_finds_sound_is_noticed(cli, tmp_path, edit):
    once(cli, study(tmp_path, OWN, real_prices(3)))
    with connected(tmp_path) as other:
        other.executescript(edit)
    assert "is damaged (the checksum of" in cli("report", tmp_path / "account").err


@pytest.mark.parametrize("version", [1, 2])
def test_a_journal_that_passes_for_an_older_one_is_not_migrated_again(cli, tmp_path, version):
    once(cli, file := study(tmp_path, OWN, real_prices(3)))
    with connected(tmp_path) as other:
        other.execute(f"PRAGMA user_version = {version}")
    done = cli("live", file, "--out", tmp_path / "account", "--once")
    assert (done.status, "is damaged" in done.err) == (2, True)


def test_the_account_goes_on_while_another_program_holds_a_select_open(cli, tmp_path):
    prices = real_prices(5)
    once(cli, study(tmp_path, OWN, prices[:-2]))
    with connected(tmp_path) as other:
        other.execute("CREATE VIEW mine AS SELECT date FROM bars")
        reading = other.execute("SELECT * FROM mine")
        reading.fetchone()
        assert once(cli, study(tmp_path, OWN, prices))["date"] == f"{prices.index[-1]:%Y-%m-%d}"
        assert len(reading.fetchall()) == len(prices) - 3
    assert len(load_run(tmp_path / "account").wealth) == 5


def test_a_program_that_is_writing_is_named(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(database, "BUSY_SECONDS", 0.01)
    once(cli, study(tmp_path, OWN, real_prices(3)))
    with connected(tmp_path) as other:
        other.execute("BEGIN IMMEDIATE")
        done = cli("live", study(tmp_path, OWN, real_prices(4)), "--out", tmp_path / "account", "--once")
    assert "another program has locked" in done.err


def test_a_migration_keeps_every_cell(tmp_path):
    def cells():
        with connected(tmp_path) as other:
            return [
                other.execute(f"SELECT {', '.join(names)} FROM {table}").fetchall() for table, names in old
            ]

    shutil.copytree(VERSION_1 / "account", tmp_path / "account")
    with connected(tmp_path) as other:
        old = [
            (table, [row[1] for row in other.execute(f"PRAGMA table_info({table})") if row[1] != "open"])
            for table in ("bars", "days", "fits", "events")
        ]
    before, result = cells(), load_run(tmp_path / "account")
    with contextlib.closing(Journal(tmp_path / "account")) as journal:
        migrate(journal, journal.read())
    with connected(tmp_path) as other:
        assert other.execute("PRAGMA user_version").fetchone() == (JOURNAL_VERSION,)
    assert cells() == before
    assert_same_tables(
        load_run(tmp_path / "account"), result, ("ledger", "weights", "risk", "fits", "trades")
    )


def test_damage_to_a_journal_of_format_1_is_not_given_a_checksum(cli, tmp_path):
    shutil.copytree(VERSION_1 / "account", tmp_path / "account")
    with connected(tmp_path) as other:
        other.execute("UPDATE days SET ledger = (SELECT ledger FROM days WHERE row = 0) WHERE row = 5")
    before = contents(tmp_path)
    done = cli("live", VERSION_1 / "scenario.toml", "--out", tmp_path / "account", "--once")
    assert (done.status, "is damaged (it disagrees with ledger.parquet)" in done.err) == (2, True)
    assert contents(tmp_path) == before


def test_an_array_that_older_days_lack_reads_as_nan(cli, tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(Records, "ARRAYS", tuple(name for name in Records.ARRAYS if name != "exposure"))
        earlier.setattr("backtester.runs.live.folder.publish", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            once(cli, study(tmp_path, OWN, real_prices(3)))
    assert load_run(tmp_path / "account").weights.exposure.isna().all()
    once(cli, study(tmp_path, OWN, real_prices(4)))
    assert np.isnan(load_run(tmp_path / "account").weights.exposure).tolist() == [True] * 9 + [False] * 3


def test_a_journal_from_an_older_copy_catches_up_with_a_warning(cli, tmp_path):
    journal = tmp_path / "account" / "journal.sqlite"
    once(cli, study(tmp_path, OWN, real_prices(3)))
    copy = journal.read_bytes()
    once(cli, file := study(tmp_path, OWN, real_prices(5)))
    journal.write_bytes(copy)
    done = cli("live", file, "--out", journal.parent, "--once")
    assert (done.status, "as an older copy would" in done.err) == (0, True)
    assert len(load_run(journal.parent).wealth) == 5
