"""The run folder appears whole or not at all, and an interrupted sweep resumes."""

import errno
import json

import pandas as pd
import pyarrow.parquet as pq
import pytest

from backtester import InputError, load_run, run_scenario
from backtester.report import run_page
from backtester.runs.execution import execute
from tests.examples import assert_same_tables, scenario, simulated, write

MODELLED = """
[[strategy]]
type = "var_constrained"
grid = 0.5
model = { volatility = "garch", innovations = "normal" }

[[strategy]]
type = "fixed"
"""
# It logs each run, and is interrupted while a file called "stop" exists.
INTERRUPTED = """
from pathlib import Path
from backtester import Decision, Strategy

HERE = Path(__file__).parent


class Share(Strategy):
    rebalance_every = 0

    def __init__(self, share):
        self.share = share

    def decide(self, view):
        if self.share == 6 and (HERE / "stop").exists():
            raise KeyboardInterrupt
        with (HERE / "log").open("a") as log:
            log.write(str(self.share))
        return Decision([self.share / 10, 0, 0])
"""
SWEEP = '[[strategy]]\ntype = "mine.py:Share"\nsweep = { share = [1, 2, 3, 4, 5, 6] }'


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def saved(tmp_path):
    file = scenario(tmp_path, MODELLED, backtest="warmup = 350")
    run_scenario(file, out=tmp_path / "out")
    return file, tmp_path / "out"


def test_the_folder_holds_what_the_run_gave(saved):
    file, out = saved
    assert_same_tables(load_run(out), run_scenario(file))
    assert len(load_run(out).fits) > 0
    pd.testing.assert_frame_equal(load_run(out).prices, simulated(), check_freq=False, check_index_type=False)
    assert pq.read_schema(out / "risk.parquet").names[:8] == (
        ["strategy", "date", "confidence", "var", "es", "realised", "violation", "pit"]
    )


def test_the_same_input_gives_the_same_bytes(saved):
    file, out = saved
    before = contents(out)
    run_scenario(file, out=out)
    assert contents(out) == before


def test_json_has_the_documented_fields(cli, saved):
    entry, plain = json.loads(cli("run", saved[0], "--out", saved[1], "--json").out)["strategies"]
    ledger = load_run(saved[1]).table("ledger", "var_constrained")
    assert entry["final_wealth"] == ledger.wealth.iloc[-1]
    assert entry["last_decision"]["date"] == f"{simulated().index[-1]:%Y-%m-%d}"
    assert entry["last_decision"]["borrow"] == ledger.borrow.iloc[-1]
    assert list(entry["last_decision"]["weights"]) == ["A", "B", "C"]
    assert [level["confidence"] for level in entry["coverage"]] == [0.95, 0.99]
    assert (plain["coverage"], plain["costs"], plain["failures"]) == ([], 0, 0)


def test_the_default_folder_is_named_after_the_file(cli, saved, monkeypatch):
    monkeypatch.chdir(saved[0].parent)
    assert cli("run", "scenario.toml").status == 0
    assert load_run("runs/scenario").info.name == "scenario"


def test_a_folder_that_is_not_a_runs_is_never_overwritten(cli, saved, tmp_path):
    for name in "thesis.txt", "run.json":
        mine = write(tmp_path / f"with {name}" / name, "{}")
        assert cli("run", saved[0], "--out", mine.parent).status == 2
        assert cli("run", saved[0], "--out", mine).status == 2
        assert contents(mine.parent) == {name: b"{}"}


def test_a_users_own_files_outlive_a_new_run(saved):
    file, out = saved
    write(out / "notes.txt", "mine")
    run_scenario(file, out=out)
    assert (out / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("trouble", "status"), [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "No space left on device"), 1)]
)
@pytest.mark.parametrize("step", ["write_tables", "write_report"])
def test_ctrl_c_or_a_full_disk_leaves_the_earlier_folder_whole(
    cli, saved, monkeypatch, trouble, status, step
):
    file, out = saved
    module = execute if step == "write_tables" else run_page
    before, real = contents(out), getattr(module, step)

    def failing(*arguments):
        real(*arguments)
        raise trouble

    monkeypatch.setattr(module, step, failing)
    done = cli("run", scenario(file.parent, MODELLED, backtest="warmup = 360"), "--out", out)
    assert (done.status, "Traceback" in done.err) == (status, False)
    assert contents(out) == before


@pytest.mark.parametrize("step", ["report.run_page.write_report", "report.run.panel.forecasts.var_chart"])
def test_a_fault_in_the_report_does_not_cost_the_results(cli, saved, tmp_path, monkeypatch, step):
    monkeypatch.setattr(f"backtester.{step}", lambda *_: 1 / 0)
    done = cli("run", saved[0], "--out", tmp_path / "new")
    assert (done.status, "the report could not be made" in done.err) == (1, True)
    assert_same_tables(load_run(tmp_path / "new"), load_run(saved[1]))


@pytest.mark.parametrize("step", [1, 5], ids=["days", "weeks"])
def test_the_panels_that_workers_draw_are_those_of_the_stored_tables(cli, tmp_path, step):
    rules = MODELLED + '[[strategy]]\nname = "<b>ruined</b>"\ntype = "fixed"\nborrow = 200\nmodel = {}\n'
    prices = simulated().set_axis(pd.bdate_range("2010-01-01", periods=step * len(simulated()))[::step])
    file, out = scenario(tmp_path, rules, prices=prices, backtest="warmup = 250"), tmp_path / "out"
    assert cli("run", file, "--out", out, "--jobs", 2).status == 0
    assert cli("report", out, "--out", tmp_path / "again.html").status == 0
    page = (out / "report.html").read_text(encoding="utf-8")
    assert page == (tmp_path / "again.html").read_text(encoding="utf-8")
    assert ("This strategy was ruined" in page, "<b>ruined" in page) == (True, False)


def test_a_swap_that_was_cut_short_loses_nothing(saved):
    file, out = saved
    write(out / "notes.txt", "mine")
    (out.parent / ".out.unfinished").mkdir()
    out.rename(out.parent / ".out.unfinished" / "old")
    run_scenario(file, out=out)
    assert (out / "notes.txt").read_text() == "mine"
    assert not (out.parent / ".out.unfinished").exists()


@pytest.mark.parametrize(
    ("change", "rerun"),
    [
        (lambda folder: None, "56"),
        (lambda folder: simulated(seed=2).to_csv(folder / "prices.csv"), "123456"),
        (lambda folder: scenario(folder, SWEEP, backtest="cost_bps = 1"), "123456"),
        (lambda folder: write(folder / "mine.py", INTERRUPTED.replace("/ 10", "/ 20")), "123456"),
    ],
    ids=["nothing", "data", "settings", "code"],
)
def test_an_interrupted_sweep_resumes_unless_something_changed(cli, tmp_path, change, rerun):
    write(tmp_path / "mine.py", INTERRUPTED)
    command = "run", scenario(tmp_path, SWEEP), "--out", tmp_path / "out", "--jobs", 1
    stop = write(tmp_path / "stop", "")
    assert cli(*command).status == 130
    assert not (tmp_path / "out").exists()
    stop.unlink()
    write(tmp_path / "log", "")
    change(tmp_path)
    assert cli(*command).status == 0
    assert (tmp_path / "log").read_text() == rerun
    assert_same_tables(load_run(tmp_path / "out"), run_scenario(command[1]))


def test_opening_a_folder_runs_no_code_of_the_users(cli, tmp_path):
    mine = write(tmp_path / "mine.py", INTERRUPTED)
    cli("run", scenario(tmp_path, SWEEP), "--out", tmp_path / "out")
    write(mine, "raise SystemExit(1)")
    assert load_run(tmp_path / "out").wealth.shape == (400, 6)


@pytest.mark.parametrize(
    ("name", "damage", "said"),
    [
        (
            "run.json",
            lambda raw: raw.replace(b'"format_version": ', b'"format_version": 9'),
            "newer release",
        ),
        ("run.json", lambda raw: raw[:200], "damaged"),
        ("ledger.parquet", lambda raw: raw[: len(raw) // 2], "ledger.parquet is damaged"),
        ("ledger.parquet", lambda raw: raw[:1500] + bytes(8) + raw[1508:], "ledger.parquet is damaged"),
    ],
)
def test_a_damaged_or_newer_folder_is_named(saved, name, damage, said):
    file = saved[1] / name
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(InputError, match=said):
        load_run(saved[1]).table("ledger")


def test_a_change_to_code_that_is_imported_late_from_a_subfolder_is_not_resumed(cli, tmp_path):
    write(tmp_path / "mine.py", f"{INTERRUPTED}\n\ndef later():\n    from library import signals\n")
    signals, stop = write(tmp_path / "library" / "signals.py", "LAG = 1"), write(tmp_path / "stop", "")
    command = "run", scenario(tmp_path, SWEEP), "--out", tmp_path / "out", "--jobs", 1
    assert cli(*command).status == 130
    assert "Resuming" in cli(*command).err
    write(signals, "LAG = 2")
    stop.unlink()
    assert "Resuming" not in cli(*command).err


def test_an_unknown_table_is_named_with_the_known_ones(tmp_path):
    with pytest.raises(InputError, match=r"no stored table 'prices'.*ledger"):
        run_scenario(scenario(tmp_path, '[[strategy]]\ntype = "fixed"')).table("prices")
