"""What a reader does with a page: at a desk, on a phone, and by keyboard alone."""

import itertools

import numpy as np
import pytest

from backtester import Decision, Strategy, backtest, read_prices, run_scenario
from backtester.models import PortfolioModel
from strategies import Fixed, MinRisk
from tests.backtester.report.examples import AWKWARD, Stated, prices_of, random_prices, write_scenario
from tests.examples import simulated, write

DESK, PHONE = 1280, 360
WEALTH = """document.querySelector('.chart[aria-label^="Wealth"]')"""
SHOWN = ".panel:not([hidden])"
LONG_SHORT = [[0.13, 1.12, -0.25], [-0.2, 0.6, 0.6]]


class Alternating(Strategy):
    def decide(self, view):
        return Decision(LONG_SHORT[len(view.returns) % 2])


def page_of(result, folder):
    result.write_report(folder / "page.html")
    return folder / "page.html"


@pytest.fixture(scope="module")
def held(tmp_path_factory):
    """The quickstart's benchmark, and its wealth by arithmetic."""
    prices = read_prices("sample:us_indices").loc["2004-01-02":]
    page = page_of(backtest(prices, {"held": Fixed(rebalance_every=0)}), tmp_path_factory.mktemp("held"))
    return page, 1000 * (prices / prices.iloc[0]).mean(axis=1)


@pytest.mark.parametrize("width", [DESK, PHONE])
def test_keys_alone_reach_any_days_wealth(browser, held, width):
    page, wealth = held
    browser.open(page, width)
    assert browser.run(f"{WEALTH}.data[0].y") == pytest.approx(wealth.tolist(), rel=1e-6)
    browser.tab_to("1 year")
    browser.press("Enter")
    browser.tab_to("Earlier")
    browser.press("Enter", times=10)
    first, last = browser.run(f"{WEALTH}.layout.xaxis.range")
    assert (first, last) == ("2008-01-03", "2009-01-02")
    low, high = 10 ** np.array(browser.run(f"{WEALTH}.layout.yaxis.range"))
    assert 600 < low < wealth[first:last].min() < wealth[first:last].max() < high < 1400
    browser.tab_to("Figures")
    browser.press("Enter")
    figures = dict(browser.table("Wealth, on"))
    assert figures == {f"{day:%Y-%m-%d}": f"{value:,.2f}" for day, value in wealth[first:last].items()}
    assert browser.texts(".figures .hint")[0].startswith(f"Scroll down for all {len(figures)} rows")
    browser.tab_to("From")
    for digit in "10012008":  # the browser's language decides whether the month comes first
        browser.press(digit)
    assert browser.table("Wealth, on")[0][0] in ("2008-10-01", "2008-01-10")
    assert browser.run("document.documentElement.scrollWidth") == width
    assert browser.errors() == []


def test_a_page_says_when_its_lines_are_thinned(held, tmp_path, monkeypatch):
    assert "as the run is very large" not in held[0].read_text(encoding="utf-8")
    monkeypatch.setattr("backtester.report.run.sections.performance.MOST_GREY_POINTS", 1000)
    result = backtest(random_prices(700), {f"s{share}": Stated(share / 8) for share in range(8)})
    assert "The grey lines keep only the high and low" in page_of(result, tmp_path).read_text(
        encoding="utf-8"
    )
    monkeypatch.setattr("backtester.report.run.sections.performance.MOST_POINTS", 100)
    assert "Thinned to the high and low" in page_of(result, tmp_path).read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    names = [AWKWARD[0], AWKWARD[3], "a & b=c  + 50% #1"]
    result = backtest(random_prices(130), {name: Stated(place / 5) for place, name in enumerate(names)})
    return page_of(result, tmp_path_factory.mktemp("named")), result.summary[
        "final_wealth"
    ].sort_values().index[::-1]


def test_the_address_keeps_the_chosen_strategy(browser, named):
    page, names = named
    browser.open(page)
    for row, name in enumerate(names, 1):
        browser.follow(f"#section-2 tr:nth-child({row}) a")
        assert browser.texts(f"{SHOWN} > h3") == [name]
    browser.open(page, DESK, browser.run("location.hash"))  # as in a new tab
    assert browser.texts(f"{SHOWN} > h3") == [names[-1]]
    assert 0 <= browser.run("document.querySelector('#choice').getBoundingClientRect().top") < 100


def test_keys_alone_choose_a_strategy_on_a_phone_whose_menu_is_whole(browser, named):
    page, names = named
    browser.open(page, PHONE)
    edges = browser.run("[...document.querySelectorAll('nav a')].map((a) => a.getBoundingClientRect().right)")
    assert len(edges) >= 8 and max(edges) <= PHONE
    browser.tab_to(names[1])
    browser.press("Enter")
    browser.press("ArrowDown")  # the link has put the focus on the menu
    assert browser.texts(f"{SHOWN} > h3") == [names[2]]
    browser.follow("nav a:last-child")
    browser.open(page, PHONE, browser.run("location.hash"))  # as on a reload
    assert browser.texts(f"{SHOWN} > h3") == [names[2]]
    assert browser.errors() == []


def test_a_phone_keeps_the_horizon_in_view_while_risks_table_scrolls(cli, browser, tmp_path):
    simulated(400, 1).to_csv(tmp_path / "prices.csv")
    book = write(tmp_path / "book.csv", "asset,value\nA,4e9\n")
    model = "--model", "volatility=ewma", "--model", "innovations=normal", "--paths", 1000
    assert (
        cli("risk", book, "--data", tmp_path / "prices.csv", *model, "--out", tmp_path / "risk.html").status
        == 0
    )
    browser.open(tmp_path / "risk.html", PHONE)
    scrolled, on_top = browser.run("""{
      const box = document.querySelector(".scroll");
      box.scrollIntoView({ block: "center" });
      box.scrollLeft = 1000;
      const { left, right, top } = box.querySelector("tbody").rows[1].cells[1].getBoundingClientRect();
      [box.scrollLeft, [left + 2, right - 2].map((x) => document.elementFromPoint(x, top + 9)?.textContent)];
    }""")
    assert scrolled > 50 and on_top == ["10 days", "10 days"]


@pytest.mark.parametrize(("width", "execution"), [(DESK, "close"), (PHONE, "next_close")])
def test_weights_are_those_that_were_decided_and_each_holding_is_named_once(
    browser, tmp_path, width, execution
):
    prices = prices_of(*np.zeros((3, 20)), assets="ABC")
    page = page_of(backtest(prices, Alternating(), execution=execution), tmp_path)
    browser.open(page, width)
    chart = f"""document.querySelector('{SHOWN} .chart[aria-label="Weights"]')"""
    browser.run(f"Plotly.Fx.hover({chart}, {{ xval: Date.parse('2001-01-03') }}, 'xy')")
    assert sorted(browser.texts(".hoverlayer .legendtext")) == ["A : 13.0%", "B : 112.0%", "C : -25.0%"]
    tooltip, whole = browser.run(
        f"[{chart}.querySelector('.hoverlayer'), {chart}].map((n) => n.getBoundingClientRect().toJSON())"
    )
    assert whole["top"] <= tooltip["top"] and tooltip["bottom"] <= whole["bottom"]
    browser.run(f"{chart}.parentElement.querySelector('[aria-expanded]').click()")
    assert browser.table("Weights")[1] == ["2001-01-02", "-20.0%", "60.0%", "60.0%"]


def test_floors_and_caps_are_counted_apart_in_plain_view_and_sort_by_their_settings(browser, tmp_path):
    # The calmer of A and B changes every hundred days, so the least risky book goes from end to end.
    calm = np.arange(400) // 100 % 2
    prices = prices_of(
        *np.random.default_rng(0).normal(0, 1, (2, 400)) * np.where([calm, 1 - calm], 0.002, 0.02)
    )
    model = PortfolioModel(volatility="constant", innovations="normal", window=60, refit_every=1)
    groups = {"a": {"assets": ["A"], "bounds": [0.15, 0.8]}}
    fund = MinRisk(
        model=model, risk="std", groups=groups, bounds=(-0.05, 1.2), max_gross=10, rebalance_every=20
    )
    result = backtest(prices, {"plain": Stated(), "fund": fund})
    decided = result.weights.query("strategy == 'fund' and asset == 'A'")["weight"].dropna()
    at_floor, at_cap = (str(np.isclose(decided, end, atol=1e-5).sum()) for end in (0.15, 0.8))
    assert "0" not in (at_floor, at_cap) and set(result.binding["limit"]) == {"groups.a"}
    browser.open(page_of(result, tmp_path), address="#show=plain")
    browser.tab_to("Set at")
    browser.press("Enter")
    assert [row[1:4] for row in browser.table("Which limits were binding")] == [
        ["max_gross", "10", "0"],
        ["bounds cap", "1.2", "0"],
        ["groups.a cap", "0.8", at_cap],
        ["groups.a floor", "0.15", at_floor],
        ["bounds floor", "-0.05", "0"],
    ]


def test_a_sweep_of_models_charts_the_loss_that_decides(browser, tmp_path):
    deviations = [0.005, 0.008, 0.0094, 0.0097, 0.0099, 0.01]
    sweep = f'[[strategy]]\nname = "m"\ntype = "rules.py:Stated"\nsweep.std = {deviations}\n'
    prices = random_prices(1000)
    file = write_scenario(tmp_path, prices, sweep + '[[strategy]]\ntype = "rules.py:Stated"\nstd = 0.02')
    browser.open(page_of(run_scenario(file, jobs=1), tmp_path), PHONE)
    assert browser.texts("nav a")[:3] == ["Verdict", "Forecasts", "Sweeps"]
    assert "Return against risk" not in browser.texts("h3")
    chart = """document.querySelector('.chart[aria-label="m: quantile loss at 99%"]')"""
    beyond = prices["A"].pct_change().dropna().to_numpy()[:, None] + 2.326347874 * np.array(deviations)
    assert browser.run(f"{chart}.data[0].y") == pytest.approx((beyond * (0.01 - (beyond < 0))).mean(axis=0))
    ticks = browser.run(
        f"[...{chart}.querySelectorAll('.xtick text')].map((t) => t.getBoundingClientRect().toJSON())"
    )
    assert len(ticks) == 6 and all(one["right"] < two["left"] for one, two in itertools.pairwise(ticks))
