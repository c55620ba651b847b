"""The questions that a run is for, answered in plain words, and what qualifies the answers."""

from collections.abc import Iterator

from backtester.evaluation.run import has_deposits
from backtester.evaluation.statistics.wealth import wealth
from backtester.report.blocks import Answer, Block, Notices
from backtester.report.phrases import (
    capital,
    count,
    listed,
    quoted,
    some_names,
)
from backtester.report.run.answers.forecasts import did_forecasts_hold, which_forecast_best
from backtester.report.run.answers.limit import did_limit_hold
from backtester.report.run.answers.luck import more_than_luck
from backtester.report.run.answers.wealth import what_all_made, which_made_more
from backtester.report.run.standings import Standings
from backtester.report.warning_lines import warning_lines

MOST_WARNINGS = 4


def verdict(standings: Standings) -> Iterator[Block]:
    models_only = standings.compares_models
    for question, answer, asked in [
        ("Which model forecast best?", which_forecast_best, models_only),
        ("Which made more, and at what risk?", which_made_more, not models_only),
        ("Did the risk forecasts hold?", did_forecasts_hold, True),
        ("Did the account's limit hold?", did_limit_hold, bool(standings.limits)),
        ("Is the difference more than luck?", more_than_luck, not models_only),
        ("What did the portfolio make?", what_all_made, models_only),
    ]:
        if asked:
            headline, *details = answer(standings)
            yield Answer(question, headline, details)
    yield Notices(list(_cautions(standings)))
    if not standings.brief:  # the commands print these on standard error
        raised = [capital(line) for line in warning_lines(standings.run)]
        yield _first_of(raised, "warnings under Events")
        yield _first_of(list(standings.run.info.warnings), "at the end of this page")


def _first_of(warnings: list[str], where: str) -> Notices:
    more = len(warnings) - MOST_WARNINGS
    return Notices(warnings[:MOST_WARNINGS] + [f"There are {more:,} more {where}."] * (more > 0))


def _cautions(standings: Standings) -> Iterator[str]:
    summary = standings.summary
    chosen = standings.run.info.benchmark
    crashed, ruined = ([n for n in summary if summary[n]["status"] == end] for end in ("crashed", "ruined"))
    if crashed:
        yield f"{some_names(crashed)} crashed before the end, and cannot be ranked."
    if ruined:
        yield f"{some_names(ruined)} lost everything."
    if chosen in (*crashed, *ruined) and standings.benchmark is not None:
        yield f"The benchmark is {quoted(standings.benchmark)}, as {quoted(chosen)} did not finish."
    if has_deposits(standings.run):
        name = standings.ranked[0]
        paid = standings.run.table("deposits", name)["amount"].sum()
        held = wealth(standings.run)[name].iloc[-1]
        yield (
            "Money paid in or out is left out of every return, and of wealth as it is shown here. "
            f"With a net {standings.money(paid)} paid in, {quoted(name)} really has {standings.money(held)}."
        )
    fallbacks = {name: row["failures"] - (name in crashed) for name, row in summary.items()}
    if total := sum(fallbacks.values()):
        worst = sorted(filter(fallbacks.get, fallbacks), key=lambda name: -fallbacks[name])
        yield (
            f"{count(total, 'fit or decision', 'fits or decisions')} failed and fell back, in "
            f"{listed([f'{quoted(name)} ({fallbacks[name]:,})' for name in worst])}. The events say why."
        )
    if 0 < standings.returns < standings.run.info.periods_per_year / 2:
        yield f"The yearly figures are extrapolated from only {count(standings.returns, 'return')}."
