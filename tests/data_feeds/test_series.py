"""Returns, yields, rates and currencies, on several calendars."""

import numpy as np
import pandas as pd
import pytest

from backtester.ground.errors import InputError
from data_feeds import Bar, Feed
from data_feeds.data_settings import DataSettings
from data_feeds.loading import load_market

NAN = np.nan


@pytest.fixture
def market(tmp_path):
    """A market from one file a series. Each is given as values by day of January 2024."""

    def load(files, **keys):
        for name, values in files.items():
            rows = "".join(f"2024-01-{day:02},{value}\n" for day, value in values.items())
            (tmp_path / f"{name}.csv").write_text(f"Date,{name}\n{rows}")
        return load_market(DataSettings(source=[f"{name}.csv" for name in files], **keys), tmp_path)

    return load


def days(market):
    return [day.day for day in market.dates.tolist()]


def test_calendars_are_joined_or_cut_to_their_common_days(market):
    files = {"A": {2: 10, 3: 11, 5: 12}, "B": {3: 20, 4: 21, 5: 22}}
    np.testing.assert_array_equal(market(files).close, [[10, NAN], [11, 20], [NAN, 21], [12, 22]])
    assert market(files, dates="all").close.tolist() == [[11, 20], [12, 22]]
    assert days(market(files, start="2024-01-03", end="2024-01-04")) == [3, 4]
    assert days(market(files, assets=["A"])) == [2, 3, 5]


@pytest.mark.parametrize(("kind", "scale"), [("return", 0.01), ("percent_return", 1)])
def test_returns_compound_even_over_a_dropped_date(market, kind, scale):
    files = {"A": {2: 0, 3: 10 * scale, 4: -20 * scale}, "B": {2: 0, 4: 0}}
    assert market(files, kind=kind).close[:, 0] == pytest.approx([100, 100, 110, 88])
    assert market(files, kind=kind, dates="all").close[:, 0] == pytest.approx([100, 100, 88])


@pytest.mark.parametrize("kind", ["return", "percent_return"])
def test_a_percent_sign_settles_the_unit(market, kind):
    assert market({"A": {2: "0%", 3: "1.5%"}}, kind=kind).close[:, 0] == pytest.approx([100, 100, 101.5])


def test_a_bond_at_a_steady_yield_earns_that_yield_in_a_year(tmp_path):
    frame = pd.DataFrame({"Y": 5.0}, pd.bdate_range("2023-01-02", periods=253))
    settings = DataSettings(source=frame, series={"Y": {"kind": "yield", "maturity": 10}})
    close = load_market(settings, tmp_path).close[:, 0]
    assert close[-1] / close[0] == pytest.approx(1.05)


@pytest.mark.parametrize(("carry", "years_left"), [(True, 10 - 1 / 252), (False, 10)])
def test_a_bond_loses_when_its_yield_rises(market, carry, years_left):
    series = {"Y": {"kind": "yield", "maturity": 10, "carry": carry}}
    close = market({"Y": {2: 4, 3: 5}}, series=series).close[:, 0]
    assert close[1] / close[0] == pytest.approx(1.04**10 / 1.05**years_left, rel=1e-12)


@pytest.mark.parametrize(
    ("unit", "scale"), [("percent_per_year", 1), ("percent_per_bar", 1), ("fraction_per_year", 0.01)]
)
def test_a_rate_is_carried_forward_only_and_adds_no_bar(market, unit, scale):
    files = {"A": {2: 10, 3: 11, 5: 12, 8: 13}, "R": {3: 4 * scale, 6: 5 * scale, 9: 6 * scale}}
    loaded = market(files, series={"R": {"kind": "rate", "unit": unit}})
    assert (loaded.assets, days(loaded)) == (("A",), [2, 3, 5, 8])
    np.testing.assert_allclose(loaded.rates["R"].values, [NAN, 0.04, 0.04, 0.05])
    assert loaded.rates["R"].per_bar == (unit == "percent_per_bar")


def test_a_rate_from_before_the_start_is_known_on_the_first_bar(market):
    series = {"R": {"kind": "rate", "unit": "percent_per_year"}}
    loaded = market({"A": {2: 10, 8: 11}, "R": {1: 4}}, series=series, start="2024-01-05")
    assert loaded.rates["R"].values.tolist() == [0.04]


@pytest.mark.parametrize(("fx", "expected"), [("X", [22, 24, 52]), ("1/X", [5.5, 6, 3.25])])
def test_an_exchange_rate_is_carried_forward_only(market, fx, expected):
    loaded = market({"A": {2: 10, 3: 11, 4: 12, 8: 13}, "X": {3: 2, 5: 4, 9: 8}}, series={"A": {"fx": fx}})
    assert (loaded.assets, days(loaded), loaded.close[:, 0].tolist()) == (("A",), [3, 4, 8], expected)
    assert "A has no price up to 2024-01-02" in loaded.warnings[0]


def test_an_open_is_converted_at_the_rate_of_the_day_before(tmp_path):
    (tmp_path / "A.csv").write_text("Date,Open,Close\n2024-01-02,9,10\n2024-01-03,11,12\n")
    (tmp_path / "X.csv").write_text("Date,Close\n2024-01-02,2\n2024-01-03,3\n")
    loaded = load_market(DataSettings(source="*.csv", series={"A": {"fx": "X"}}), tmp_path)
    np.testing.assert_array_equal(loaded.open[:, 0], [NAN, 22])


@pytest.mark.parametrize(
    ("values", "keys", "message"),
    [
        ({2: 10, 3: 0, 4: 10}, {}, "A is 0 on 2024-01-03"),
        ({2: -1, 3: -2, 4: -1}, {}, 'kind = "percent_return"'),
        ({2: 1, 3: -2}, {"kind": "return"}, "percent_return"),
        ({2: "1%"}, {}, "written in percent"),
        ({2: 1}, {"series": {"A": {"kind": "rate"}}}, "must state its unit"),
        ({2: 1}, {"series": {"A": {"kind": "yield"}}}, "maturity"),
        ({2: 1}, {"series": {"A": {"fx": "X"}}}, "'X' is not in the data"),
        ({2: 1}, {"assets": ["a"]}, "Did you mean 'A'"),
        ({2: 1}, {"start": "2025-01-01"}, "no price for A"),
    ],
)
def test_values_that_do_not_fit_their_settings_are_refused(market, values, keys, message):
    with pytest.raises(InputError, match=message):
        market({"A": values}, **keys)


def test_a_bad_cell_matters_only_in_a_series_that_is_used(market):
    files = {"A": {2: 10, 3: 11}, "B": {2: 20, 3: "halted", 4: 21}}
    assert market(files, assets=["A"]).close.tolist() == [[10], [11]]
    with pytest.raises(InputError, match=r"B\.csv, line 3"):
        market(files)


def test_one_symbol_may_span_files_that_agree(tmp_path):
    (tmp_path / "1.csv").write_text("Date,A\n2024-01-02,10\n2024-01-03,11\n")
    (tmp_path / "2.csv").write_text("Date,A\n2024-01-03,11\n2024-01-04,12\n")
    assert load_market(DataSettings(source="."), tmp_path).close[:, 0].tolist() == [10, 11, 12]
    (tmp_path / "3.csv").write_text("Date,A\n2024-01-04,13\n")
    with pytest.raises(InputError, match=r"A on 2024-01-04 is 12 in 2\.csv and 13 in 3\.csv"):
        load_market(DataSettings(source="."), tmp_path)


@pytest.mark.parametrize("unlisted", [NAN, None])
def test_a_feeds_symbols_keep_its_order_though_the_first_lists_last(tmp_path, unlisted):
    class Late(Feed):
        def bars(self):
            yield Bar("2024-01-02", {"Z": unlisted, "A": 1.0})
            yield Bar("2024-01-03", {"Z": 5.0, "A": 2.0})

    loaded = load_market(DataSettings(source=Late()), tmp_path)
    assert loaded.assets == ("Z", "A")
    np.testing.assert_array_equal(loaded.close, [[NAN, 1], [5, 2]])
