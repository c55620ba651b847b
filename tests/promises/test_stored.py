"""What a release stored opens, whole, in every later one. The files in stored/ are never rewritten."""

import contextlib
import json
import shutil
import sqlite3
from pathlib import Path

import pandas as pd
import pytest

from backtester import load_run, run_scenario
from backtester.runs.live.journal import JOURNAL_VERSION
from backtester.runs.storage.manifest import FORMAT_VERSION

STORED = Path(__file__).with_name("stored")
ALWAYS_FILLED = ("ledger", "weights", "risk", "fits", "events")


@pytest.fixture(params=sorted(path.name for path in STORED.iterdir()))
def kept(request, tmp_path):
    """A scenario with its prices, and a run folder and an account that end ten bars before them."""
    return shutil.copytree(STORED / request.param, tmp_path / "kept")


def test_todays_format_has_its_fixtures():
    assert (STORED / f"version_{max(FORMAT_VERSION, JOURNAL_VERSION)}").is_dir()


@pytest.mark.parametrize("folder", ["run", "account"])
def test_every_stored_row_is_read(kept, folder):
    result = load_run(kept / folder)
    for name in {file.stem for file in (kept / "run").glob("*.parquet")} - {"prices"}:
        written = pd.read_parquet(kept / "run" / f"{name}.parquet")
        assert len(written) or name not in ALWAYS_FILLED
        if written.empty:
            continue
        pd.testing.assert_frame_equal(result.table(name)[written.columns], written, check_exact=True)


@pytest.mark.parametrize("folder", ["run", "account"])
@pytest.mark.parametrize("command", ["report", "compare", "export"])
def test_the_commands_read_it(cli, kept, folder, command):
    assert cli(command, kept / folder).status == 0


def test_the_account_continues_and_keeps_its_past(cli, kept):
    before = load_run(kept / "account")
    done = cli("live", kept / "scenario.toml", "--out", kept / "account", "--once", "--json")
    assert done.status == 0, done.err
    after = load_run(kept / "account")
    assert len(after.wealth) == len(before.wealth) + 10
    assert json.loads(done.out)["strategies"][0]["tomorrow"]
    for name in ("ledger", "weights", "risk"):
        past = after.table(name)[after.table(name).date <= before.wealth.index[-1]].reset_index(drop=True)
        pd.testing.assert_frame_equal(past, before.table(name), check_exact=True)
    pd.testing.assert_frame_equal(after.wealth, run_scenario(kept / "scenario.toml").wealth, rtol=1e-3)
    with contextlib.closing(sqlite3.connect(kept / "account" / "journal.sqlite")) as journal:
        assert journal.execute("PRAGMA user_version").fetchone() == (JOURNAL_VERSION,)


def test_an_account_with_a_correction_and_a_deposit_continues(cli, tmp_path):
    kept = shutil.copytree(STORED / "version_2", tmp_path / "kept")
    before = pd.read_parquet(kept / "corrected" / "ledger.parquet")
    done = cli("live", kept / "scenario.toml", "--out", kept / "corrected", "--once")
    assert done.status == 0, done.err
    after = load_run(kept / "corrected")
    past = after.ledger[after.ledger.date <= before.date.max()].reset_index(drop=True)
    pd.testing.assert_frame_equal(past, before, check_exact=True)
    assert len(after.ledger) == len(before) + 2 * 10
    assert after.deposits.amount.tolist() == [500, 500]
    assert after.events.kind.tolist().count("correction") == 2
