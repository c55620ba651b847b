"""Whatever happens to a worker or to the command, a sweep loses nothing and leaves nothing behind."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import time
import types

import pytest

from backtester import load_run, run_scenario
from backtester.runs.execution import cluster
from backtester.runs.execution.batches import PLAIN_BATCH
from backtester.runs.execution.scheduler import ATTEMPTS, Scheduler, WorkerDied
from tests.backtester.runs.test_jobs import dask, free_port
from tests.examples import assert_same_tables, scenario, simulated, write

# Each file beside the rule is an order to the strategy with that number.
RULE = """
import os
import time
from pathlib import Path

from backtester import Decision, Strategy

HERE = Path(__file__).parent


class Share(Strategy):
    rebalance_every = 0

    def __init__(self, number):
        self.number = number

    def decide(self, view):
        print("deciding")
        if (HERE / f"die once {self.number}").exists():
            (HERE / f"die once {self.number}").unlink()
            os._exit(9)
        if (HERE / f"die {self.number}").exists():
            os._exit(9)
        while (HERE / f"hang {self.number}").exists():
            (HERE / "hanging").touch()
            time.sleep(0.05)
        return Decision([self.number / 20, 0, 0])
"""
ONE_FOR_EACH_MODEL = "".join(
    f'[[strategy]]\nname = "s{number}"\ntype = "mine.py:Share"\nnumber = {number}\n'
    f'model = {{ volatility = "constant", innovations = "normal", window = {260 + number} }}\n'
    for number in range(1, 6)
)


@pytest.fixture
def sweep(tmp_path):
    write(tmp_path / "mine.py", RULE)
    return scenario(tmp_path, ONE_FOR_EACH_MODEL, backtest="warmup = 380")


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_killed_workers_strategy_is_tried_again(cli, sweep, tmp_path):
    run_scenario(sweep, out=tmp_path / "one", jobs=1)
    order = write(tmp_path / "die once 2", "")
    assert cli("run", sweep, "--jobs", 2, "--out", tmp_path / "two").status == 0
    assert not order.exists()
    for file in (tmp_path / "one").iterdir():
        assert (tmp_path / "two" / file.name).read_bytes() == file.read_bytes(), file.name


@pytest.mark.slow
def test_a_strategy_that_always_kills_its_worker_is_crashed_in_a_full_report(cli, sweep, tmp_path):
    expected, out = run_scenario(sweep, jobs=1), tmp_path / "out"
    write(tmp_path / "die 1", "")
    done = cli("run", sweep, "--jobs", 2, "--out", out)
    assert (done.status, "strategy 's1' crashed" in done.err) == (1, True)
    result = load_run(out)
    assert result.summary["status"].tolist() == ["crashed", *["finished"] * 4]
    assert result.wealth.iloc[:, 1:].equals(expected.wealth.iloc[:, 1:])
    assert "The process that ran it died" in (out / "report.html").read_text(encoding="utf-8")
    assert cli("report", out).status == 0


class Rehearsal:
    """A job and its pool, whose workers are threads that die of the strategies named."""

    helped = False
    setup = types.SimpleNamespace(rows=1)

    def __init__(self, fatal):
        self.fatal, self.alive, self.deaths = fatal, 0, 0

    def arrivals(self, waiting, slow):
        new, self.alive = [self] * (1 - self.alive), 1
        return new

    def start(self):
        return True

    def run(self, packed):
        names = [entry.name for batch in packed for entry in pickle.loads(batch)]
        if self.fatal(names, self.deaths):
            self.alive, self.deaths = 0, self.deaths + 1
            raise WorkerDied
        return lambda: ["finished"] * len(names)

    def lost(self, entry, attempts):
        return "crashed"


@pytest.mark.parametrize("size", [1, PLAIN_BATCH, 7, 100])
@pytest.mark.parametrize(
    ("fatal", "crashed"),
    [
        (lambda names, deaths: 13 in names or 14 in names, [13, 14]),
        (lambda names, deaths: 13 in names and deaths < ATTEMPTS - 1, []),
        (lambda names, deaths: len(names) > 2, []),
    ],
    ids=["two always kill", "bad luck", "too large for memory"],
)
def test_only_a_strategy_that_keeps_killing_workers_alone_is_blamed(size, fatal, crashed):
    entries = [types.SimpleNamespace(name=number, local=False) for number in range(100)]
    rehearsal, ends, days = Rehearsal(fatal), [], []
    scheduler = Scheduler(
        rehearsal, rehearsal, lambda entry, end: ends.append((entry.name, end)), days.append
    )
    scheduler.run([entries[start : start + size] for start in range(0, 100, size)])
    assert sorted(ends) == [(number, "crashed" if number in crashed else "finished") for number in range(100)]
    assert sum(days) == 100


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("name", [pytest.param("SIGTERM", marks=pytest.mark.slow), "SIGKILL"])
def test_workers_end_with_a_killed_command_and_the_sweep_resumes(cli, sweep, tmp_path, name):
    order, out = write(tmp_path / "hang 5", ""), tmp_path / "out"
    command = [sys.executable, "-m", "backtester", "run", sweep, "--jobs", "2", "--out", out]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            parts = tmp_path / ".out.unfinished" / "parts"
            until(lambda: (tmp_path / "hanging").exists() and len(list(parts.iterdir())) == 4)
            process.send_signal(getattr(signal, name))
            # The pipes close only when every process that holds them has ended.
            printed, _ = process.communicate(timeout=20)
        finally:
            order.unlink()
            process.kill()
    assert printed == b""
    assert "Resuming: " in cli("run", sweep, "--jobs", 1, "--out", out).err
    assert_same_tables(load_run(out), run_scenario(sweep, jobs=1))


@contextlib.contextmanager
def small_cluster(folder, *options):
    import distributed

    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with (
        dask(folder, "scheduler", "--port", str(port)),
        dask(folder, "worker", address, "--nthreads", "2", *options),
    ):
        with distributed.Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=90)
        yield address


@pytest.mark.slow
def test_on_a_cluster_only_the_strategy_that_kills_workers_is_crashed(cli, sweep, tmp_path):
    write(tmp_path / "die 1", "")
    with small_cluster(tmp_path) as address:
        assert cli("run", sweep, "--scheduler", address, "--out", tmp_path / "out").status == 1
    assert load_run(tmp_path / "out").summary["status"].tolist() == ["crashed", *["finished"] * 4]


def test_a_cluster_that_loses_every_worker_says_so_and_the_sweep_resumes(cli, sweep, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "QUIET_SECONDS", 0)
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 1)
    write(tmp_path / "die once 3", "")
    with small_cluster(tmp_path, "--no-nanny") as address:
        done = cli("run", sweep, "--scheduler", address, "--out", tmp_path / "out")
    assert done.status == 1
    assert "The cluster has no workers" in done.err
    assert "error: every worker has died" in done.err
    assert "Resuming: 2 of 5" in cli("run", sweep, "--jobs", 1, "--out", tmp_path / "out").err
    assert_same_tables(load_run(tmp_path / "out"), run_scenario(sweep, jobs=1))


READER = """
import functools
from pathlib import Path

import pandas as pd
from backtester import Decision, Strategy

HERE = Path(__file__).parent


@functools.cache
def read():
    return float(pd.read_csv(HERE / "signal.csv")["share"].iloc[0])

{on_import}

class Reads(Strategy):
    rebalance_every = 0

    def __init__(self, number):
        self.number = number
        {on_making}

    def decide(self, view):
        if self.number == 6 and (HERE / "stop").exists():
            raise KeyboardInterrupt
        return Decision([read(), 0, 0])
"""


@pytest.mark.parametrize("when", ["on_import", "on_making", "on_deciding"])
def test_a_sweep_starts_again_if_a_file_that_its_rule_reads_was_edited(cli, tmp_path, when, monkeypatch):
    write(tmp_path / "mine.py", READER.format_map({"on_import": "", "on_making": "", when: "read()"}))
    file = scenario(tmp_path, '[[strategy]]\ntype = "mine.py:Reads"\nsweep.number = [1, 2, 3, 4, 5, 6]')

    def as_a_new_process():
        monkeypatch.setattr("backtester.ground.user_code._loaded", {})
        return cli("run", file, "--out", tmp_path / "out", "--jobs", 1)

    write(tmp_path / "signal.csv", "share\n0.25\n")
    stop = write(tmp_path / "stop", "")
    assert as_a_new_process().status == 130
    unchanged = as_a_new_process().err
    assert "Resuming: 4 of 6" in unchanged
    assert "If it reads anything else that has changed" in unchanged

    stop.unlink()
    write(tmp_path / "signal.csv", "share\n1\n")
    assert "signal.csv, which changed" in as_a_new_process().err
    prices = simulated()["A"]
    final = load_run(tmp_path / "out").wealth.iloc[-1].tolist()
    assert final == pytest.approx([1000 * prices.iloc[-1] / prices.iloc[0]] * 6)
