import os

import numpy as np
import pandas as pd
import pytest

from tests.backtester.evaluation.coverage.forecasts import garch_paths
from tests.backtester.report.browser import PROGRAM, Browser

pytestmark = pytest.mark.skipif(PROGRAM is None or os.name != "posix", reason="needs Chromium on the PATH")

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


@pytest.fixture
def browser(tmp_path):
    browser = Browser(tmp_path / "profile")
    yield browser
    browser.close()


def test_each_series_charts_draw_offline_and_its_name_stays_text(cli, browser, tmp_path):
    returns = garch_paths(2, 600, seed=3)[0].T
    dates = pd.bdate_range("2020-01-01", periods=600, name="date")
    pd.DataFrame(returns, dates, NAMES).to_csv(tmp_path / "returns.csv")
    page = tmp_path / "new folder" / "page.html"
    assert cli("diagnose", tmp_path / "returns.csv", "--kind", "return", "--out", page).status == 0

    browser.open(page, width=390)
    assert browser.run("[...document.querySelector('select').options].map((option) => option.text)") == NAMES
    for index, series in enumerate(returns.T):
        browser.run(f"document.querySelector('a[data-option=\"{index}\"]').click()")
        assert browser.run(DRAWN) == TITLES
        quantiles = browser.run(
            "document.querySelector('.panel:not([hidden]) [aria-label=\"QQ plot\"]').data[0].y"
        )
        assert quantiles[:5] == pytest.approx(np.sort((series - series.mean()) / series.std())[:5], rel=1e-5)
    assert browser.run("[document.images.length, document.documentElement.scrollWidth]") == [0, 390]
    assert (browser.errors(), browser.requests()) == ([], [page.as_uri()])
