"""One job, several, or a Dask cluster on this machine: the same output."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import threading

import pytest

from backtester import load_run, run_scenario
from backtester.runs.execution.pools import started_early
from tests.examples import assert_same_tables, scenario, write

# The first process other than the test's to run this rule dies, if a file called "fatal" exists.
# While "meet" exists, the test's own process waits until another has run something.
RULE = """
import os
import time
from pathlib import Path

import numpy as np
from backtester import Decision, Strategy
from backtester.models import NormalForecast, RiskModel
from neighbour import spread


class Diagonal(RiskModel):
    def fit(self, returns, previous):
        return spread(returns)

    def forecast(self, state):
        return NormalForecast(0 * state, np.diag(state**2))


class Calm(Strategy):
    def __init__(self, window, folder, parent):
        self.window, self.folder, self.parent, self.started = window, Path(folder), parent, False

    def decide(self, view):
        if not self.started:
            self.started = True
            self.sign_in()
        inverse = 1 / spread(view.returns[-self.window :]) + view.rng.random(3)
        return Decision(inverse / inverse.sum())

    def sign_in(self):
        if os.getpid() != self.parent:
            (self.folder / f"worker {os.getpid()}").touch()
            try:
                (self.folder / "fatal").unlink()
                os._exit(9)
            except FileNotFoundError:
                pass
        for _ in range(1200):
            if not (self.folder / "meet").exists() or any(self.folder.glob("worker *")):
                break
            time.sleep(0.05)
        else:
            (self.folder / "meet").unlink()
"""


@pytest.fixture
def sweep(tmp_path):
    write(tmp_path / "study" / "neighbour.py", "from kit.risk import spread")
    write(tmp_path / "study" / "kit" / "risk" / "__init__.py", "from .plain import spread")
    write(tmp_path / "study" / "kit" / "risk" / "plain.py", "def spread(r):\n    return r.std(axis=0)\n")
    write(tmp_path / "study" / "mine.py", RULE)
    tables = f"""
    [[strategy]]
    type = "var_constrained"
    grid = 0.2
    model = {{ innovations = "t", decay = 0.99 }}
    sweep = {{ confidence = [0.95, 0.99], "model.volatility" = ["constant", "garch"] }}

    [[strategy]]
    type = "fixed"
    model = {{ type = "mine.py:Diagonal", window = 100, calibrate = true }}

    [[strategy]]
    type = "mine.py:Calm"
    folder = {json.dumps(str(tmp_path))}
    parent = {os.getpid()}
    sweep = {{ window = {list(range(19, 31))} }}
    """
    yield scenario(tmp_path / "study", tables, backtest="warmup = 340")
    for name in ("neighbour", "kit", "kit.risk", "kit.risk.plain"):
        sys.modules.pop(name, None)
    sys.path.remove(str(tmp_path / "study"))


def test_two_jobs_write_the_same_folder_as_one_though_a_worker_dies(sweep, tmp_path):
    run_scenario(sweep, out=tmp_path / "one", jobs=1)
    assert not any(tmp_path.glob("worker *"))
    for name in "meet", "fatal":
        write(tmp_path / name, "")
    run_scenario(sweep, out=tmp_path / "two", jobs=2)
    assert any(tmp_path.glob("worker *"))
    assert not (tmp_path / "fatal").exists()
    for file in (tmp_path / "one").iterdir():
        assert (tmp_path / "two" / file.name).read_bytes() == file.read_bytes(), file.name


def test_one_strategys_grid_gives_the_same_on_any_number_of_threads(tmp_path):
    file = scenario(tmp_path, '[[strategy]]\ntype = "var_constrained"\ngrid = 0.05', backtest="warmup = 370")
    assert_same_tables(run_scenario(file, jobs=1), run_scenario(file, jobs=3))


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


@contextlib.contextmanager
def dask(folder, *arguments):
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with (folder / f"{arguments[0]}.log").open("a") as log:
        command = [sys.executable, "-m", "dask", *arguments, *local]
        process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_local_result(cli, sweep, tmp_path):
    import distributed

    expected, port = run_scenario(sweep, jobs=1), free_port()
    address = f"tcp://127.0.0.1:{port}"
    worker = "worker", address, "--nthreads", "1", "--no-nanny"
    with (
        dask(tmp_path, "scheduler", "--port", str(port)),
        dask(tmp_path, *worker) as one,
        dask(tmp_path, *worker) as two,
    ):
        with distributed.Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        write(tmp_path / "fatal", "")
        done = cli("run", sweep, "--scheduler", address, "--out", tmp_path / "out")
        assert done.status == 0, done.err
        assert {one.poll(), two.poll()} == {None, 9}
    assert_same_tables(load_run(tmp_path / "out"), expected)


def test_an_unreachable_scheduler_is_named(cli, sweep, tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    done = cli("run", sweep, "--scheduler", address, "--out", tmp_path / "out")
    assert done.status == 2
    assert f"no Dask scheduler answers at {address}" in done.err


def test_workers_that_start_before_the_scenario_is_read_leave_nothing_behind(cli, tmp_path):
    """A thread that is still tidying up as Python ends puts a warning of leaks under the error."""
    before = set(threading.enumerate())
    for _ in range(10):
        done = cli("run", tmp_path / "missing.toml", "--jobs", 2)
        assert (done.status, done.err.count("\n")) == (2, 1)
        assert (set(threading.enumerate()) - before, started_early()) == (set(), False)
