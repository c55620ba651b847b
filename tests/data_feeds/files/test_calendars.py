"""Dates that are split, abbreviated, counted or shifted come back as the days they stand for."""

import io
import itertools

import pandas as pd
import pytest

DAYS = pd.bdate_range("2015-01-02", periods=300)
MONTHS = pd.date_range("2013-01-31", periods=30, freq="ME")


def written(header, row, days=DAYS):
    return header + "".join(f"\n{row.format(d=day, n=10.5 + at)}" for at, day in enumerate(days)) + "\n"


def assert_days(table, days):
    assert table.dates.tolist() == list(days.date)
    assert table.close[:, 0].tolist() == [10.5 + at for at in range(len(days))]


@pytest.mark.parametrize(
    ("header", "row", "days"),
    [
        ("Year,Month,Day,A", "{d.year},{d.month},{d.day},{n}", DAYS),
        ("Saved,2024-05-06\n\nYear,Month,Day,A", "{d.year},{d.month},{d.day},{n}", DAYS),
        ("year,day,month,A", "{d.year},{d.day},{d.month},{n}", DAYS),
        ("Tag;Monat;Jahr;A", "{d.day};{d.month};{d.year};{n}", DAYS[:5]),
        ("mon day year A", "{d.month} {d.day} {d.year} {n}", DAYS[:5]),
        ("Gün,Ay,Yıl,A", "{d.day},{d.month},{d.year},{n}", DAYS),
        ("年,月,日,A", "{d.year},{d.month},{d.day},{n}", DAYS),
        ("", "{d:%Y %m %d} {n}", DAYS),
        ("A,Year,Month,Day", "{n},{d.year},{d:%b},{d.day}", DAYS),
        ("Year,Month,A", "{d.year},{d:%B},{n}", MONTHS),
        ("Yıl,Ay,A", "{d.year},{d.month},{n}", MONTHS),
        ("Date,A", "{d:%Y.%m},{n}", MONTHS),
        ("Datum;A", "{d:%Y,%m};{n}", MONTHS),
    ],
)
def test_dates_in_parts_are_joined(read, header, row, days):
    table = read(written(header, row, days))
    assert table.symbols == (("A",) if header else ("x",))
    assert_days(table, days)


@pytest.mark.parametrize("row", ["{d.year},{d.quarter},{n}", "{d.year}.{d.quarter},{n},{n}"])
def test_quarters_are_not_taken_for_months(refusal, row):
    assert "no rows with a date" in refusal(written("Year,Q,A", row, MONTHS[2::3]))


@pytest.mark.parametrize("start", ["1969-08-18", "1969-12-15", "1970-01-05", "1971-03-01", "1962-01-02"])
@pytest.mark.parametrize("unit", [1, 1000])
@pytest.mark.parametrize("header", ["time,A", "t,A"])
def test_epochs_around_1970_are_read(read, start, unit, header):
    days = pd.bdate_range(start, periods=30)
    seconds = [int(day.timestamp() + 52_200) * unit for day in days]
    assert_days(read(written(header, "{d},{n}", seconds)), days)


@pytest.mark.parametrize("form", ["%y/%m/%d", "%y-%b-%d", "%d/%m/%y", "%m/%d/%y", "%d-%b-%y"])
@pytest.mark.parametrize(
    "days",
    [pd.bdate_range("2015-01-02", "2019-12-31"), DAYS[:30], DAYS[::5], MONTHS, pd.date_range("2015", "2017")],
    ids=["years", "weeks", "weekly", "monthly", "every day"],
)
def test_the_reading_that_is_in_order_and_on_weekdays_wins(read, form, days):
    assert_days(read(written("Date,A", f"{{d:{form}}},{{n}}", days)), days)


def test_rows_sorted_as_text_do_not_put_the_year_first(read):
    header, *rows = written("Date,A", "{d:%d/%m/%y},{n}").splitlines()
    assert_days(read("\n".join([header, *sorted(rows), ""])), DAYS)


@pytest.mark.parametrize("form", ["%y/%m/%d", "%y.%m.%d 16:00", "%y-%b-%d"])
def test_a_year_that_may_be_first_is_asked_for_with_a_form_that_works(read, refusal, remedy, form):
    text = written("Date,A", f"{{d:{form}}},{{n}}", DAYS[:4])
    assert_days(read(text, **remedy(refusal(text))), DAYS[:4])


SUNDAY_TO_THURSDAY = pd.bdate_range("2023-01-01", periods=60, freq="C", weekmask="Sun Mon Tue Wed Thu")


@pytest.mark.parametrize(
    ("zone", "days"),
    [
        ("Asia/Kolkata", DAYS.union([pd.Timestamp("2015-02-28")])),
        ("Asia/Jerusalem", SUNDAY_TO_THURSDAY),
        ("Asia/Riyadh", SUNDAY_TO_THURSDAY),
        ("Australia/Sydney", DAYS),
        ("Asia/Tokyo", pd.date_range("2023-01-02", periods=20, freq="W-MON")),
        ("Europe/Berlin", pd.date_range("2023-01-01", periods=20, freq="MS")),
        ("Asia/Tokyo", MONTHS),
        ("Asia/Tokyo", pd.date_range("2013-01-31", periods=30, freq="BME")),
    ],
)
@pytest.mark.parametrize("form", ["{d},{n}", "{d:%Y-%m-%d %H:%M},{n}"])
def test_local_midnights_in_utc_go_back_to_their_days(read, zone, days, form):
    text = written("Date,A", form, days.tz_localize(zone).tz_convert("UTC"))
    assert_days(read(text), days)
    assert "--timezone" in read(text).warnings[0]
    assert_days(told := read(text, timezone=zone), days)
    assert told.warnings == ()


@pytest.mark.parametrize("days", [pd.date_range("2023-01-06", periods=20, freq=step) for step in ("7D", "D")])
def test_midnights_that_no_weekday_gives_away_bring_a_warning(read, days):
    text = written("Date,A", "{d},{n}", days.tz_localize("Asia/Tokyo").tz_convert("UTC"))
    assert "a day early" in read(text).warnings[0]
    assert_days(read(text, timezone="Asia/Tokyo"), days)


def test_the_zone_that_is_asked_for_gives_the_right_days(read, refusal, remedy):
    for zone, hours in ("Pacific/Auckland", 0), ("America/New_York", 20):
        stamps = (DAYS + pd.Timedelta(hours=hours)).tz_localize(zone).tz_convert("UTC")
        text = written("Date,A", "{d},{n}", stamps)
        assert_days(read(text, **remedy(refusal(text))), DAYS)


@pytest.mark.parametrize(
    ("row", "days"),
    [
        ("{d:%F} 15:00+03:00,{n}", SUNDAY_TO_THURSDAY),
        ("{d:%F} 16:00,{n}", MONTHS),
        ("{d:%F}T21:00Z,{n}", DAYS[::5]),
    ],
)
def test_closing_times_move_no_bar(read, row, days):
    assert_days(table := read(written("Date,A", row, days)), days)
    assert table.warnings == ()


@pytest.mark.parametrize(("step", "gap"), [("MS", 1), ("MS", 0), ("W-MON", 3), ("W-MON", 0)])
def test_a_bar_with_a_start_and_an_end_is_dated_at_its_end(read, step, gap):
    starts = pd.date_range("2023-01-01", periods=13, freq=step)
    rows = [f"{a:%F},{b - pd.Timedelta(days=gap):%F}" for a, b in itertools.pairwise(starts)]
    assert_days(read(written("Date,To,Close", "{d},{n}", rows)), starts[1:] - pd.Timedelta(days=gap or 1))


def test_a_settlement_date_is_not_a_bars_end(read):
    rows = [f"{day:%F},{day + pd.Timedelta(days=2):%F}" for day in MONTHS]
    assert_days(read(written("Date,Settled,Close", "{d},{n}", rows)), MONTHS)


@pytest.mark.parametrize("form", ["%Y-%m-01", "01.%m.%Y", "%m/01/%Y", "%Y-%m-01 00:00:00-05:00"])
def test_months_dated_on_their_first_day_bring_a_warning_whose_remedy_works(read, remedy, form):
    text = written("Date,Open,Close", f"{{d:{form}}},9.5,{{n}}", MONTHS)
    assert_days(read(text, **remedy(read(text).warnings[0])), MONTHS)


def test_dates_in_parts_are_joined_in_a_parquet_file(read):
    frame = pd.read_csv(io.StringIO(written("year,month,day,A", "{d.year}.0,{d.month},{d.day},{n}")))
    assert_days(read(frame.to_parquet(), "x.parquet"), DAYS)


def test_dates_that_a_spreadsheet_formatted_as_amounts_are_read(read):
    assert_days(read(written("Date;A", "{d:,};{n}", DAYS.strftime("%Y%m%d").astype(int))), DAYS)
