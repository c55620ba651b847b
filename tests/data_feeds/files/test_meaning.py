"""Which column is the price, and whose."""

import pandas as pd
import pytest

DAYS = pd.bdate_range("2024-01-08", periods=12)
CLOSES = [101.25 + day for day in range(12)]


def written(header, row):
    """`c` is the right close and `o` its open. `raw` and `raw_open` are from before a 2-for-1 split."""
    rows = (
        row.format(d=day.date(), c=c, o=c - 0.5, h=c + 1, l=c - 1, raw=2 * c, raw_open=2 * c - 1)
        for day, c in zip(DAYS, CLOSES, strict=True)
    )
    return "\n".join([header, *rows, ""])


@pytest.mark.parametrize(
    ("header", "row", "symbol"),
    [
        ("Date,Open,Close,Adj Close", "{d},{raw_open},{raw},{c}", "x"),
        ("Date,Open,Close,Split Adjusted Close", "{d},{raw_open},{raw},{c}", "x"),
        ("Date,Open,Close,Dividend Adjusted Price", "{d},{raw_open},{raw},{c}", "x"),
        ("Date,Open,Close,AdjustmentFactor,AdjustmentClose", "{d},{raw_open},{raw},0.5,{c}", "x"),
        ("Date,Open,Close (unadjusted),Close (adj.)", "{d},{raw_open},{raw},{c}", "x"),
        ("date,close,open,adjClose,adjOpen,splitFactor", "{d},{raw},{raw_open},{c},{o},1.0", "x"),
        ('"Index","KO.Open","KO.Close","KO.Adjusted"', "{d},{raw_open},{raw},{c}", "KO"),
        ('"","symbol","date","open","close"', '"1","KO",{d},{o},{c}', "KO"),
        ("v,vw,o,c,h,l,t", "900,{h},{o},{c},{h},{l},{d}", "x"),
        ("Date,series,OPEN,PREV. CLOSE,ltp,close", "{d},EQ,{o},{l},{h},{c}", "x"),
        ("Datum;Zuletzt;Eröffn.;Hoch;Tief", "{d};{c};{o};{h};{l}", "x"),
        ("", "FR0000120271;{d};{o};{h};{l};{c};900", "x"),
        ("| Date | Open | Close |\n|---|---|---|", "| {d} | {o} | {c} |", "x"),
    ],
)
def test_the_adjusted_close_is_taken_with_an_open_on_its_scale(read, header, row, symbol):
    table = read(written(header, row))
    assert (table.symbols, table.warnings) == ((symbol,), ())
    assert table.close[:, 0].tolist() == CLOSES
    assert table.open[:, 0] == pytest.approx([close - 0.5 for close in CLOSES])


@pytest.mark.parametrize(
    ("header", "row", "symbols"),
    [
        ("Date,LOW,OPEN,AAPL", "{d},{c},{raw},{h}", ("LOW", "OPEN", "AAPL")),
        ("Date,C,V,O,L,H", "{d},{c},{raw},{h},7.5,9.5", ("C", "V", "O", "L", "H")),
        ("Date,NAV,Shares Outstanding,Total Net Assets", "{d},{c},900,90000", ("x",)),
        ("FREQ,TYPE,TIME_PERIOD,OBS_VALUE,DECIMALS", "D,SP00,{d},{c},4", ("x",)),
        ("Date,D0,Value", "{d},EUR1,{c}\n{d},USD1,{raw}", ("EUR1", "USD1")),
        (
            "Title,A$1=USD,Index\nUnits,USD,Index\n\nSeries ID,FXUSD,FXTWI",
            "{d},{c},{raw}",
            ("FXUSD", "FXTWI"),
        ),
        ("Date,A,Date,B", "{d},{c},{d},{raw}", ("A", "B")),
    ],
)
def test_series_get_their_own_names(read, header, row, symbols):
    table = read(written(header, row))
    assert table.symbols == symbols
    assert table.close[:, 0].tolist() == CLOSES


def test_a_column_for_each_date_is_turned(read):
    table = read("Ticker,2024-01-02,2024-01-03,2024-01-04\nA,1.5,2.5,3.5\nB,4.5,5.5,6.5\n")
    assert (table.symbols, table.close.tolist()) == (("A", "B"), [[1.5, 4.5], [2.5, 5.5], [3.5, 6.5]])


def test_a_column_that_may_be_the_adjusted_close_is_pointed_out(read):
    table = read(written("Date,Close,Vendor Adj Px", "{d},{raw},{c}"))
    assert "If Vendor Adj Px holds the adjusted ones" in table.warnings[0]


@pytest.mark.parametrize("row", ["{d},{o},{h},{l},{c}", "{d},{o},{c},{h},{l}"])
def test_one_symbols_bar_in_an_unknown_language_is_pointed_out(read, row):
    assert "look like one symbol's open" in read(written("日期,甲,乙,丙,丁", row)).warnings[0]


def test_the_note_gives_the_symbol_column_span_and_what_was_left_out(read):
    text = "Date,Close,Gold\n2024-01-02,1.5,9\n2024-01-03,null,9\n2024-01-04,2.5,9\n2024-01-04,2.5,9\n"
    assert read(text, "KO.csv").notes == (
        "KO.csv: KO from Close; 2 days from 2024-01-02 to 2024-01-04; 1 row without a value left out; "
        "1 repeated row left out; not used: Gold",
    )


@pytest.mark.parametrize("slip", ["aapl", "AAPL.", "ＡＡＰＬ"])
def test_a_symbol_that_is_spelt_in_two_ways_is_pointed_out(read, slip):
    text = written("Date,Symbol,Close", "{d},AAPL,{c}\n{d},KO,{raw}").replace("AAPL", slip, 1)
    assert f"'{slip}' and 'AAPL' are read as two symbols" in read(text).warnings[0]


def test_a_name_that_is_a_month_in_another_code_page_does_not_choose_it(read):
    assert read("Date,Gië SA\n2024-01-02,1.5\n".encode("cp1252")).symbols == ("Gië SA",)


def test_lines_in_utf8_survive_a_line_that_is_not(read):
    first, second = "Date,Symbol,Close\n2024-01-02,Nestlé,1.5\n", "2024-01-03,Nestlé,2.5\n"
    assert read(first.encode() + second.encode("cp1252")).symbols == ("Nestlé",)


def test_whole_amounts_behind_a_currency_are_prices_and_not_codes(read):
    assert read("Date,A,B\n2024-01-02,JPY1500,1.5\n2024-01-03,JPY1510,2.5\n").close[:, 0].tolist() == [
        1500,
        1510,
    ]
