import json

import numpy as np
import pandas as pd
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


def test_the_rolling_windows_are_tangency_portfolios_that_follow_table_5_4(shared):
    ours = totterman.windows(shared / "data")

    quotes = pd.read_csv(shared / "data" / totterman.FIRST, index_col=0).loc["1992-01-06":"2007-10-05"]
    prices = quotes.assign(DGS10=100 / (1 + quotes["DGS10"] / 100) ** 10).ffill()
    returns = np.log(prices[["^GSPC", "DGS10"]]).diff().where(quotes["^GSPC"].notna(), axis=0).iloc[1:]
    for weights, end in zip(ours, range(3776, 3977, 20), strict=True):
        window = returns.iloc[:end].dropna().tail(3776)
        stocks, bond = np.linalg.solve(window.cov(), window.mean())
        assert weights == pytest.approx(100 * np.array([stocks, 0, bond]) / (stocks + bond), abs=0.05)

    assert ours == pytest.approx(totterman.TABLE_5_4, abs=4)
    assert (ours[:, 0].argmin() + 1, ours[:, 0].argmax() + 1) == (4, 8)
