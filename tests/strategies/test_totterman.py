import json

import numpy as np
import pytest

from backtester.runs.scenario.loading import load_scenario
from benchmarks.papers import totterman


@pytest.mark.parametrize("scenario", [*totterman.FULL_SAMPLES, "totterman.toml"])
def test_a_scenario_has_a_strategy_for_each_of_its_published_rows(scenario):
    entries = load_scenario(totterman.SCENARIOS / scenario).entries
    published = totterman.ALLOCATIONS.get(scenario, totterman.ROLLING)
    assert {totterman.key(entry.settings) for entry in entries} >= set(published)


@pytest.mark.parametrize("scenario", totterman.FULL_SAMPLES)
def test_the_95_and_99_percent_allocations_are_within_4_points(shared, cli, tmp_path, scenario):
    data = shared / "data" / totterman.FULL_SAMPLES[scenario]
    done = cli(
        "run",
        totterman.SCENARIOS / scenario,
        "--data",
        data,
        "--out",
        tmp_path / "run",
        "--json",
        "--jobs",
        1,
    )
    ours = {totterman.key(found["settings"]): found for found in json.loads(done.out)["strategies"]}
    for name, (_, *published) in totterman.ALLOCATIONS[scenario].items():
        if not name.endswith(("97%", "99.5%")):
            weights = 100 * np.array(list(ours[name]["last_decision"]["weights"].values()))
            assert weights == pytest.approx(published, abs=4), name
