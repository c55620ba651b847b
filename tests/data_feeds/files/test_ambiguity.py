"""What a file does not settle is asked for, and each guess has an option."""

import io

import pandas as pd
import pytest


def days(table):
    return table.dates.astype(str).tolist()


def test_dates_that_fit_both_orders_are_refused_until_the_order_is_given(read, refusal):
    text = "Date,A\n01/02/2024,10.5\n05/03/2024,11.5\n"
    message = refusal(text)
    assert all(part in message for part in ("x.csv, line 2", "2024-02-01", "2024-01-02", "--day-first"))
    assert days(read(text, day_first=True)) == ["2024-02-01", "2024-03-05"]
    assert days(read(text, day_first=False)) == ["2024-01-02", "2024-05-03"]


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y"])
def test_a_run_of_working_days_settles_the_order(read, pattern):
    dates = pd.bdate_range("2024-03-04", periods=7)
    table = read("Date,A\n" + "".join(f"{day:{pattern}},1.5\n" for day in dates))
    assert table.dates.tolist() == list(dates.date)


def test_twelve_firsts_of_the_month_may_also_be_twelve_days_of_january(refusal):
    assert "--day-first" in refusal("Date,A\n" + "".join(f"01/{at:02}/2024,1.5\n" for at in range(1, 13)))


def test_dates_in_two_orders_are_refused(refusal):
    assert "line 4" in refusal("Date,A\n13/01/2024,1.5\n14/01/2024,1.5\n01/15/2024,1.5\n")


def test_an_order_that_the_file_contradicts_is_refused(refusal):
    assert "cannot have the month first" in refusal("Date,A\n13/01/2024,1.5\n", day_first=False)


def test_dates_that_a_spreadsheet_half_swapped_are_refused(refusal):
    dates = pd.bdate_range("2024-01-02", "2024-04-30")
    rows = (f"{day:%Y-%d-%m},1.5\n" if day.day <= 12 else f"{day:%Y-%m-%d},1.5\n" for day in dates)
    assert "swapped day and month" in refusal("Date,A\n" + "".join(rows))


def test_a_lone_comma_before_three_digits_is_refused_until_the_mark_is_given(read, refusal):
    text = "Date;A\n2024-01-02;1,234\n2024-01-03;1,250\n"
    assert "x.csv, line 2: '1,234'" in refusal(text)
    assert "--decimal" in refusal(text)
    assert read(text, decimal=",").close[:, 0].tolist() == [1.234, 1.25]
    assert read(text, decimal=".").close[:, 0].tolist() == [1234, 1250]


@pytest.mark.parametrize(("other", "expected"), [("7,5", 1.234), ("7.5", 1234)])
def test_another_column_settles_the_mark(read, other, expected):
    assert read(f"Date;A;B\n2024-01-02;1,234;{other}\n").close.tolist() == [[expected, 7.5]]


def test_columns_without_names_are_not_guessed_at(read, refusal):
    text = "2024-01-02,1.5,7.5\n2024-01-03,1.6,7.6\n"
    assert "--column" in refusal(text)
    assert read(text, column=3, symbol="B").close[:, 0].tolist() == [7.5, 7.6]


def test_tables_on_several_sheets_need_a_choice(read, refusal):
    with pd.ExcelWriter(book := io.BytesIO()) as writer:
        for name, price in ("A", 1.5), ("B", 2.5):
            frame = pd.DataFrame({"Close": price}, pd.bdate_range("2024-01-02", periods=3, name="Date"))
            frame.to_excel(writer, sheet_name=name)
    assert "--sheet" in refusal(book.getvalue(), "x.xlsx")
    assert read(book.getvalue(), "x.xlsx", sheet="B").close[0].tolist() == [2.5]
    assert read(book.getvalue(), "x.xlsx", sheet="*").symbols == ("A", "B")


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("Date,Close,Adj Close\n2024-01-02,3.5,1.5\n", {"column": "Close"}, {"x": 3.5}),
        ("Date,Close\n2024-01-02,3.5\n", {"symbol": "KO"}, {"KO": 3.5}),
        ("Date,Close,LOW\n2024-01-02,3.5,1.5\n", {"wide": True}, {"Close": 3.5, "LOW": 1.5}),
        ("Date,Paid,A\n2023-12-29,2024-01-02,3.5\n", {"date_column": "Paid"}, {"A": 3.5}),
        ("Date,Who,Close\n2024-01-02,7,3.5\n2024-01-02,8,1.5\n", {"symbol_column": 2}, {"7": 3.5, "8": 1.5}),
        ("Date,A\n2023-01-02,9.5\nDate,B\n2024-01-02,3.5\n", {"header_line": 3}, {"B": 3.5}),
        ("Date,Газ\n2024-01-02,3.5\n".encode("cp1251"), {"encoding": "cp1251"}, {"Газ": 3.5}),
        ("Date~A\n2024-01-02~3.5\n", {"separator": "~"}, {"A": 3.5}),
        ("Date,A\n2024-01-02,3.5\n2024-01-03,shut\n2024-01-04,0\n", {"missing": ["shut", 0]}, {"A": 3.5}),
        ("Date,A\n2024-01-02,-999\n", {"keep_negatives": True}, {"A": -999}),
        ("Date,A\n240102,3.5\n", {"date_format": "%y%m%d"}, {"A": 3.5}),
        ("Date,A\n23377,3.5\n", {"date_format": "days since 1960-01-01"}, {"A": 3.5}),
        ("Date,A\n2024-01-01T15:00:00Z,3.5\n", {"timezone": "Asia/Tokyo"}, {"A": 3.5}),
    ],
)
def test_an_option_overrides_its_guess(read, content, options, expected):
    table = read(content, **options)
    assert days(table) == ["2024-01-02"]
    assert dict(zip(table.symbols, table.close[0], strict=True)) == expected


@pytest.mark.parametrize("offset", ["+14:00", "+09:00", "Z", "-05:00", "-11:00"])
@pytest.mark.parametrize("time", ["00:00:00", "16:00:00", "23:59:59"])
def test_a_time_zone_does_not_move_a_bar(read, time, offset):
    dates = pd.bdate_range("2024-01-08", periods=12)
    table = read("Date,A\n" + "".join(f"{day.date()}T{time}{offset},1.5\n" for day in dates))
    assert table.dates.tolist() == list(dates.date)


def test_tokyos_midnights_written_in_utc_go_back_to_their_days(read):
    dates = pd.bdate_range("2024-01-08", periods=12, tz="Asia/Tokyo")
    table = read("Date,A\n" + "".join(f"{day},1.5\n" for day in dates.tz_convert("UTC")))
    assert table.dates.tolist() == list(dates.date)
    assert "--timezone" in table.warnings[0]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(("header", "gap"), [("Date", " "), ("Date,Time", ",")])
def test_intraday_rows_are_refused_or_reduced(read, refusal, header, gap, step):
    bars = [
        ("02", "09:30", 10, 11),
        ("02", "15:30", 12, 13),
        ("03", "09:30", 14, 15),
        ("03", "15:30", 16, 17),
    ]
    rows = [f"2024-01-{day}{gap}{time},{first},{last}\n" for day, time, first, last in bars]
    text = f"{header},Open,Close\n" + "".join(rows[::step])
    assert "--intraday" in refusal(text)
    table = read(text, intraday=True)
    assert (table.open[:, 0].tolist(), table.close[:, 0].tolist()) == ([10, 14], [13, 17])


@pytest.mark.parametrize(
    ("pattern", "cells", "days"),
    [
        ("%Y-%m", ["2000-01", "2000-02"], ["2000-01-31", "2000-02-29"]),
        ("%b-%y", ["Dec-99", "Jan-00"], ["1999-12-31", "2000-01-31"]),
        ("FY%Y", ["FY1999", "FY2000"], ["1999-12-31", "2000-12-31"]),
        ("%Y/%j", ["2000/032", "2000/033"], ["2000-02-01", "2000-02-02"]),
    ],
)
def test_a_pattern_without_a_day_dates_a_period_at_its_end(read, pattern, cells, days):
    table = read("Date,A\n" + "".join(f"{cell},1.5\n" for cell in cells), date_format=pattern)
    assert table.dates.astype(str).tolist() == days
