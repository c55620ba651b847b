"""`init`, `list` and the help."""

import json
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest

from backtester.cli import COMMANDS
from tests.examples import simulated, write


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_init_writes_a_scenario_that_runs(cli):
    assert cli("init").status == 0
    done = cli("run", "scenario.toml", "--json", "--strict")
    assert (done.status, len(json.loads(done.out)["strategies"])) == (0, 3)


@pytest.mark.parametrize(
    ("days", "assets", "spacing"),
    [(2, 1, "B"), (300, 1, "D"), (300, 6, "W-FRI"), (60, 2, "BME"), (220, 40, "B")],
)
def test_init_fits_the_scenario_to_a_users_file(cli, tmp_path, days, assets, spacing):
    prices = simulated(days, assets).set_axis(
        pd.date_range("2015-01-05", periods=days, freq=spacing, name="date")
    )
    prices.rename(columns={"A": 'Zürich "A"'}).to_csv("my prices.csv")
    assert cli("init", "studies/first.toml", "--data", "my prices.csv").status == 0
    done = cli("run", "studies/first.toml", "--json")
    assert (done.status, "periods_per_year" in done.err) == (0, False), done.err
    assert all(
        len(entry["last_decision"]["weights"]) == assets for entry in json.loads(done.out)["strategies"]
    )


def test_init_overwrites_nothing_and_writes_nothing_for_a_bad_source(cli, tmp_path):
    mine = write(tmp_path / "scenario.toml", "mine")
    assert (cli("init").status, mine.read_text()) == (2, "mine")
    assert cli("init", "other.toml", "--data", "absent.csv").status == 2
    assert not (tmp_path / "other.toml").exists()


def test_list_shows_rules_models_feeds_and_samples_with_their_keys(cli):
    out = cli("list").out
    for words in (
        "var_constrained:",
        "max_leverage = 4.0",
        "factors (required)",
        "tiingo:",
        "sample:us_stocks",
    ):
        assert words in out
    assert max(map(len, out.splitlines())) <= 80
    assert "ngarch" in cli("list", "portfolio").out
    assert "Did you mean 'min_risk'" in cli("list", "minrisk").err


@pytest.mark.parametrize("command", COMMANDS)
def test_every_commands_help_has_an_example(cli, command):
    assert f"backtester {command}" in cli(command, "--help").out.partition("Example")[2]


def test_the_version_is_the_installed_one(cli):
    assert cli("--version").out.split() == ["tailrisk-backtester", version("tailrisk-backtester")]


def test_init_takes_log_returns_by_its_own_advice_and_keeps_the_readers_options(cli, tmp_path):
    write(
        tmp_path / "r.csv",
        "date,log_ret\n01/02/21,-0.1\n02/02/21,-0.2\n03/02/21,x\n04/02/21,-0.05\n05/02/21,0.3\n",
    )
    options = "init", "a/s.toml", "--data", "r.csv", "--day-first", "--missing", "x"
    assert "--kind log_return" in cli(*options).err
    assert cli(*options, "--kind", "log_return").status == 0
    held = json.loads(cli("run", "a/s.toml", "--json").out)["strategies"][0]
    assert held["final_wealth"] == pytest.approx(1000 / 1.0005 * np.exp(-0.05))


def test_init_shows_warnings_and_starts_when_every_market_is_open(cli, tmp_path):
    prices = simulated(60, 2)
    prices.iloc[0, 0] = np.nan
    prices.iloc[30:, 1] /= 2
    prices.to_csv("p.csv")
    assert "warning: B goes from" in cli("init", "--data", "p.csv").err
    assert "here on 2015-01-06" in (tmp_path / "scenario.toml").read_text()
