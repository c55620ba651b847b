import json

import numpy as np
import pytest

from benchmarks.measure import ROOT
from benchmarks.papers import guidolin, hu_kercheval


@pytest.fixture(scope="module")
def prices(shared):
    return hu_kercheval.window(shared / "data")


def test_exhibit_9_is_reproduced_by_each_of_three_measures(prices):
    paper = np.array(list(hu_kercheval.EXHIBIT_9.values()))[:, 1:]
    std, var, es = (
        hu_kercheval.efficient(prices, "t", hu_kercheval.EXHIBIT_9, r) for r in ("std", "var", "es")
    )
    assert es == pytest.approx(paper, abs=0.07)
    assert std == pytest.approx(es, abs=1e-4)
    assert var == pytest.approx(es, abs=1e-4)


def test_the_laws_rank_as_in_exhibit_4(prices):
    rows = hu_kercheval.forecast_of(prices, "t").describe()
    assert [row["law"] for row in rows] == ["t", "skewed_t", "nig", "hyperbolic", "variance_gamma", "normal"]
    assert {row["law"]: row["loglik"] for row in rows} == pytest.approx(hu_kercheval.PAPER_LOGLIK, abs=5)


@pytest.mark.slow
def test_the_scenario_ends_on_exhibit_9(shared, cli, tmp_path):
    scenario, data = ROOT / "scenarios/papers/hu_kercheval.toml", shared / "data/dis_xom_pfe_mo_intc.csv"
    ran = cli("run", scenario, "--data", data, "--out", tmp_path / "run", "--jobs", 1, "--strict", "--json")
    last = {
        entry["settings"]["target_return"]: list(entry["last_decision"]["weights"].values())
        for entry in json.loads(ran.out)["strategies"]
        if entry["settings"]["model"]["distribution"] == "t"
    }
    assert len(last) == 2
    for target, weights in last.items():
        assert weights == pytest.approx(hu_kercheval.EXHIBIT_9[target][1:], abs=0.07)


def test_guidolins_worked_figures_come_out_of_fit():
    for check in guidolin.worked_figures():
        if not check.remark:
            assert check.ours == pytest.approx(check.notes, abs=0.0051), check.name  # two printed decimals


@pytest.mark.slow
def test_guidolins_scenario_runs_without_a_fallback(cli, tmp_path):
    ran = cli("run", guidolin.SCENARIO, "--out", tmp_path / "run", "--jobs", 1, "--json")
    assert [entry["failures"] for entry in json.loads(ran.out)["strategies"]] == [0] * 4
