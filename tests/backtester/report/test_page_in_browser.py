import json
import warnings

import pytest

from backtester import backtest, run_scenario
from strategies.fixed import Fixed
from tests.backtester.report.examples import AWKWARD, Stated, random_prices, write_scenario

NAMES = [*AWKWARD, "$5 <b>and</b> $6 &amp; %{y}"]
SCENARIO = f"""
name = {json.dumps(NAMES[0])}
[[strategy]]
name = "curve"
type = "rules.py:Stated"
sweep.share = [0.1, 0.4, 0.6, 1.2]
[[strategy]]
name = "map"
type = "rules.py:Stated"
sweep = {{ std = [0.005, 0.01], borrow = [0, 1] }}
"""
CHARTS = """[...document.querySelectorAll(".chart")].filter((chart) => chart.offsetParent).map((chart) => ({
  title: chart.ariaLabel,
  marks: [...chart.querySelectorAll(".js-line, .js-fill, .point, .hm image")].filter((mark) => {
    const box = mark.getBBox();
    return box.width > 0 || box.height > 0;
  }).length,
}))"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    named = "".join(
        f'[[strategy]]\nname = {json.dumps(name)}\ntype = "rules.py:Stated"\nshare = {0.5 + place / 7}\n'
        for place, name in enumerate(NAMES)
    )
    scenario = write_scenario(folder, random_prices(400, assets=[NAMES[0], NAMES[4]]), SCENARIO + named)
    return run_scenario(scenario, out=folder / "run", jobs=1), folder / "run" / "report.html"


def choose(browser, name):
    browser.run(f"""{{
      const menu = document.querySelector("select");
      menu.selectedIndex = [...menu.options].findIndex((option) => option.text === {json.dumps(name)});
      menu.dispatchEvent(new Event("change"));
    }}""")


def assert_drawn(browser):
    charts = browser.run(CHARTS)
    assert charts
    assert [chart["title"] for chart in charts if not chart["marks"]] == []
    assert browser.errors() == []
    return [chart["title"] for chart in charts]


def test_every_chart_draws_offline_for_every_strategy(browser, study):
    result, page = study
    browser.open(page)
    for name, risk in result.risk.query("confidence == 0.99").groupby("strategy"):
        choose(browser, name)
        titles = assert_drawn(browser)
        assert ("Borrowing" in titles) == ("borrow=1" in name), name
        marks = '.panel:not([hidden]) .chart[aria-label="Returns against VaR"]'
        days = browser.run(f"document.querySelector({marks!r}).data[2].x")
        assert days == risk["date"][risk["violation"]].dt.strftime("%Y-%m-%d").tolist()
    assert {"Wealth, on a log scale", "Drawdowns", "Weights", "year"} <= set(titles)
    assert {"curve: return a year", "map: ratio of violations to expected"} <= set(titles)
    assert browser.requests() == [page.as_uri()]


def test_a_heading_sorts_by_value_and_a_name_opens_its_charts(browser, study):
    result, page = study
    browser.open(page)
    column = browser.texts("#section-2 .table:first-child th").index("Volatility")
    for expected in (
        result.summary["volatility"].sort_values(ascending=False),
        result.summary["volatility"].sort_values(),
    ):
        browser.run(f'document.querySelectorAll("#section-2 .table:first-child th button")[{column}].click()')
        order = browser.texts("#section-2 .table:first-child td:first-child")
        assert result.summary["volatility"][order].tolist() == pytest.approx(expected.tolist())
    browser.follow("#section-2 td a")
    assert browser.texts("option:checked") == order[:1]
    assert (
        f"name = {json.dumps(order[0], ensure_ascii=False)}" in browser.texts(".panel:not([hidden]) pre")[0]
    )


def test_names_stay_text_in_the_page_and_the_charts(browser, study):
    browser.open(study[1])
    assert browser.run("document.title") == NAMES[0]
    assert set(NAMES) <= set(browser.texts("#section-2 .table:first-child td:first-child")) & set(
        browser.texts("option")
    )
    choose(browser, NAMES[1])
    assert {NAMES[0], NAMES[4]} <= set(browser.texts(".panel:not([hidden]) .legend button"))
    browser.run("""Plotly.Fx.hover(document.querySelector('.panel:not([hidden]) [aria-label="Weights"]'),
      [{ curveNumber: 0, pointNumber: 5 }, { curveNumber: 1, pointNumber: 5 }])""")
    hover = " ".join(browser.texts(".hoverlayer text"))
    assert NAMES[0] in hover
    assert NAMES[4] in hover
    assert browser.run('document.querySelectorAll("img, main b").length') == 0
    assert browser.errors() == []


def test_nothing_overflows_a_phone_or_the_paper(browser, study):
    browser.open(study[1], width=360)
    assert browser.run("document.documentElement.scrollWidth") == 360
    browser.open(study[1])
    browser.run('dispatchEvent(new Event("beforeprint"))')
    too_wide = """[...document.querySelectorAll("table, .main-svg")].filter((node) =>
      node.getBoundingClientRect().right > document.body.getBoundingClientRect().right + 1).length"""
    assert browser.run(too_wide) == 0


@pytest.mark.parametrize(
    ("strategies", "warmup", "sentence"),
    [
        ({"a": Stated(), "b": Fixed()}, 80, "the run has one day"),
        ({"a": Fixed(), "cash": Fixed(borrow=-1)}, 0, "There is no forecast to test"),
        ({"a": Stated(borrow=500)}, 0, "This strategy was ruined on"),
        ({"a": Stated(crash_on=0)}, 0, "ValueError: no more ideas"),
    ],
)
def test_an_odd_run_gets_a_page_that_draws(browser, tmp_path, strategies, warmup, sentence):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        backtest(random_prices(80), strategies, warmup=warmup).write_report(tmp_path / "page.html")
    browser.open(tmp_path / "page.html")
    assert_drawn(browser)
    text = browser.run("document.body.innerText")
    assert sentence in text
    assert not {"nan", "nan%", "NaN", "inf", "None"} & set(text.split())
