import re

import pandas as pd
import pytest

from backtester.ground.settings import keys_of
from data_feeds.files.options import ReadOptions


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_files_are_printed_as_one_table_oldest_first_with_a_note_for_each(cli, tmp_path):
    (tmp_path / "KO.csv").write_text("Date,Close/Last\n01/17/2024,$60.25\n01/16/2024,$59.50\n")
    (tmp_path / "SAP.csv").write_text("Datum;Schluss\n17.01.2024;1.140,5\n18.01.2024;1.141\n")
    done = cli("prices", "KO.csv", "SAP.csv")
    assert done.status == 0
    assert done.out == "date,KO,SAP\n2024-01-16,59.5,\n2024-01-17,60.25,1140.5\n2024-01-18,,1141.0\n"
    assert [line.split(";")[0] for line in done.err.splitlines()] == [
        "KO.csv: KO from Close/Last",
        "SAP.csv: SAP from Schluss",
    ]


def test_the_flag_that_a_refusal_names_mends_it(cli, tmp_path):
    (tmp_path / "x.csv").write_text("Date,A\n01/02/2024,1.5\n")
    refused = cli("prices", "x.csv")
    assert (refused.status, refused.out) == (2, "")
    assert "--month-first" in refused.err
    assert cli("prices", "x.csv", "--month-first").out == "date,A\n2024-01-02,1.5\n"
    assert cli("prices", "x.csv", "--day-first").out == "date,A\n2024-02-01,1.5\n"


def test_the_output_reads_back_unchanged_and_holds_no_formula(cli, tmp_path):
    (tmp_path / "x.csv").write_text('Date,=1+1,"A, Inc."\n2024-01-02,0.30000000000000004,1e-7\n')
    first = cli("prices", "x.csv").out
    assert first == 'date,\'=1+1,"A, Inc."\n2024-01-02,0.30000000000000004,1e-07\n'
    (tmp_path / "again.csv").write_text(first)
    assert cli("prices", "again.csv").out == first


def test_warnings_go_to_standard_error(cli):
    frame = pd.DataFrame(
        {"A": range(100, 130), "B": range(100, 130)}, pd.bdate_range("2024-01-01", periods=30)
    )
    frame.assign(B=frame.B[:10]).to_csv("x.csv")
    done = cli("prices", "x.csv")
    assert "prices end for B on 2024-01-12" in done.err
    assert (done.status, len(done.out.splitlines())) == (0, 31)


@pytest.mark.parametrize("name", ["us_stocks", "us_indices"])
def test_a_sample_gives_its_note_and_no_warning(cli, name):
    (note,) = cli("prices", f"sample:{name}").err.splitlines()
    assert note.startswith(f"sample:{name}: ")


def test_a_mistyped_name_gets_a_suggestion(cli, tmp_path):
    (tmp_path / "prices.csv").touch()
    done = cli("prices", "price.csv")
    assert done.status == 2
    assert "Did you mean 'prices.csv'?" in done.err


def test_the_help_explains_every_option(cli):
    text = " ".join(cli("prices", "--help").out.split())
    for key in keys_of(ReadOptions):
        assert re.search(rf"--{key.replace('_', '-')}( [A-Z]+| / --\S+)? [A-Z][a-z ]", text), key


@pytest.mark.parametrize(
    ("case", "setting"), [("treasury_yields", 'kind = "yield"'), ("log_returns", 'kind = "log_return"')]
)
def test_values_that_are_no_prices_bring_the_setting_that_reads_them(cli, request, case, setting):
    done = cli("prices", request.config.rootpath / f"tests/data_feeds/files/cases/{case}.csv")
    assert done.status == 0
    assert setting in done.err
