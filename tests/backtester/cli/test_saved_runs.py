"""`compare`, `report` and `export`."""

import csv
import json
import shutil

import pandas as pd
import pytest

from backtester import load_run, run_scenario
from tests.backtester.report.examples import AWKWARD, random_prices, write_scenario
from tests.examples import scenario, write

STRATEGIES = "".join(
    f'[[strategy]]\nname = {json.dumps(name)}\ntype = "rules.py:Stated"\nshare = {1.2 - place / 4}\n'
    for place, name in enumerate(AWKWARD)
)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder, prices = tmp_path_factory.mktemp("saved"), random_prices(180, assets=["=1+1", "@株"])
    other = 'backtest.cost_bps = 10\n[[strategy]]\ntype = "fixed"'
    for name, rows, text in (("first", prices, STRATEGIES), ("second", prices[30:], other)):
        run_scenario(write_scenario(folder, rows, text, name), out=folder / name, jobs=1)
    return folder


@pytest.fixture
def run(saved, tmp_path):
    return shutil.copytree(saved / "first", tmp_path / "first")


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_report_rebuilds_the_same_page(cli, run):
    original = (run / "report.html").read_bytes()
    (run / "report.html").write_text("spoilt")
    assert cli("report", run).status == 0
    assert (run / "report.html").read_bytes() == original


def test_report_takes_another_benchmark_and_place(cli, run, tmp_path):
    assert cli("report", run, "--benchmark", "[bold]", "--out", tmp_path / "new" / "page.html").status == 0
    assert "Lead over the benchmark, &#34;[bold]" in (tmp_path / "new" / "page.html").read_text("utf-8")
    refused = cli("report", run, "--benchmark", "bold")
    assert (refused.status, "Did you mean '[bold]'" in refused.err) == (2, True)


def test_a_page_never_replaces_another_kind_of_file(cli, run):
    manifest = (run / "run.json").read_bytes()
    assert [cli("report", run, "--out", target).status for target in (run / "run.json", run)] == [2, 2]
    assert (run / "run.json").read_bytes() == manifest


def test_export_keeps_text_as_text_and_numbers_as_numbers(cli, run):
    assert cli("export", run).status == 0
    assert rows_of(run / "prices.csv")[0] == ["date", "'=1+1", "'@株"]
    assert rows_of(run / "wealth.csv")[0] == ["date", *AWKWARD[:2], "'=1+1", AWKWARD[3]]
    assert rows_of(run / "weights.csv")[2][:4] == [AWKWARD[0], "2001-01-01", "'@株", repr(1 - 1.2)]
    for file in run.glob("*.csv"):
        assert file.read_bytes().startswith(b"\xef\xbb\xbf"), "Excel needs the mark to read Japanese"
        assert not any(cell.startswith(("=", "@", "+")) for row in rows_of(file) for cell in row)
    result = load_run(run)
    for name, column in (
        ("ledger", "cash"),
        ("risk", "realised"),
        ("summary", "sharpe"),
        ("luck", "return_low"),
    ):
        header, *rows = rows_of(run / f"{name}.csv")
        assert [float(row[header.index(column)]) for row in rows] == getattr(result, name)[column].tolist()


def test_export_leaves_out_no_table_of_a_result(cli, run):
    assert cli("export", run).status == 0
    result = load_run(run)
    public = [name for name in dir(result) if not name.startswith("_")]
    tables = {name for name in public if isinstance(getattr(result, name), pd.DataFrame)}
    assert tables | {"impact", "rolling_volatility"} == {file.stem for file in run.glob("*.csv")}
    factsheet = pd.read_csv(run / "factsheet.csv")
    assert factsheet["beta"][factsheet["strategy"] == factsheet["benchmark"]].tolist() == pytest.approx([1])
    months = pd.read_csv(run / "monthly_returns.csv", index_col="month")
    assert months.index[:2].tolist() == ["2001-01", "2001-02"]
    assert (1 + months).prod().tolist() == pytest.approx((result.wealth.iloc[-1] / 1000).tolist())


def test_a_run_of_one_day_or_with_a_crash_is_exported_and_compared(cli, saved, tmp_path):
    crashing = '[[strategy]]\ntype = "rules.py:Stated"\ncrash_on = 180\n[[strategy]]\ntype = "fixed"'
    for warmup in (179, 180):
        scenario = write_scenario(tmp_path, random_prices(180), f"backtest.warmup = {warmup}\n{crashing}")
        assert cli("run", scenario, "--out", tmp_path / "odd").status == 1
        assert cli("export", tmp_path / "odd").status == 0
        assert [row[1] for row in rows_of(tmp_path / "odd" / "summary.csv")] == [
            "status",
            "crashed",
            "finished",
        ]
        compared = cli("compare", tmp_path / "odd", saved / "first", "--out", tmp_path / "both.html")
        assert (compared.status, "crashed before the end" in compared.out) == (0, True)


def test_export_replaces_only_an_earlier_export(cli, saved, tmp_path):
    assert [cli("export", saved / "second", "--out", tmp_path / "tables").status for _ in range(2)] == [0, 0]
    assert (tmp_path / "tables" / "risk.csv").read_text("utf-8-sig").startswith('"strategy","date","conf')
    (tmp_path / "prices.csv").write_text("mine")
    refused = cli("export", saved / "second", "--out", tmp_path)
    assert (refused.status, "prices.csv exists" in refused.err) == (2, True)
    assert [file.read_text() for file in tmp_path.glob("*.csv")] == ["mine"]


def test_running_again_leaves_no_stale_export(cli, saved, run):
    cli("export", run)
    assert cli("run", saved / "second.toml", "--out", run).status == 0
    assert list(run.glob("*.csv")) == []


def test_compare_uses_the_common_dates_and_warns(cli, saved, tmp_path):
    done = cli("compare", saved / "first", saved / "second", "--json", "--out", tmp_path / "both.html")
    found, prices = json.loads(done.out), random_prices(180)[30:]
    assert (found["start"], found["benchmark"]) == (f"{prices.index[0]:%Y-%m-%d}", "fixed")
    grown = (1 + prices.pct_change()[1:] @ [1.2, -0.2]).prod()
    assert found["strategies"][0]["final_wealth"] == pytest.approx(1000 * grown)
    for text in (done.err, (tmp_path / "both.html").read_text("utf-8")):
        assert "cost_bps is 0 against 10" in text
        assert "The data of first and second differ" in text


def test_compare_tells_apart_runs_with_the_same_names(cli, saved, run):
    done = cli("compare", saved / "first", run, "--json")
    assert len({entry["name"] for entry in json.loads(done.out)["strategies"]}) == 8
    assert "Which made more" in cli("compare", run).out


def test_a_live_account_is_reported_like_a_run(cli, saved, tmp_path):
    account = tmp_path / "account"
    assert cli("live", saved / "second.toml", "--out", account, "--once").status == 0
    assert [cli(command, account).status for command in ("report", "export")] == [0, 0]
    found = json.loads(cli("compare", account, saved / "second", "--json").out)["strategies"]
    assert found[0]["final_wealth"] == found[1]["final_wealth"]


@pytest.mark.parametrize("command", ["compare", "report", "export"])
@pytest.mark.parametrize(
    ("file", "spoil", "message"),
    [
        (
            "run.json",
            lambda old: old.replace(b'"format_version": ', b'"format_version": 9'),
            "newer release",
        ),
        ("run.json", lambda old: old[:100], "run.json is damaged"),
        ("ledger.parquet", lambda old: old[:-50], "ledger.parquet is damaged"),
        ("risk.parquet", lambda old: old[:3000] + bytes(200) + old[3200:], "risk.parquet is damaged"),
    ],
)
def test_a_damaged_or_newer_folder_gets_a_message_and_loses_nothing(cli, run, command, file, spoil, message):
    (run / file).write_bytes(spoil((run / file).read_bytes()))
    before = {path.name: path.stat().st_mtime_ns for path in run.iterdir()}
    done = cli(command, run)
    assert (done.status, done.out, message in done.err) == (2, "", True)
    assert {path.name: path.stat().st_mtime_ns for path in run.iterdir()} == before


@pytest.mark.parametrize("exported", [False, True])
def test_a_users_file_with_an_exports_name_outlives_a_new_run(cli, tmp_path, exported):
    file, out = scenario(tmp_path, '[[strategy]]\ntype = "fixed"'), tmp_path / "out"
    cli("run", file, "--out", out)
    if exported:
        assert cli("export", out).status == 0
    mine = write(out / "prices.csv", (tmp_path / "prices.csv").read_text())
    assert cli("export", out).status == 2
    assert cli("run", file, "--data", mine, "--out", out).status == 0
    assert [path.name for path in out.glob("*.csv")] == ["prices.csv"]
    assert mine.read_text() == (tmp_path / "prices.csv").read_text()
