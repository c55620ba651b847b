"""Any report can be drawn by any renderer, and a report or a result is extended without editing the rest."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

from backtester import backtest
from backtester.report.blocks import (
    Answer,
    Choice,
    Column,
    Figures,
    Listing,
    Notices,
    Passage,
    Report,
    Section,
    Table,
)
from backtester.report.charts import Chart, Series
from backtester.report.render.html import write_page
from backtester.report.render.terminal import print_report
from backtester.report.run import contents
from strategies import Fixed
from tests.backtester.report.examples import Stated, random_prices


def body_of(page):
    """Without the scripts and the styles."""
    main = re.search(r"<main>.*</main>", page.read_text(encoding="utf-8"), re.S)[0]
    return re.sub(r"<script.*?</script>", "", main, flags=re.S)


def every_block():
    columns = [
        Column("<h>heading", 0, label=True),
        Column("hidden", 1, ".1%", shown=False),
        Column("p", 1, ".1%"),
    ]
    blocks = [
        "<p>paragraph",
        Passage(["<l>line"]),
        Answer("<q>question", "<a>answer", ["<d>detail"]),
        Notices(["<n>notice"]),
        Figures("<f>figures", {"<k>key": "<v>value"}),
        Table("<t>table", columns, [["<c>cell", 0.25]], note="<o>note", guide="guide"),
        Table("hidden", columns, []),
        Chart("chart", [Series("one", np.arange(3), np.ones(3))]),
        Choice("menu", {"option": [Listing("<i>listing", "<x>text")]}),
    ]
    return Report("title", "", [Section("full", blocks), Section("hidden", [Table("", columns, [])])])


def test_both_renderers_draw_every_block_and_keep_text_as_text(capsys, tmp_path):
    print_report(every_block())
    write_page(every_block(), tmp_path / "page.html")
    out, page = capsys.readouterr().out, body_of(tmp_path / "page.html")
    assert re.findall(r"<(\w)>\w", out) == re.findall(r"&lt;(\w)&gt;\w", page) == list("plqadnfkvthcoix")
    assert all("25.0%" in text and "hidden" not in text for text in (out, page))
    assert [(word in out, word in page) for word in ("chart", "guide")] == [(False, True)] * 2


def test_one_entry_puts_a_section_in_the_terminal_and_on_the_page(capsys, tmp_path, monkeypatch):
    def best_days(standings):
        rows = [standings.summary[name] for name in standings.listed]
        yield Table("Best of all", [standings.name_column, Column("Gain", "best_day", ".2%")], rows)

    monkeypatch.setattr(contents, "SECTIONS", [*contents.SECTIONS, contents.Entry("Best", best_days, True)])
    prices = random_prices(50)
    result = backtest(prices, Stated())
    print_report(contents.run_report(result, brief=True))
    result.write_report(tmp_path / "page.html")
    for text in capsys.readouterr().out, body_of(tmp_path / "page.html"):
        assert f"{prices['A'].pct_change().max():.2%}" in text.partition("Best of all")[2]


@pytest.mark.parametrize("shares", [(0.5, 1), (1, 1)], ids=["books", "models"])
def test_a_weekly_run_speaks_of_weeks_and_leaves_names_alone(capsys, tmp_path, shares):
    prices = random_prices(300).set_axis(pd.date_range("2001-01-05", periods=301, freq="W-FRI"))
    strategies = {
        "20 days": Stated(shares[0], 0.004),
        "Daily": Stated(shares[1]),
        "third": Fixed(weights=[1, 0]),
    }
    with warnings.catch_warnings(action="ignore"):
        result = backtest(prices, strategies)
    print_report(contents.run_report(result, brief=True))
    result.write_report(tmp_path / "page.html")
    page = re.sub(r"<pre>.*?</pre>", "", body_of(tmp_path / "page.html"), flags=re.S)
    for text in " ".join(capsys.readouterr().out.split()), re.sub("<.*?>", " ", page):
        assert "Weeks" in text and "20 days" in text and "Daily" in text
        assert re.findall(r".{20}\b(?:days?|daily)\b", re.sub("20 days|Daily", "", text), re.I) == []
