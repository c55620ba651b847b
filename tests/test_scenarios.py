"""The scenarios that ship run, and fit the schema."""

import json
import tomllib
from pathlib import Path

import jsonschema
import pytest

from backtester import run_scenario
from backtester.runs.scenario.loading import load_scenario
from backtester.runs.scenario.schema import scenario_schema
from benchmarks.papers.rengifo_rombouts import STUDY, TABLE_4, figures

FOLDER = Path(__file__).parents[1] / "scenarios"
STORED = json.loads((FOLDER / "scenario.schema.json").read_text(encoding="utf-8"))


def named(paths):
    return pytest.mark.parametrize("file", sorted(paths), ids=lambda path: path.stem)


@named(FOLDER.glob("*.toml"))
def test_an_example_runs_without_a_warning_and_its_var_is_near_its_level(cli, tmp_path, file):
    done = cli("run", file, "--out", tmp_path / "out", "--json", "--strict", "--jobs", 1)
    assert (done.status, "warning" in done.err) == (0, False), done.err
    # The quickstart's static model is there to show a VaR that is not near its level.
    entries = [entry for entry in json.loads(done.out)["strategies"] if entry["name"] != "static normal"]
    levels = [level for entry in entries for level in entry["coverage"]]
    assert levels
    assert all(abs(level["rate"] - (1 - level["confidence"])) < 0.03 for level in levels)


def test_the_live_example_opens_an_account(cli, tmp_path):
    done = cli(
        "live", FOLDER / "live_account.toml", "--out", tmp_path / "first", "--start", "today", "--once"
    )
    assert done.status == 0
    assert "wealth 100,000.00" in done.out


@named(FOLDER.rglob("*.toml"))
def test_a_scenario_is_valid_and_fits_the_schema(file):
    assert load_scenario(file).entries
    tables = json.loads(json.dumps(tomllib.loads(file.read_text(encoding="utf-8")), default=str))
    for schema in STORED, scenario_schema():
        jsonschema.validate(tables, schema)


@pytest.mark.parametrize(
    "strategy",
    [
        {"type": "var_constrained", "confidnce": 0.9},
        {"type": "var_constrained", "confidence": 99},
        {"type": "fixed", "model": {"volatility": "grach"}},
        {"type": "fixd"},
    ],
)
def test_the_schema_catches_a_mistake(strategy):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"strategy": [strategy]}, STORED)


def test_the_stored_schema_has_todays_keys():
    def keys(node, path=""):
        children = node.items() if isinstance(node, dict) else ()
        found = {f"{path}.{key}" for key in dict(children).get("properties", ())}
        found |= {f"{path}={choice}" for choice in dict(children).get("enum", ())}
        inner = [("", item) for item in node] if isinstance(node, list) else children
        return found.union(*(keys(value, f"{path}.{key}") for key, value in inner))

    assert keys(STORED) == keys(scenario_schema()), "run: backtester schema > scenarios/scenario.schema.json"


def test_the_study_reproduces_the_failure_rates_of_table_4(shared):
    rates, _ = figures(run_scenario(STUDY, data=shared / "data" / "sp500_russell2000.csv"))
    dynamic = {cell: rate for cell, rate in TABLE_4.items() if cell[0] != "constant"}
    assert len(dynamic) == 18
    assert {cell: rates[cell] for cell in dynamic} == pytest.approx(dynamic, abs=0.012 + 1e-9)
