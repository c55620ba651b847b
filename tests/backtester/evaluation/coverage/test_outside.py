import numpy as np
import pytest

from backtester.evaluation.coverage.outside import Column, interpret
from backtester.ground.errors import InputError
from tests.backtester.evaluation.coverage.forecasts import garch_paths, t_forecast

pytestmark = pytest.mark.filterwarnings("error")

REALISED, STD = (paths[0] for paths in garch_paths(1, 1000, seed=5))
TRUE = t_forecast(REALISED, STD, 0.99)
VAR, ES, PIT = TRUE["var"], TRUE["es"], TRUE["pit"]
ALONE = {"es": None, "pit": None, "std": None}


def read(sign=None, *, names=(), losses=False, force=False, confidence=0.99, **changes):
    series = {role: values for role, values in (TRUE | changes).items() if values is not None}
    columns = {role: Column(dict(names).get(role, role), values) for role, values in series.items()}
    rows = [f"row {number}" for number in range(1, 1001)]
    return interpret(columns, rows, confidence, sign=sign, losses=losses, force=force)


def changed(series, index, value):
    series = series.copy()
    series[index] = value
    return series


@pytest.mark.parametrize(("var_sign", "es_sign"), [(1, 1), (-1, -1), (1, -1)])
def test_either_sign_is_found_and_stated(var_sign, es_sign):
    forecasts = read(var=var_sign * VAR, es=es_sign * ES)
    assert np.array_equal([forecasts.series["var"], forecasts.series["es"]], [VAR, ES])
    words = {1: "a positive loss", -1: "a negative return"}
    assert forecasts.notes == [
        f"Read the VaR in 'var' as {words[var_sign]}.",
        f"Read the ES in 'es' as {words[es_sign]}.",
        "Read a negative value in 'realised' as a loss (--losses reverses that).",
    ]


def test_mixed_signs_need_the_users_word():
    mixed = changed(VAR, 6, -0.001)
    with pytest.raises(InputError, match=r"mostly positive.*row 7.*--var-sign positive"):
        read(var=mixed)
    assert read("positive", var=mixed).series["var"][6] == -0.001


def test_rows_without_a_forecast_or_a_position_are_left_out_and_counted():
    forecasts = read(
        var=changed(changed(VAR, slice(0, 250), np.nan), 300, 0), realised=changed(REALISED, 300, 0)
    )
    assert len(forecasts.series["pit"]) == 749
    assert "251 of 1,000" in forecasts.notes[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"realised": 100 * np.cumprod(1 + REALISED)}, "looks like prices"),
        ({"realised": changed(REALISED, 2, -np.inf)}, "infinite.*row 3"),
        ({"var": np.zeros(1000)}, "only zeros"),
        ({"var": np.full(1000, np.nan)}, "no day has both"),
        ({"var": ES, "es": VAR}, "swapped"),
        ({"pit": 100 * PIT}, "outside 0 to 1"),
        ({"std": -STD}, "not positive"),
    ],
)
def test_what_cannot_be_right_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        read(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (ALONE | {"var": 100 * VAR}, "times too large"),
        (ALONE | {"var": np.sqrt(252) * VAR}, "times too large"),
        (ALONE | {"realised": 100 * REALISED}, "times too small"),
        ({"es": 100 * ES}, "far larger"),
        ({"pit": 1 - PIT}, "chance of a lower return"),
        (ALONE | {"var": changed(VAR, slice(0, 5), 0)}, "is 0 in 5 rows"),
        (ALONE | {"var": np.roll(VAR, -1)}, "seen that return.*one day later"),
        (ALONE | {"var": np.roll(VAR, -2)}, "seen that return.*2 days later"),
        (ALONE | {"sign": "negative"}, "forecasts a gain"),
        (ALONE | {"realised": -REALISED, "names": {"realised": "Loss"}}, "--losses"),
    ],
)
def test_a_clear_error_is_refused_unless_forced(changes, message):
    with pytest.raises(InputError, match=f"{message}.*--force"):
        read(**changes)
    assert len(read(force=True, **changes).doubts) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"var": np.full(1000, 2.6)}, "times too large"),
        ({"realised": np.abs(REALISED)}, "no loss at all"),
        ({"var": np.roll(VAR, 1)}, "one day late"),
        ({"realised": REALISED[::-1], "var": VAR[::-1]}, "newest first"),
        ({"names": {"var": "VaR_99"}, "confidence": 0.95}, "like a 99% VaR"),
        ({"es": t_forecast(REALISED, STD, 0.975)["es"]}, "another level"),
        ({"es": ES, "names": {"es": "ES 97.5"}}, "another level"),
    ],
)
def test_a_likely_error_is_a_warning(changes, message):
    [doubt] = read(**ALONE | changes).doubts
    assert message in doubt


def test_losses_are_turned_into_returns():
    forecasts = read(realised=-REALISED, names={"realised": "loss"}, losses=True)
    assert np.array_equal(forecasts.series["realised"], REALISED)
    assert read(names={"realised": "Profit/Loss", "var": "var_95d"}).doubts == []


def test_sound_forecasts_raise_no_doubt():
    for realised, std in zip(*garch_paths(200, 1000, seed=6), strict=True):
        assert read(**t_forecast(realised, std, 0.99)).doubts == []
