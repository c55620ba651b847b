import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.backtester.evaluation.coverage.forecasts import garch_paths

RETURNS = garch_paths(5, 1500, seed=11)[0]


def prices(returns):
    return 100 * np.cumprod(np.append(1.0, 1 + returns))


def changed(where, value):
    returns = RETURNS[0].copy()
    returns[where] = value
    return returns


@pytest.fixture
def diagnose(cli, tmp_path):
    def run(columns, *options):
        table = pd.DataFrame(columns)
        table.index = pd.bdate_range("2010-01-04", periods=len(table), name="date")
        table.to_csv(tmp_path / "data.csv")
        result = cli("diagnose", tmp_path / "data.csv", *options)
        if result.status == 0 and "--json" in options:
            result.json = json.loads(result.out, parse_constant=pytest.fail)
            result.first = result.json["series"][0]
        return result

    return run


def test_the_true_model_ranks_first_and_filtering_removes_the_clusters(diagnose):
    # In a short sample BIC may rightly prefer an EWMA, which has two parameters fewer.
    returns = garch_paths(1, 5000, seed=11)[0][0]
    result = diagnose({"A": prices(returns)}, "--json")
    series, best = result.first, result.first["models"][0]
    assert (series["name"], series["start"], series["days"]) == ("A", "2010-01-05", 5000)
    assert (best["volatility"], best["innovations"]) == ("garch", "t")
    assert series["before"]["excess_kurtosis"] == pytest.approx(stats.kurtosis(returns))
    assert series["before"]["arch_lm_p"] < 0.001 < 0.05 < series["after"]["arch_lm_p"]
    assert (series["after"]["std"], best["rate"]) == pytest.approx((1, 0.01), rel=0.05, abs=0.005)
    assert (len(series["models"]), series["failures"], series["warnings"]) == (21, [], [])
    assert [model["bic"] for model in series["models"]] == sorted(model["bic"] for model in series["models"])


def test_normal_noise_needs_no_model(diagnose):
    noise = np.random.default_rng(1).normal(0, 0.01, 1000)
    result = diagnose({"A": prices(noise)}, "--json")
    best = result.first["models"][0]
    assert (best["volatility"], best["innovations"]) == ("constant", "normal")
    assert best["loglik"] == pytest.approx(stats.norm(noise.mean(), noise.std()).logpdf(noise).sum())
    assert best["var"] == pytest.approx(2.32635 * noise.std() - noise.mean(), rel=1e-3)
    text = diagnose({"A": prices(noise)}).out
    assert "Normal returns are not rejected" in text
    assert "no clusters" in text


def test_prices_fractions_and_percent_give_one_diagnosis(diagnose):
    expected = diagnose({"A": prices(RETURNS[0])}, "--json").first
    for values, kind in (RETURNS[0], "return"), (100 * RETURNS[0], "percent_return"):
        series = diagnose({"A": values}, "--kind", kind, "--json").first
        assert series["before"] == pytest.approx(expected["before"])
        assert series["models"][0]["var"] == pytest.approx(expected["models"][0]["var"], rel=1e-3)


def test_log_returns_give_a_var_that_is_a_fraction_lost(diagnose):
    logs = np.random.default_rng(1).normal(0, 0.05, 1000)
    series = diagnose({"A": prices(np.expm1(logs))}, "--returns", "log", "--json").first
    assert series["before"]["mean"] == pytest.approx(logs.mean())
    assert series["models"][0]["var"] == pytest.approx(
        1 - np.exp(logs.mean() - 2.32635 * logs.std()), rel=1e-3
    )


def test_each_series_has_its_own_days_between_start_and_end(diagnose):
    late = prices(RETURNS[1])
    late[:100] = late[150] = np.nan
    options = ["--start", "2010-01-11", "--end", "2010-12-31", "--json"]
    both = diagnose({"A": prices(RETURNS[0]), "B": late}, *options).json["series"]
    assert [(series["days"], series["end"]) for series in both] == [(254, "2010-12-31"), (158, "2010-12-31")]


def test_many_series_get_a_row_each_and_a_bad_one_is_passed_over_unless_named(diagnose):
    columns = {name: prices(path[:300]) for name, path in zip("ABCD", RETURNS, strict=False)} | {"CASH": 1.0}
    result = diagnose(columns)
    assert [line[0] for line in result.out.splitlines()[3:7]] == list("ABCD")
    assert max(map(len, result.out.splitlines())) <= 80
    assert "left out: CASH is constant" in result.err
    assert [series["name"] for series in diagnose(columns, "--assets", "C,A", "--json").json["series"]] == [
        "C",
        "A",
    ]
    assert diagnose(columns, "--assets", "A,CASH").status == 2


def test_the_tables_are_plain_and_fit_80_columns(diagnose):
    text = diagnose({"[bold]A\x1b[31m": prices(RETURNS[0])}).out
    assert max(map(len, text.splitlines())) <= 80
    assert "[bold]A" in text
    assert "\x1b" not in text
    assert "with t innovations" in text


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.full(300, 50.0), [], "is constant"),
        (100 * 1.0002 ** np.arange(300), [], "is constant"),
        (prices(np.linspace(1e-4, 2e-4, 300)), [], "rises on every day"),
        (np.zeros(300), ["--kind", "return"], "is constant"),
        (prices(RETURNS[0][:30]), [], "has 30 returns"),
        (prices(changed(np.arange(1500) % 3 > 0, 0)), [], "are zero"),
        (prices(changed(slice(20, None), 0)), [], "20 returns besides long runs of zeros"),
        (prices(RETURNS[0]), ["--kind", "return"], "--kind price"),
        (prices(RETURNS[0]), ["--kind", "percent_return"], "--kind price"),
        (RETURNS[0], [], "--kind return"),
        (100 * RETURNS[0], [], "--kind percent_return"),
        (100 * RETURNS[0], ["--kind", "return"], "--kind percent_return"),
        (prices(RETURNS[0]), ["--assets", "a"], "Did you mean 'A'"),
        (prices(RETURNS[0]), ["--start", "2030-01-01"], "has 0 returns"),
        (prices(RETURNS[0]), ["--start", "soon"], "not a date"),
        (prices(RETURNS[0]), ["--out", "data.csv"], "HTML file"),
    ],
)
def test_what_cannot_be_diagnosed_gets_its_cause(diagnose, values, options, message):
    result = diagnose({"A": values}, *options)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("returns", "warning"),
    [
        (changed(slice(700, 760), 0), "left out 60 days"),
        (changed(np.arange(1500) % 7 > 4, 0), "29% of"),
        (changed(700, -0.9), "returned -90.0% on 2012-09-1"),
    ],
)
@pytest.mark.parametrize("kind", ["price", "return"])
def test_zero_returns_or_a_crash_give_a_warning_and_a_sound_result(
    diagnose, returns, warning, kind, tmp_path
):
    values = prices(returns) if kind == "price" else returns
    series = diagnose({"A": values}, "--kind", kind, "--json", "--out", tmp_path / "page.html").first
    assert warning in " ".join(series["warnings"])
    assert 0.01 < series["models"][0]["var"] < series["models"][0]["es"] < 0.1


def test_a_crash_does_not_hide_the_clusters(diagnose):
    assert "Volatility seems to cluster" in diagnose({"A": prices(changed(700, -0.9))}).out


def test_a_forecast_loss_of_over_everything_is_pointed_out(diagnose):
    crashed = {"A": prices(changed(-1, -0.99))}
    assert "--returns log" in diagnose(crashed).err
    assert diagnose(crashed, "--returns", "log", "--json").first["models"][0]["es"] <= 1


def test_a_halt_changes_no_likelihood(diagnose):
    halted = diagnose({"A": prices(np.insert(RETURNS[0], 700, np.zeros(400)))}, "--json").first
    assert halted["models"] == diagnose({"A": prices(RETURNS[0])}, "--json").first["models"]


def test_too_few_points_in_the_tail_leave_only_the_hill_index_out(diagnose, tmp_path):
    result = diagnose({"A": prices(RETURNS[0][:60])}, "--out", tmp_path / "page.html")
    assert result.status == 0
    assert "no Hill index" in " ".join(result.out.split())
    assert "nan" not in result.out
