"""A live account reads files that another program is still writing."""

import numpy as np
import pytest

from backtester.ground.errors import FeedError
from data_feeds.data_settings import DataSettings
from data_feeds.loading import load_market

DAYS = ["2024-01-16", "2024-01-17", "2024-01-18", "2024-01-19"]
CLOSES = np.array([[101.25 + day, 1050.75 + day] for day in range(4)])
LAYOUTS = {
    "wide": ("Date,A,B", "{d},{a},{b}"),
    "quoted": ('"Date","A","B"', '"{d}","{a}","{b:,}"'),
    "long": ("Date,Symbol,Close", "{d},A,{a}\n{d},B,{b}"),
    "volume last": ("Symbol,Date,Close,Volume", "A,{d},{a},900\nB,{d},{b},900"),
    "date last": ("A;B;Date", "{a};{b};{d}"),
    "spaces": ("Date A B", "{d} {a} {b}"),
}


def live(folder, source="x.csv"):
    return load_market(DataSettings(source=source), folder, live=True)


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_half_written_line_is_never_read_as_a_price(tmp_path, layout, ending):
    header, row = LAYOUTS[layout]
    rows = [row.format(d=day, a=a, b=b) for day, (a, b) in zip(DAYS, CLOSES, strict=True)]
    text = "\n".join([header, *rows, ""]).replace("\n", ending)
    for end in range(text.index(rows[-1].split("\n")[0]), len(text) + 1):
        (tmp_path / "x.csv").write_bytes(text[:end].encode())
        market = live(tmp_path)
        assert market.assets == ("A", "B")
        assert market.dates.astype(str).tolist() in (DAYS[:3], DAYS), text[:end]
        # Between two whole lines of a long table, nothing shows that another will follow.
        known = ~np.isnan(market.close) if text[end - 1] in "\r\n" else np.ones(market.close.shape, bool)
        assert (market.close == CLOSES[: len(market.dates)])[known].all(), text[:end]
    np.testing.assert_array_equal(market.close, CLOSES)


def test_a_half_written_line_holds_back_that_day_in_other_files(tmp_path):
    (tmp_path / "A.csv").write_text("Date,Close\n2024-01-16,10.5\n2024-01-17,11.5\n")
    (tmp_path / "B.csv").write_text("Date,Close\n2024-01-16,20.5\n2024-01-17,2")
    market = live(tmp_path, "*.csv")
    assert market.close.tolist() == [[10.5, 20.5]]
    assert "B.csv, line 3 has no line end" in market.warnings[0]


@pytest.mark.parametrize("text", ["", "Dat", "Date,Close\n", "Date,Close\n2024-01-16,2"])
def test_a_file_caught_while_it_is_rewritten_is_tried_again(tmp_path, text):
    (tmp_path / "x.csv").write_text(text)
    with pytest.raises(FeedError, match=r"x\.csv"):
        live(tmp_path)
