"""What the commands print fits a terminal of 80 columns, and no header is broken inside a word."""

import re

import pytest
from rich.cells import cell_len

from backtester.cli import COMMANDS
from backtester.report.blocks import Column, Table
from backtester.report.render.terminal import print_blocks
from tests.examples import scenario, simulated, write

NAMES = ["VANGUARD.TOTAL", "ISHARES.EMERGING", "BRK-B", "7203.T"]
STRATEGIES = """
[[strategy]]
name = "a capped fund with a rather long name"
type = "fixed"
rebalance_every = 5
model = { volatility = "ewma", innovations = "normal" }
sizing = { limit = 0.01, mode = "cap" }
sweep = { "model.volatility" = ["ewma", "constant"] }
"""


def assert_fits(done):
    assert done.status == 0, done.err
    assert [line for line in done.out.splitlines() if cell_len(line) > 80] == []


@pytest.mark.parametrize("words", [[], *([command] for command in COMMANDS)], ids=" ".join)
def test_help_fits_and_shows_no_python_types(cli, monkeypatch, words):
    monkeypatch.setenv("COLUMNS", "80")
    assert_fits(done := cli(*words, "--help"))
    assert not re.search(r"<(list|path|str)|\[\[|\.\.\.}", done.out)


def test_a_large_fund_with_long_names_fits_in_every_command(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prices = simulated(400, 4).set_axis(NAMES, axis=1)
    file = scenario(tmp_path, STRATEGIES, prices=prices, backtest="warmup = 260\nwealth = 5e9")
    write(tmp_path / "held.csv", f"asset,value\n{NAMES[0]},4e9\n{NAMES[1]},-1e9\ncash,2e9\n")
    live = "live", file, "--out", "account", "--once"
    model = "--model", "volatility=ewma", "--model", "innovations=normal"
    shocks = "--shock", f"{NAMES[0]}=-20%", "--stress", "2015-06-01:2015-09-01"
    for words in (
        ("run", file, "--out", "run"),
        (*live, "--start", "2016-07-01"),
        (*live, "--positions", "held.csv"),
        ("compare", "run", "account"),
        ("risk", "held.csv", "--data", "prices.csv", "--horizon", 1, *model, *shocks),
        ("frontier", file, "--points", 2),
    ):
        assert_fits(cli(*words))


@pytest.mark.parametrize("labels", [1, 3])
def test_a_crowded_table_keeps_the_words_of_its_header_whole(capsys, labels):
    header = ["Extraordinarily long", "Distribution", "Contribution", *["Max\ndrawdown", "Volatility"] * 3]
    columns = [Column(heading, place, label=place < labels) for place, heading in enumerate(header)]
    print_blocks([Table("", columns, [["a name " * 9, "x" * 30, "y", *["1,234.56"] * 6]])])
    above_the_rule = capsys.readouterr().out.partition("---")[0]
    assert sorted(above_the_rule.split()) == sorted(" ".join(header).split())
