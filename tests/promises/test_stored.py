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


@pytest.mark.parametrize("folder", ["run", "account"])
def test_its_trades_add_up_to_what_was_stored(kept, folder):
    result, version = (
        load_run(kept / folder),
        json.loads((kept / "run" / "run.json").read_bytes())["format_version"],
    )
    trades, keys = result.trades, ["strategy", "date", "asset"]
    assert trades.reason.isna().tolist() == [version < 3] * len(trades)
    stored = pd.read_parquet(kept / "run" / "weights.parquet").set_index(keys).trade
    assert trades.groupby(keys).value.sum().to_dict() == pytest.approx(stored[stored != 0].to_dict())
    assert trades.cost.sum() == pytest.approx(result.ledger.cost.sum())
    closes = result.prices.ffill().stack()
    assert trades.price.tolist() == pytest.approx(
        closes[list(zip(trades.date, trades.asset, strict=True))].tolist()
    )


def test_the_account_continues_and_keeps_its_past(cli, kept):
    before = load_run(kept / "account")
    version = json.loads((kept / "run" / "run.json").read_text(encoding="utf-8"))["format_version"]
    done = cli(*(command := ("live", kept / "scenario.toml", "--out", kept / "account", "--once", "--json")))
    assert done.status == 0, done.err
    after = load_run(kept / "account")
    assert len(after.wealth) == len(before.wealth) + 10
    assert json.loads(done.out)["strategies"][0]["tomorrow"]
    for name in ("ledger", "weights", "risk"):
        past = after.table(name)[after.table(name).date <= before.wealth.index[-1]].reset_index(drop=True)
        pd.testing.assert_frame_equal(past, before.table(name), check_exact=True)
    # Formats 1 and 2 closed C after five bars without a price, and it is now kept for three weeks.
    told = [
        event["message"]
        for event in json.loads(done.out)["strategies"][-1]["events"]
        if event["kind"] == "revision"
    ]
    assert len(told) == (version < 3)
    if told:
        # 0.1 also gave a shut asset's weight to the others.
        day, change = (
            ("03", "the strategy decides otherwise") if version == 1 else ("10", "the holding of C was 0.00")
        )
        assert f"first on 2015-08-{day}: {change}" in told[0]
        assert told[0].endswith(f"unless you give --redo-from 2015-08-{day}.")
        assert cli(*command, "--redo-from", f"{before.wealth.index[0]:%Y-%m-%d}").status == 0
    expected = run_scenario(kept / "scenario.toml").wealth
    pd.testing.assert_frame_equal(load_run(kept / "account").wealth, expected, rtol=1e-3)
    with contextlib.closing(sqlite3.connect(kept / "account" / "journal.sqlite")) as journal:
        assert journal.execute("PRAGMA user_version").fetchone() == (JOURNAL_VERSION,)


@pytest.mark.parametrize("version", [2, 3])
def test_an_account_with_a_correction_and_a_deposit_continues(cli, tmp_path, version):
    kept = shutil.copytree(STORED / f"version_{version}", tmp_path / "kept")
    before = pd.read_parquet(kept / "corrected" / "ledger.parquet")
    done = cli("live", kept / "scenario.toml", "--out", kept / "corrected", "--once")
    assert done.status == 0, done.err
    after = load_run(kept / "corrected")
    past = after.ledger[after.ledger.date <= before.date.max()].reset_index(drop=True)
    pd.testing.assert_frame_equal(past, before, check_exact=True)
    assert len(after.ledger) == len(before) + 2 * 10
    assert after.deposits.amount.tolist() == [500, 500]
    assert after.events.kind.tolist().count("correction") == 2
