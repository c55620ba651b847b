"""A warning reaches the user wherever they are looking."""

import warnings

import pytest

from backtester import Strategy, backtest
from tests.examples import frame, scenario, write

RULE = """
from backtester import Strategy

class Worried(Strategy):
    def decide(self, view):
        view.warn("My <b>signal</b> is stale.")
"""


class Worried(Strategy):
    def decide(self, view):
        view.warn(f"The signal is {view.prices[-1, 0]:.2f}, which is too high.")
        if len(view.prices) == 3:
            view.warn("7203 is halted.")
            view.warn("6758 is halted.")


def test_repeats_are_one_python_warning_and_no_failure():
    with pytest.warns(UserWarning) as caught:
        result = backtest(frame(A=[100, 101, 102]), {"one": Worried(), "two": Worried()}, strict=True)
    who = 'strategies "one" and "two" on'
    assert [str(warning.message) for warning in caught] == [
        f"{who} 2024-01-02: The signal is 100.00, which is too high. (Repeated 4 times.)",
        f"{who} 2024-01-04: 7203 is halted.",
        f"{who} 2024-01-04: 6758 is halted.",
    ]
    assert result.events.kind.tolist() == ["warning"] * 10
    assert result.summary.failures.tolist() == [0, 0]


def test_a_note_is_no_warning():
    class Chatty(Strategy):
        def decide(self, view):
            view.note("All is well.")

    with warnings.catch_warnings(action="error"):
        assert len(backtest(frame(A=[100, 101]), Chatty()).events) == 2


def test_a_warning_reaches_the_terminal_and_the_top_of_the_report(cli, tmp_path):
    write(tmp_path / "rule.py", RULE)
    file = scenario(
        tmp_path, '[[strategy]]\nname = "mine"\ntype = "rule.py:Worried"', prices=frame(A=[1, 1.01])
    )
    line = 'warning: strategy "mine" on 2024-01-02: My <b>signal</b> is stale. (Repeated 1 time.)'
    for command in ("run", file, "--out", tmp_path / "out", "--json"), ("compare", tmp_path / "out"):
        done = cli(*command)
        assert (done.status, done.err.count(line)) == (0, 1)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert page.index("My &lt;b&gt;signal") < page.index("Wealth, on a log scale")
