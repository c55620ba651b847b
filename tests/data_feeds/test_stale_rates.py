from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from data_feeds.data_settings import DataSettings
from data_feeds.loading import load_market

DAYS = pd.bdate_range("2024-01-01", "2024-03-14")


def warnings(quoted, days=DAYS):
    frame = pd.DataFrame({name: 100 + np.sin(np.arange(len(days))) for name in ("A", "B", "EUR")}, index=days)
    frame["EUR"] = frame["EUR"].where(quoted) / 100
    settings = DataSettings(source=frame, series={"A": {"fx": "EUR"}, "B": {"fx": "1/EUR"}})
    return load_market(settings, Path(), periods_per_year=None, live=True).warnings


@pytest.mark.parametrize(("last", "age"), [("2024-03-08", "6 days"), ("2024-03-13", "1 day")])
def test_an_exchange_rate_that_lags_the_last_bar_is_told_once_with_its_age(last, age):
    (warning,) = warnings(last >= DAYS)
    assert f"prices of 2024-03-14 are converted at EUR of {last}, which is {age} old" in warning


def test_a_weekly_exchange_rate_is_told_even_on_the_day_that_it_is_new():
    (warning,) = warnings((DAYS.day_of_week == 3) | (DAYS[0] == DAYS))
    assert "less often than the prices that it converts, and is up to 6 days old" in warning


def test_holidays_and_weekends_leave_no_rate_stale():
    assert warnings(~DAYS.isin(pd.to_datetime(["2024-01-15", "2024-02-19"]))) == ()
    every_day = pd.date_range("2024-01-01", "2024-03-17")
    assert warnings(every_day.day_of_week < 5, every_day) == ()
