"""Which strategies' forecasts can be set against each other, and their losses."""

from collections.abc import Mapping

from backtester.evaluation.run import Run
from backtester.evaluation.statistics.ranking import forecast_ranking, portfolio_mark, same_portfolios
from backtester.evaluation.statistics.suspects import forecast_warnings
from backtester.report.verdicts import Record


def comparable_losses(run: Run, tests: Mapping[str, Record]) -> dict[str, float]:
    """The mean quantile losses of the largest group that was judged at one level on the same returns.

    `tests` has one record for each strategy. A forecast that looks mistaken is in no group.
    """
    levels = {record["confidence"] for record in tests.values()}
    if len(levels) != 1:
        return {}
    ranking = forecast_ranking(run)
    at_level = (ranking["loss"] == "quantile") & (ranking["confidence"] == levels.pop())
    rows = ranking[at_level & ranking["strategy"].isin(tests)]
    if len(rows):
        rows = rows[rows["portfolio"] == rows["portfolio"].mode().iloc[0]]
        return dict(zip(rows["strategy"], rows["mean_loss"], strict=True))
    # Too few days to test the differences, which can still be shown.
    sound = [name for name in tests if not forecast_warnings(run, name)]
    groups = same_portfolios((name, portfolio_mark(run, name)) for name in sound)
    return {name: tests[name]["quantile_loss"] for name in max(groups, key=len, default=[])}
