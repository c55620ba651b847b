"""`init`, `list` and the help."""

import json
from importlib.metadata import version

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
