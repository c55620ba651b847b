"""The comparison that `run` and `compare` print."""

from backtester.evaluation.evaluated import Evaluated
from backtester.report.text import figure, print_table


def print_comparison(run: Evaluated) -> None:
    rows = [[str(name), figure(wealth, ",.2f")] for name, wealth in run.summary["final_wealth"].items()]
    print_table(run.info.name, ["Strategy", "Wealth"], rows)
