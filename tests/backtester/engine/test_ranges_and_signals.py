"""Dates, opens, highs, lows and signals, as rules and models see them."""

import gzip

import numpy as np
import pandas as pd
import pytest

from backtester import InputError, Strategy, backtest
from backtester.ground.needs import needs_ranges
from strategies import Fixed
from tests.ranges import FIELDS, Parkinson, Watcher, bars, wide

SIGNAL = {"VIX": {"kind": "signal"}}


def test_a_view_has_the_sources_ranges_row_for_row_with_its_prices():
    table = bars().drop(index=[10, 40, 41])
    backtest(table, rule := Watcher())
    for field in FIELDS[:3]:
        np.testing.assert_array_equal(rule.seen[field], wide(table, field))
        assert not rule.seen[field].flags.writeable
    np.testing.assert_array_equal(rule.dates, wide(table, "close").index.to_numpy("M8[D]"))


def test_a_signal_is_carried_forward_adds_no_bars_and_is_not_traded():
    signal = pd.Series(
        [-1.0, 0.0, 7.0], pd.to_datetime(["2020-01-03", "2020-01-08", "2020-01-11"]), name="VIX"
    )
    result = backtest([bars(7), signal], rule := Watcher(), series=SIGNAL)
    assert rule.signals["VIX"].tolist() == [-1, -1, 0, 0, 0, 7, 7]
    assert result.info.assets == ("A", "B")


@pytest.mark.parametrize("window", ["expanding", 8])
def test_every_window_matches_its_own_returns_in_refits_and_updates(window):
    table = bars(symbols="ABC").drop(index=[20, 21, 65, 80, 81, 82])
    signal = pd.Series(np.arange(40.0), pd.bdate_range("2020-01-06", periods=40), name="VIX")
    windows = []

    class Keeping(Parkinson):
        signals_needed = ("VIX",)

        def update_window(self, state, window):
            seen = {field: getattr(window, field) for field in FIELDS}
            windows.append((window.names, window.dates, window.own_returns, window.signals["VIX"], seen))
            return super().update_window(state, window)

    backtest([table, signal], Fixed(model=Keeping().with_options(window=window, refit_every=4)), warmup=10)
    assert len(windows) == 30
    assert sum(len(dates) == 1 for _, dates, *_ in windows) > 20
    for names, dates, returns, signals, seen in windows:
        np.testing.assert_array_equal(signals, signal.loc[dates])
        moves = wide(table, "close").ffill().pct_change().loc[dates, list(names)]
        np.testing.assert_allclose(returns, moves.where(~np.isnan(returns)))
        for field in FIELDS:
            expected = wide(table, field).loc[dates, list(names)].where(~np.isnan(returns))
            np.testing.assert_array_equal(seen[field], expected)


def test_nothing_that_a_rule_holds_leads_to_a_later_value():
    def whole(array):
        while getattr(array, "base", None) is not None or isinstance(array, memoryview):
            array = array.obj if isinstance(array, memoryview) else array.base
        return array

    class Digger(Strategy):
        def decide(self, view):
            for each, per_bar in (view.high, 6), (view.signals["VIX"], 1):
                assert np.isfinite(whole(each)).sum() == per_bar * len(view.prices)

    signal = wide(bars(), "low")["A"].rename("VIX")
    backtest([bars(), signal], Digger(), series=SIGNAL, strict=True)


def test_a_run_that_asks_for_no_ranges_has_the_hash_of_data_without_them():
    table = bars()
    hashes = [backtest(each, Fixed()).info.data_hash for each in (table, table.drop(columns=["high", "low"]))]
    assert hashes[0] == hashes[1] != backtest(table, Watcher()).info.data_hash


def spread(view):
    return view.high - view.low


def test_ranges_are_read_for_code_that_uses_them():
    class Helped(Strategy):
        def decide(self, view):
            spread(view)

    class Bounded(Strategy):
        def decide(self, view):
            return self.high and gzip.open("never")

    assert [needs_ranges(each) for each in (Helped(), Parkinson(), Bounded(), Fixed())] == [1, 1, 0, 0]


@pytest.mark.parametrize(
    ("ask", "remedy"),
    [
        (lambda view: getattr(view, "hi" + "gh"), "ranges_needed = True"),
        (lambda view: view.signals["X"], "signal"),
    ],
)
def test_asking_for_what_was_not_read_names_the_remedy(ask, remedy):
    class Asking(Strategy):
        def decide(self, view):
            assert "X" not in view.signals
            ask(view)

    with pytest.warns(UserWarning, match=remedy):
        backtest(bars(), Asking())


def test_data_without_ranges_gives_nan_and_says_so():
    with pytest.warns(UserWarning, match="the data has none"):
        backtest(wide(bars(), "close"), rule := Watcher())
    assert np.isnan(rule.seen["high"]).all()


def test_a_missing_signal_is_refused_before_the_run():
    class Needing(Parkinson):
        signals_needed = ("VIX",)

    with pytest.raises(InputError, match=r"the signal 'VIX' is not in the data.*list it in the source"):
        backtest(bars(), Fixed(model=Needing()))
