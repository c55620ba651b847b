import json

import numpy as np
import pandas as pd
import pytest

from tests.backtester.evaluation.coverage.forecasts import garch_paths, t_forecast

COLUMNS = ["--returns", "realised", "--var", "var", "--confidence", 0.99]


@pytest.fixture
def table():
    realised, std = garch_paths(1, 1000, seed=7)
    dates = pd.bdate_range("2015-01-01", periods=1000, name="date")
    return pd.DataFrame(t_forecast(realised[0], std[0], 0.99), index=dates)


@pytest.fixture
def coverage(cli, tmp_path):
    def run(table, *options, **saving):
        table.to_csv(tmp_path / "risk.csv", **saving)
        return cli("coverage", tmp_path / "risk.csv", *COLUMNS, *options)

    return run


def test_the_reference_file_gives_rugarchs_figures(cli, shared):
    file = shared / "reference" / "coverage_input.csv"
    result = cli("coverage", file, "--returns", "ret", "--var", "var_01", "--confidence", 0.99, "--json")
    record = json.loads(result.out)
    assert (record["days"], record["violations"], record["rate"], record["warnings"]) == (2000, 30, 0.015, [])
    assert [record[f"{test}_p"] for test in ("kupiec", "independence", "conditional")] == pytest.approx(
        [0.0363950816720029, 0.08164810181639874, 0.0245967407041665]
    )
    assert "'var_01' as a negative return" in result.err


def test_both_signs_give_one_result_and_are_named(coverage, table):
    positive = coverage(table, "--es", "es", "--json")
    negative = coverage(table.assign(var=-table["var"], es=-table["es"]), "--es", "es", "--json")
    assert json.loads(positive.out)["violations"] == (table["realised"] < -table["var"]).sum()
    assert json.loads(negative.out) == json.loads(positive.out) | {"var_sign": "negative"}
    assert "a negative value in 'realised' as a loss" in positive.err
    assert "as a positive loss" in positive.err
    assert "as a negative return" in negative.err


def test_the_files_form_does_not_change_the_result(coverage, table):
    clean = coverage(table).out
    assert coverage(table[::-1]).out == clean
    assert coverage(table, index=False).out == clean
    assert (
        coverage(table.assign(note="none", hit=False), sep=";", decimal=",", encoding="utf-16").out == clean
    )
    assert coverage(table.assign(realised=-table["realised"]), "--losses").out == clean


def test_one_of_several_desks_must_be_chosen(coverage, table):
    both = pd.concat([table.assign(desk="rates"), (2 * table).assign(desk="credit")])
    assert coverage(both, "--where", "desk=rates").out == coverage(table).out
    refused = coverage(both)
    assert (refused.status, refused.out) == (2, "")
    assert "--where" in refused.err


def test_the_table_is_plain_and_fits_80_columns(coverage, table):
    low = table.assign(var=table["var"] / 2, es=table["es"] / 2)
    for result in coverage(table, "--es", "es", "--pit", "pit", "--std", "std"), coverage(low, "--es", "es"):
        assert max(map(len, result.out.splitlines())) <= 80
        assert result.out.isascii()
        assert "\x1b" not in result.out
    assert "REJECTED: wrong rate" in result.out
    assert "red over all days" in result.out


@pytest.mark.parametrize(
    ("realised", "violations", "statistic"), [(0.001, 0, 5.025168), (-0.5, 250, 2302.585093)]
)
def test_no_violation_or_nothing_else_never_gives_nan(coverage, table, realised, violations, statistic):
    edge = table[:250].assign(realised=realised, var=0.02, es=0.03)
    record = json.loads(coverage(edge, "--es", "es", "--json").out, parse_constant=pytest.fail)
    assert (record["violations"], record["kupiec_statistic"]) == pytest.approx((violations, statistic))
    assert None not in (record["kupiec_p"], record["independence_p"], record["conditional_p"])
    assert "nan" not in coverage(edge, "--es", "es").out.lower()


def test_an_es_that_does_not_exist_is_reported_as_such(coverage, table):
    assert "ES does not exist on 1,000 days" in coverage(table.assign(es=np.inf), "--es", "es").out


@pytest.mark.parametrize("spoil", [lambda var: 100 * var, lambda var: var / 100, lambda var: var.shift(-1)])
def test_other_units_or_a_missing_shift_give_no_result(coverage, table, spoil):
    spoilt = table.assign(var=spoil(table["var"]))
    result = coverage(spoilt, "--json")
    assert (result.status, result.out) == (2, "")
    assert "error: risk.csv: 'var'" in result.err
    assert json.loads(coverage(spoilt, "--json", "--force").out)["warnings"]


def test_a_doubt_withholds_the_verdicts(coverage, table):
    doubted = coverage(table.assign(var=2.6))
    assert "times too large" in doubted.err
    assert "no verdict" in doubted.out
    assert "green" not in doubted.out
    assert "rejected" not in doubted.out.lower()
    assert "green" in coverage(table.assign(var=2.6), "--force").out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--confidence", 99], "like 0.99"),
        (["--confidence", 0.05], "like 0.95"),
        (["--confidence", "nan"], "like 0.99"),
        (["--var", "vra"], "'var'"),
        (["--es", "var"], "a column of their own"),
        (["--where", "desk"], "desk=rates"),
        (["--where", "confidence=0.95"], "the same"),
    ],
)
def test_a_bad_option_gets_its_remedy(coverage, table, options, message):
    result = coverage(table, *options)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_losses_given_as_returns_are_not_green_in_silence(coverage, table):
    losses = np.tile([-24.0, 21, -13, 37, 5], 50)
    losses[::23] = 150
    desk = table[:250].assign(realised=losses, var=100.0)
    doubted = coverage(desk)
    assert "0 violations (green), but 11 (red)" in doubted.err
    assert "add --losses" in doubted.err
    assert "green" not in doubted.out
    record = json.loads(coverage(desk, "--losses", "--json").out)
    assert (record["violations"], record["traffic_light"], record["warnings"]) == (11, "red", [])
    assert record["loss_sign"] == "positive"


def test_files_are_joined_on_their_dates(cli, coverage, table, tmp_path):
    files = tmp_path / "var.csv", tmp_path / "returns.csv"
    desks = pd.concat([table[["var"]][100:].assign(desk="a"), 2 * table[["var"]].assign(desk=1)])
    desks.to_csv(files[0])
    table[["realised"]][:-50][::-1].to_csv(files[1], sep=";", decimal=",")
    joined = cli("coverage", *files, *COLUMNS, "--where", "desk=a")
    assert joined.out == coverage(table[100:-50]).out
    assert "without 150 dates" in joined.err
    assert "returns.csv has no column 'vra'" in cli("coverage", *files, *COLUMNS, "--var", "vra").err


def test_a_name_in_two_files_must_say_which(cli, coverage, table, tmp_path):
    files = tmp_path / "var.csv", tmp_path / "returns.csv"
    for file, column in zip(files, ("var", "realised"), strict=True):
        table[column].rename("KO").to_csv(file)
    refused = cli("coverage", *files, *COLUMNS, "--returns", "KO", "--var", "var.csv:KO")
    assert (refused.status, "both have 'KO'" in refused.err) == (2, True)
    named = cli("coverage", *files, *COLUMNS, "--returns", "returns.csv:KO", "--var", "var.csv:KO")
    assert named.out == coverage(table).out
    table["var"].to_csv(files[0], index=False)
    assert "no dates" in cli("coverage", *files, *COLUMNS, "--returns", "KO").err


def test_an_es_at_another_level_is_tested_at_its_own(coverage, table):
    realised, std = garch_paths(1, 1000, seed=7)
    own = pd.DataFrame(t_forecast(realised[0], std[0], 0.975), index=table.index)
    options = "--es", "es", "--pit", "pit", "--json"
    expected = json.loads(coverage(own, *options, "--confidence", 0.975).out)
    mixed = table.assign(es=own["es"])
    assert "--es-confidence 0.975" in coverage(mixed, *options).err
    record = json.loads(coverage(mixed, *options, "--es-confidence", 0.975).out)
    for key in "mcneil_frey_p", "mcneil_frey_simulated_p", "acerbi_szekely_z1_p":
        assert record[key] == expected[key]
    assert record["es_ratio_statistic"] == pytest.approx((-own["realised"] / own["es"]).nlargest(25).mean())
    assert (record["violations"], record["warnings"]) == ((table["realised"] < -table["var"]).sum(), [])
    low = coverage(table.assign(es=0.6 * own["es"]), "--es", "es", "--es-confidence", 0.975)
    assert "REJECTED: ES too low" in low.out


def test_the_es_ratio_seldom_rejects_a_true_model():
    from backtester.evaluation.coverage.other_level import es_ratio

    # The 97.5% ES of a standard normal is 2.3378.
    samples = np.random.default_rng(0).standard_normal((400, 1000))
    rejected = [
        np.mean([es_ratio(loss, np.full(1000, es), 0.975).p < 0.05 for loss in samples])
        for es in (2.3378, 1.87)
    ]
    assert rejected[0] <= 0.05 < 0.95 < rejected[1]


def test_months_are_not_called_days(coverage, table):
    out = coverage(table[:300].set_axis(pd.date_range("1990-01-31", periods=300, freq="ME"))).out
    assert "of 300 months" in out
    assert "day" not in out
