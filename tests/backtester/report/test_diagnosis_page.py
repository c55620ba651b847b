import numpy as np
import pandas as pd
import pytest

from tests.backtester.evaluation.coverage.forecasts import garch_paths

NAMES = ["</script><img src=x>", "日経"]
DRAWN = """[...document.querySelectorAll(".chart")]
  .filter((chart) => chart.offsetParent && chart.querySelector(".js-line, .point"))
  .map((chart) => chart.ariaLabel)"""
TITLES = [
    "Returns and the best model's VaR",
    "Kernel density",
    "QQ plot",
    "The tail of losses",
    "Hill plot",
    "Autocorrelation of returns",
    "Autocorrelation of squares",
    "News impact curves",
]


def test_each_series_charts_draw_offline_and_its_name_stays_text(cli, browser, tmp_path):
    returns = garch_paths(2, 600, seed=3)[0].T
    dates = pd.bdate_range("2020-01-01", periods=600, name="date")
    pd.DataFrame(returns, dates, NAMES).to_csv(tmp_path / "returns.csv")
    page = tmp_path / "new folder" / "page.html"
    assert cli("diagnose", tmp_path / "returns.csv", "--kind", "return", "--out", page).status == 0

    browser.open(page, width=390)
    assert browser.run("[...document.querySelector('select').options].map((option) => option.text)") == NAMES
    for index, series in enumerate(returns.T):
        browser.follow(f"#section-1 tr:nth-child({index + 1}) a")
        assert browser.run(DRAWN) == TITLES
        quantiles = browser.run(
            "document.querySelector('.panel:not([hidden]) [aria-label=\"QQ plot\"]').data[0].y"
        )
        assert quantiles[:5] == pytest.approx(np.sort((series - series.mean()) / series.std())[:5], rel=1e-5)
    assert browser.run("[document.images.length, document.documentElement.scrollWidth]") == [0, 390]
    assert (browser.errors(), browser.requests()) == ([], [page.as_uri()])


def test_estimates_sort_as_numbers(cli, browser, tmp_path):
    series = "sample:us_indices", "--assets", "SP500", "--start", "2015-01-01"
    assert cli("diagnose", *series, "--out", tmp_path / "a.html").status == 0
    browser.open(tmp_path / "a.html")
    browser.run("[...document.querySelectorAll('th button')].at(-2).focus()")
    browser.press("Enter")
    texts = [row[1] for row in browser.table("Estimates of")]
    assert any("e-" in text for text in texts) or sum(text[0] == "-" for text in texts) > 1, (
        "text sorts alike"
    )
    assert list(map(float, texts)) == sorted(map(float, texts), reverse=True)
