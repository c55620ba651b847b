"""What a message suggests gives the right values on the file that caused it."""

import pandas as pd
import pytest

from backtester.ground.errors import InputError

DAYS = pd.bdate_range("2024-01-08", periods=12)
CLOSES = [101.25 + day for day in range(12)]


def written(header, row):
    rows = (
        row.format(
            d=f"{day:%F}", day=day, c=c, stata=(day - pd.Timestamp("1960")).days, raw=2 * c, n=c * 1000
        )
        for day, c in zip(DAYS, CLOSES, strict=True)
    )
    return "\n".join([header, *rows, ""])


@pytest.mark.parametrize(
    ("content", "said", "options"),
    [
        (written("Date,Open,High,Low,Fixing", "{d},{raw},{raw},1.5,{c}"), "--column", {"column": "Fixing"}),
        (written("Date,Open,High,Low", "{d},{c},{raw},1.5"), "--wide", {"wide": True}),
        (written("Date,Close,Close", "{d},{raw},{c}"), "--column", {"column": 3}),
        (written("Date,Close,Vendor Adj Px", "{d},{raw},{c}"), "--column", {"column": "Vendor Adj Px"}),
        (written("Date,Symbol,P,Q", "{d},A,{c},7.5\n{d},B,{raw},9.5"), "--column", {"column": "P"}),
        (written("Date,Close,Who", "{d},{c},7\n{d},{raw},8"), "--symbol-column", {"symbol_column": "Who"}),
        (written("Date,Symbol,Close", "{d},FB,{c}").replace("FB", "META", 5), "--symbol", {"symbol": "A"}),
        (written("Date,A", "{d},{raw}") + written("Date,B", "{d},{c}"), "line 14", {"header_line": 14}),
        (written("Date,A", "{stata},{c}"), "days since 1960-01-01", {"date_format": "days since 1960-01-01"}),
        (written("Date,A", "{day:%Y%j},{c}"), "--date-format", {"date_format": "%Y%j"}),
        (written("Date,A", "{day:%y%m%d},{c}"), "--date-format", {"date_format": "%y%m%d"}),
        (written("Date,A", "{day:%d%m%Y},{c}"), "--date-format", {"date_format": "%d%m%Y"}),
        (written("Date,A", "{day:%Y_%m_%d},{c}"), "--date-format", {"date_format": "%Y_%m_%d"}),
        (written("Date,A", "{d} 16h30,{c}"), "--date-format", {"date_format": "%Y-%m-%d %Hh%M"}),
        (written("Date~A", "{d}~{c}"), "--separator", {"separator": "~"}),
        (written("Date,A", "{d},{c}") + "2024-02-01,shut\n", "--missing", {"missing": "shut"}),
        (written("Date,Ψ", "{d},{c}").encode("cp1253"), "--encoding", {"encoding": "cp1253"}),
        (written("Date,A", "{d} 10:00,{raw}\n{d} 16:00,{c}"), "--intraday", {"intraday": True}),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_suggested_option_gives_the_right_values(read, content, said, options):
    try:
        message = " ".join(read(content).warnings)
    except InputError as error:
        message = str(error)
    assert said in message
    table = read(content, **options)
    assert table.dates.tolist() == list(DAYS.date)
    assert table.close[:, 0].tolist() == CLOSES
    assert table.warnings == ()
