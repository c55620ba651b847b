"""Damaged files are named with their line, and files past a limit are refused."""

import gzip
import io
import tracemalloc
import zipfile

import openpyxl
import pandas as pd
import pytest

from backtester.ground.errors import InputError
from data_feeds import limits
from data_feeds.sources import read_source

GOOD = "Date,A,B\n2024-01-02,101.25,50.25\n2024-01-03,102.25,51.25\n2024-01-04,103.25,52.25\n"
FRAME = pd.read_csv(io.StringIO(GOOD))


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        (GOOD + "2024-01-", 5, "cut short"),
        (GOOD + "2024-01-05,10", 5, "cut short"),
        (GOOD + "2024-01-05,104.25,5", 5, "cut short"),
        (GOOD + '2024-01-05,104.25,"53', 5, "cut short"),
        ("<!DOCTYPE html>\n<html><title>404 Not Found</title></html>", 1, "404 Not Found"),
        (GOOD + "<html><body>Too many requests</body></html>\n", 5, "HTML"),
        ('{"error": "Invalid key"}', 1, "Invalid key"),
        (GOOD.replace("102.25", "halted"), 3, "'halted' in A is not a number"),
        (GOOD.replace("102.25", "1O2.25"), 3, "not a number"),
        (GOOD.replace("102.25", "#REF!"), 3, "not a number"),
        (GOOD.replace("102.25", "inf"), 3, "not a number"),
        (GOOD.replace("102.25", "1,102.25"), 3, "needs quotes"),
        (GOOD.replace("102.25", '"102.25'), 3, "quote is opened"),
        (GOOD.replace("102.25", "\0\0\0"), 3, "binary"),
        (GOOD.replace("01-03", "02-30"), 3, "not a date"),
        (GOOD.replace("2024-01-02", "2O24-01-02"), 2, "not a date"),
        (GOOD.replace("2024-01-03", ""), 3, "no date"),
        (GOOD.replace("01-04", "01-03"), 4, "in line 3"),
        (GOOD.replace("101.25", "$101.25").replace("102.25", "€102.25"), 3, "currency"),
    ],
)
def test_damage_is_named_by_file_and_line(refusal, content, line, cause):
    message = refusal(content)
    assert message.startswith(f"x.csv, line {line}: ")
    assert cause in message


def test_lines_are_counted_as_an_editor_does(refusal):
    assert "line 7:" in refusal('"A title\non two lines"\n\n\n' + GOOD.replace("102.25", "halted"))


def test_binary_files_that_are_cut_short_are_refused(refusal):
    FRAME.to_excel(book := io.BytesIO())
    for whole in gzip.compress(GOOD.encode()), zipped({"x.csv": GOOD}), FRAME.to_parquet(), book.getvalue():
        assert "cut short" in refusal(whole[:-30])


@pytest.mark.parametrize(
    ("content", "cause"),
    [("", "empty"), ("Date,A\n", "no rows"), ("No data", "No data"), ("%PDF-1.7", "PDF")],
)
def test_a_file_without_a_table_is_named(refusal, content, cause):
    assert refusal(content).startswith("x.csv")
    assert cause in refusal(content)


def test_a_formula_without_a_saved_result_is_not_passed_over(read):
    book = openpyxl.Workbook()
    for row in ["Date", "A"], ["2024-01-02", 1.5], ["2024-01-03", "=B2*2"], ["2024-01-04", 2.5]:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    assert "formula in B3" in read(saved.getvalue(), "x.xlsx").warnings[0]


def test_an_archive_that_unpacks_to_gigabytes_is_refused_in_little_memory(refusal):
    packed = gzip.compress(b"Date,A\n") + gzip.compress(b"1" * 2**24) * 256
    tracemalloc.start()
    try:
        message = refusal(packed, "x.csv.gz")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "unpacks to more than the limit of 512 MB" in message
    assert peak < 150 * 2**20


def test_the_members_of_nested_archives_count_together(refusal, monkeypatch):
    monkeypatch.setattr(limits, "MEGABYTES", 1)
    padded = GOOD.encode() + b" " * 600_000
    assert "limit of 1 MB" in refusal(zipped({"a.csv": padded, "b.csv": padded}))
    assert "limit of 1 MB" in refusal(zipped({f"{name}.csv.gz": gzip.compress(padded) for name in "ab"}))


def test_endless_nesting_is_refused(refusal):
    packed = GOOD.encode()
    for _ in range(6):
        packed = gzip.compress(packed)
    assert "within archives" in refusal(packed)


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    with (tmp_path / "x.csv").open("wb") as file:
        file.truncate(513 * 2**20)
    with pytest.raises(InputError, match="holds more than the limit of 512 MB"):
        read_source(tmp_path / "x.csv")


def test_too_many_columns_are_refused(refusal):
    assert "limit of 20,000 columns" in refusal("Date" + ",A" * 20_000 + "\n2024-01-02,1\n")


@pytest.mark.parametrize("limit", ["ROWS", "CELLS", "COLUMNS"])
@pytest.mark.parametrize("content", [GOOD, FRAME.to_parquet()], ids=["text", "parquet"])
def test_each_limit_on_the_shape_holds(refusal, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 2)
    assert f"limit of 2 {limit.lower()}" in refusal(content)


def test_a_stray_cell_in_a_sheets_far_corner_is_refused(refusal):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(saved := io.BytesIO())
    assert "stray cells" in refusal(saved.getvalue(), "x.xlsx")


@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!", "#N/A"])
def test_an_error_in_a_workbook_is_not_passed_over_unless_it_means_no_value(read, error):
    book = openpyxl.Workbook()
    for row in ["Date", "A"], ["2024-01-02", 1.5], ["2024-01-03", error], ["2024-01-04", 2.5]:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    told = f"B3 shows {error}" in "".join(read(saved.getvalue(), "x.xlsx").warnings)
    assert told == (error != "#N/A")
