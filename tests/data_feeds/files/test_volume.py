"""The money traded each day."""

import numpy as np
import pytest

from data_feeds.sources import read_source

NAN = np.nan


def two_days(header, first, second):
    gap = ";" if ";" in header else ","
    return f"Date{gap}{header}\n2024-01-02{gap}{first}\n2024-01-03{gap}{second}\n"


@pytest.mark.parametrize(
    ("header", "first", "second", "money"),
    [
        ("Close,Volume", "10,300", "20,0", [3000, 0]),
        ("Close,Adj Close,Volume", "10,4,300", "20,8,", [3000, NAN]),
        ("PRC,VOL", "-10,300", "20,-99", [3000, NAN]),
        ("Price,Vol.", "10,5.63K", "20,1.5M", [56_300, 30e6]),
        ("Schluss;Volumen", "10,5;2,5 Mio.", "20,5;1,5 Mio.", [26.25e6, 30.75e6]),
        ("Close,Volume,Turnover", "10,300,3010", "20,100,", [3010, 2000]),
        ("Close,Amount", "10,3010", "20,1990", [3010, 1990]),
        ("Close,Volume BTC,Volume USDT", "10,300,3010", "20,100,1990", [3010, 1990]),
        ("Close,Volume,Turnover", "10,300,0.5%", "20,100,0.2%", [3000, 2000]),
    ],
)
def test_the_money_traded_is_the_turnover_or_units_times_the_unadjusted_close(
    read, header, first, second, money
):
    table = read(two_days(header, first, second), volume=True)
    np.testing.assert_array_equal(table.volume[:, 0], money)
    assert table.warnings == ()


def test_there_is_no_volume_unless_it_is_asked_for_and_known(read):
    assert read(two_days("Close,Volume", "10,300", "20,100")).volume is None
    assert read(two_days("Close,Volume", "10,0", "20,0"), volume=True).volume is None
    assert read(two_days("A,B", "10,300", "20,100"), volume=True).volume is None


def test_units_in_lots_give_way_to_the_turnover_with_a_warning(read):
    table = read(two_days("Close,Volume,Amount", "10,3,3000", "20,1,2000"), volume=True)
    assert table.volume[:, 0].tolist() == [3000, 2000]
    assert "lots or thousands" in table.warnings[0]


def test_a_days_several_rows_add_up_and_a_repeated_one_counts_once(read):
    rows = "".join(f"2024-01-02 {hour}:00,{hour},5\n" for hour in (10, 11, 11))
    assert read("Date,Close,Volume\n" + rows, volume=True, intraday=True).volume.tolist() == [[105]]


def test_volumes_keep_their_symbols_and_days_across_files(tmp_path):
    (tmp_path / "a.csv").write_text(
        "Date,Symbol,Close,Volume\n2024-01-03,A,10,1\n2024-01-02,B,20,2\n2024-01-02,A,30,3\n"
    )
    (tmp_path / "b.csv").write_text("Date,C\n2024-01-01,5.5\n")
    table = read_source(tmp_path, volume=True)
    np.testing.assert_array_equal(table.volume, [[NAN, NAN, NAN], [90, 40, NAN], [10, NAN, NAN]])


def test_a_table_of_abbreviated_amounts_is_read_in_full(read):
    assert read(two_days("A,B", "5.63K,1.2B", "0.85K,3.5M")).close.tolist() == [
        [5630, 1.2e9],
        [850, 3.5e6],
    ]
