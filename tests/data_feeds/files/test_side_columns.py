"""Which columns are assets when the labels do not say."""

import io
import random

import numpy as np
import pandas as pd
import pytest

from data_feeds import read_prices
from data_feeds.data_settings import DataSettings
from data_feeds.loading import load_market

DAYS = pd.bdate_range("2021-03-01", periods=60, name="Tarih")


def bars(seed):
    """A share with overnight gaps, and what exchanges print beside its prices."""
    rng = np.random.default_rng(seed)
    path = 50 * np.exp(rng.normal(0, [0.005, 0.012], (len(DAYS), 2)).cumsum()).reshape(-1, 2)
    frame = pd.DataFrame(path, DAYS, ["Açılış", "Kapanış"]).round(2)
    frame["Yüksek"] = (path.max(axis=1) * rng.uniform(1, 1.008, len(DAYS))).round(2)
    frame["Düşük"] = (path.min(axis=1) * rng.uniform(0.992, 1, len(DAYS))).round(2)
    frame["Önceki"] = frame["Kapanış"].shift()
    frame["Ortalama"] = frame.iloc[:, :4].mean(axis=1).round(2)
    frame["Tavan"] = (1.1 * frame["Önceki"]).round(2)
    frame["Adet"] = rng.integers(10**5, 10**6, len(DAYS))
    frame["Hacim"] = (frame["Adet"] * frame["Ortalama"]).round()
    frame["Değer"] = (frame["Kapanış"] * 0.4).round(3)
    return frame


@pytest.mark.parametrize("seed", range(20))
def test_the_close_is_found_by_its_values_in_any_order_of_columns_and_rows(read, seed):
    frame, rng = bars(seed), random.Random(seed)
    text = frame[rng.sample(list(frame), frame.shape[1])][:: rng.choice([1, -1])].to_csv(header=seed % 4 > 0)
    table = read(text, volume=True)
    assert table.symbols == ("x",)
    assert table.close[:, 0].tolist() == frame["Kapanış"].tolist()
    assert table.open[:, 0].tolist() == frame["Açılış"].tolist()
    assert table.volume[:, 0].tolist() == frame["Hacim"].tolist()


def test_an_adjusted_close_is_found_by_its_values(read):
    frame = bars(0)
    frame["Düzeltilmiş"] = (frame["Kapanış"] * np.where(np.arange(len(DAYS)) < 20, 0.97, 1)).round(4)
    assert read(frame.to_csv()).close[:, 0].tolist() == frame["Düzeltilmiş"].tolist()


def test_a_long_table_in_an_unknown_language_is_read(read):
    table = read(pd.concat([bars(1).assign(Hisse="A"), bars(2).assign(Hisse="B")]).sort_index().to_csv())
    closes = dict(zip(table.symbols, table.close.T.tolist(), strict=True))
    assert closes == {"A": bars(1)["Kapanış"].tolist(), "B": bars(2)["Kapanış"].tolist()}


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("levels", [[4.0, 4.3, 4.3, 4.6, 4.9], [100] * 8, [99.8, 100, 100, 100.2]])
def test_assets_that_move_together_stay_assets(read, seed, levels):
    rng = np.random.default_rng(seed)
    common = np.exp(rng.normal(0, 0.005, (len(DAYS), 1)).cumsum(axis=0))
    frame = pd.DataFrame(common * levels * rng.normal(1, 0.0003, (len(DAYS), len(levels))), DAYS)
    assert len(read(frame.add_prefix("S").to_csv()).symbols) == len(levels)


@pytest.mark.parametrize(
    ("labels", "encoding"),
    [
        ("日付,始値,終値", "cp932"),
        ("날짜,시가,종가", "cp949"),
        ("日期,開盤價,收盤價", "cp950"),
        ("日期,开盘,收盘", "gbk"),
        ("Дата,Откр.,Цена", "cp1251"),
    ],
)
def test_labels_show_the_code_page(read, labels, encoding):
    table = read(f"{labels}\n2024-01-02,1.5,2.5\n".encode(encoding))
    assert (table.symbols, table.open.tolist(), table.close.tolist()) == (("x",), [[1.5]], [[2.5]])


@pytest.mark.parametrize(
    "side",
    [
        lambda close: close.pct_change().round(6),
        lambda close: (100 * close.pct_change()).map("{:.2f}%".format).replace("nan%", ""),
        lambda close: np.log(close).diff(),
        lambda close: close.diff().round(2),
        lambda close: (close / 7).map("{:.2f}K".format),
        lambda close: "000300",
        lambda close: "沪深300",
        lambda close: "3M Company",
    ],
)
def test_a_change_a_volume_or_a_name_beside_a_series_is_no_asset(read, side):
    close = bars(0)["Kapanış"]
    table = read(pd.DataFrame({"A": close, "Z": side(close)}).to_csv())
    assert table.symbols == ("A",)
    assert "not used: Z" in table.notes[0]


def test_a_constant_and_another_assets_returns_stay(read):
    frame = pd.DataFrame({"A": bars(0)["Kapanış"], "CASH": 1, "R": bars(1)["Kapanış"].pct_change()})
    assert read(frame.to_csv()).symbols == ("A", "CASH", "R")


def test_a_side_column_that_a_scenario_names_is_read(tmp_path):
    close = bars(0)["Kapanış"]
    pd.DataFrame({"A": close, "R": close.pct_change()}).to_csv(tmp_path / "x.csv")
    settings = DataSettings(source="x.csv", assets=["R"], series={"R": {"kind": "return"}})
    growth = load_market(settings, tmp_path).close[:, 0]
    assert growth[-1] / growth[-2] == pytest.approx(close.iloc[-1] / close.iloc[-2])


def test_a_blank_column_between_assets_parts_nothing(read):
    rows = "".join(f"{day:%F},1.5,,{'2.5' * (at < 5)},3.5\n" for at, day in enumerate(DAYS))
    assert read("Date,A,,B,C\n" + rows).symbols == ("A", "B", "C")


def test_an_empty_close_beside_several_columns_asks_for_one(read, refusal, remedy):
    text = "Date,AM,PM,Close\n2024-01-02,1.5,2.5,\n"
    assert read(text, **remedy(refusal(text))).close.tolist() == [[1.5]]


def test_the_rows_that_describe_a_series_do_not_name_it(read):
    header = ",EXR.D.USD\n,US dollar in euro\nCollection:,Average\nPeriod\\Unit:,[US dollar]\n"
    assert read(header + "2024-01-02,1.5\n").symbols == ("EXR.D.USD",)


@pytest.mark.parametrize("gaps", ["\t\t", " \t  ", "\t   \t"])
def test_tabs_and_spaces_that_align_columns_are_one_separator(read, gaps):
    table = read(f"Date\tA\tB\n2024-01-02\t1.5\t2.5\n2024-01-03{gaps}3.5\t4.5\n")
    assert table.close.tolist() == [[1.5, 2.5], [3.5, 4.5]]


def test_an_empty_cell_between_tabs_stays_empty(read):
    table = read("Date\tA\tB\n2024-01-02\t1,5\t2,5\n2024-01-03\t\t1 234,5\n")
    np.testing.assert_array_equal(table.close, [[1.5, 2.5], [np.nan, 1234.5]])


UNADJUSTED = """date,open,close,dividend,split_ratio
2021-01-04,100,100,0,1.0
2021-01-05,100,100,0,1.0
2021-01-06,80,80,0,{}
2021-01-07,80,80,0,1.0
2021-01-08,76,76,4,1.0
2021-01-11,76,76,0,1.0
"""


@pytest.mark.parametrize("split", ["1.25", "0.8", "5:4"])
@pytest.mark.parametrize("step", [1, -1])
def test_a_files_splits_and_dividends_bring_a_warning_whose_remedy_applies_them(read, remedy, split, step):
    text = pd.read_csv(io.StringIO(UNADJUSTED.format(split)))[::step].to_csv(index=False)
    table = read(text, **remedy(read(text).warnings[0]))
    assert table.warnings == ()
    np.testing.assert_allclose([table.open, table.close], 76)


def test_a_split_that_the_prices_already_allow_for_is_not_applied_again(read):
    text = "Date,Close,Split\n2024-01-02,50,\n2024-01-03,51,2\n"
    assert read(text).warnings == ()
    assert read(text, adjust=True).close[:, 0].tolist() == [50, 51]


def test_a_split_in_one_file_also_adjusts_the_files_before_it(tmp_path):
    header, *rows = (
        f"{'A' if at else 'symbol'},{row}" for at, row in enumerate(UNADJUSTED.format(1.25).split())
    )
    (tmp_path / "1.csv").write_text("\n".join([header, *rows[:1], ""]))
    (tmp_path / "2.csv").write_text("\n".join([header, *rows[1:4], ""]))
    (tmp_path / "3.csv").write_text("\n".join([header, *rows[4:], ""]))
    np.testing.assert_allclose(read_prices(tmp_path, adjust=True), 76)


def test_a_rare_remark_with_a_figure_in_it_is_text(read):
    rows = "".join(f"{day:%F},1.5,{'3 trades' * (at == 4)}\n" for at, day in enumerate(DAYS))
    assert read("Date,A,Remark\n" + rows).symbols == ("A",)


def test_a_title_names_no_symbol_when_the_dates_come_last(read):
    assert read("Candles,,\nopen,close,date\n1.5,2.5,2024-01-02\n").symbols == ("x",)


def test_full_width_digits_are_digits(read):
    assert read("Date,A\n2024-01-02,１，２３４．５\n2024-01-03,2.5\n").close[:, 0].tolist() == [1234.5, 2.5]


def test_a_column_that_fits_the_close_almost_as_well_is_pointed_out(read):
    frame = bars(3)[["Açılış", "Yüksek", "Düşük", "Kapanış"]]
    text = frame.assign(Alış=(frame["Kapanış"] - 0.01).clip(frame["Düşük"])).to_csv()
    assert "--column" in read(text).warnings[0]
    assert read(text, column="Kapanış").close[:, 0].tolist() == frame["Kapanış"].tolist()


def test_a_close_of_zeros_gives_way_to_the_settlement(read):
    assert read("Date,Close,Settle\n2024-01-02,0,2.5\n").close.tolist() == [[2.5]]


def test_the_parts_of_a_date_beside_it_are_no_assets(read):
    assert read("Date,Year,Month,Day,A\n2024-01-02,2024,1,2,2.5\n").symbols == ("A",)


def test_symbols_above_closes_of_different_names_are_all_read(read):
    table = read(",,.AAA,CCC=\n,Timestamp,Trade Close,Last\n,2024-01-02,1.5,2.5\n")
    assert (table.symbols, table.close.tolist()) == ((".AAA", "CCC="), [[1.5, 2.5]])


def test_spaces_inside_dates_part_no_cells_in_a_file_of_tabs(read):
    assert read("Day of trade\tA\n17 Jan 2024\t1.5\n18 Jan 2024\t2.5\n").close.tolist() == [[1.5], [2.5]]
