"""The questions that a run is for, answered in plain words, and what qualifies the answers."""

import math
from collections.abc import Iterator

from backtester.evaluation.bootstrap import FEWEST_DAYS, LEVEL
from backtester.evaluation.statistics.luck import luck as luck_of
from backtester.evaluation.statistics.ranking import forecast_ranking as forecast_ranking_of
from backtester.evaluation.statistics.wealth import wealth as wealth_of
from backtester.report.calibration_text import calibration_details
from backtester.report.limit_text import limit_answer
from backtester.report.page import Answer
from backtester.report.phrases import amount, count, interval, level, listed, p_clause, quoted
from backtester.report.standings import (
    CLUSTERED,
    ES_LOW,
    HELD,
    MODEL_OFF,
    TOO_EVEN,
    TOO_FEW,
    TOO_MANY,
    UNTESTED,
    WORSENED,
    Record,
    Standings,
    deciding_p,
)

_FAULTS = {
    TOO_MANY: "Violated too often, so the risk was understated",
    CLUSTERED: "Violated in clusters, so one bad day made another likelier",
    TOO_EVEN: "Violated at the right rate, but too seldom on consecutive days for chance",
    TOO_FEW: "Violated too seldom, so the risk was overstated",
    ES_LOW: "Calibrated to the right rate, but the violations were deeper than the ES",
    MODEL_OFF: "Calibrated to the right rate, but only by a large correction, so the model is far off",
    WORSENED: "Calibrated to the right rate, but the model's own VaR forecast better",
    UNTESTED: "Too few days to tell",
}


def answers(standings: Standings) -> list[Answer]:
    questions = {
        "Which made more, and at what risk?": _wealth,
        "Did the risk forecasts hold?": _forecasts,
        **({"Did the account's limit hold?": limit_answer} if standings.limits else {}),
        "Is the difference more than luck?": _luck,
    }
    sentences = {question: list(answer(standings)) for question, answer in questions.items()}
    return [Answer(question, headline, details) for question, (headline, *details) in sentences.items()]


def cautions(standings: Standings) -> Iterator[str]:
    summary, chosen = standings.summary, standings.info.benchmark
    crashed, ruined = ([n for n in summary if summary[n]["status"] == end] for end in ("crashed", "ruined"))
    if crashed:
        yield f"{_names(crashed)} crashed before the end, and cannot be ranked."
    if ruined:
        yield f"{_names(ruined)} lost everything."
    if chosen in (*crashed, *ruined) and standings.benchmark is not None:
        yield f"The benchmark is {quoted(standings.benchmark)}, as {quoted(chosen)} did not finish."
    if not (deposits := standings.run.table("deposits")).empty:
        name = standings.ranked[0]
        paid, held = (
            deposits["amount"][deposits["strategy"] == name].sum(),
            wealth_of(standings.run)[name].iloc[-1],
        )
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
    if 0 < standings.days < standings.info.periods_per_year / 2:
        yield f"The yearly figures are extrapolated from only {count(standings.days, 'return')}."


def _wealth(standings: Standings) -> Iterator[str]:
    finished, summary, benchmark = standings.finished, standings.summary, standings.benchmark
    if not finished:
        yield "No strategy finished: each crashed or lost everything."
        return
    if not standings.days:
        yield "Nothing was made or lost yet: the run has one day, and so no return."
        return
    best, top = finished[0], summary[finished[0]]["final_wealth"]
    tied = [name for name in finished if math.isclose(summary[name]["final_wealth"], top, rel_tol=1e-12)]
    ended = (
        "ended"
        if len(summary) == 1
        else "ended richest,"
        if top >= standings.opening
        else "lost least, ending"
    )
    yield f"{_names(tied)} {ended} with {standings.money(top)} from {standings.money(standings.opening)}."
    yield f"That is {_return_and_risk(standings, best)}."
    if benchmark is not None and benchmark not in tied:
        wealth = standings.money(summary[benchmark]["final_wealth"])
        risk = _return_and_risk(standings, benchmark)
        yield f"The benchmark, {quoted(benchmark)}, ended with {wealth}: {risk}."
    if len(finished) > 1 and (steadiest := standings.best_sharpe()) is not None:
        highest = summary[steadiest]["sharpe"]
        who = _names([name for name in finished if abs(summary[name]["sharpe"] - highest) < 1e-9])
        yield f"{who} had the best return for the risk, with a Sharpe ratio of {amount(highest, '.2f')}."


def _return_and_risk(standings: Standings, name: str) -> str:
    row = standings.summary[name]
    if standings.days >= standings.info.periods_per_year:
        gain = f"{amount(row['annual_return'], '.1%')} a year"
    else:
        gain = f"{amount(row['final_wealth'] / standings.opening - 1, '.1%')} in all"
    swing = "" if math.isnan(row["volatility"]) else f"{amount(row['volatility'], '.1%')} volatility and "
    return f"{gain}, with {swing}a max drawdown of {row['max_drawdown']:.1%}"


def _forecasts(standings: Standings) -> Iterator[str]:
    own = standings.own
    if not own:
        yield "There is no forecast to test."
        if any(strategy.settings.get("model") for strategy in standings.strategies.values()):
            yield "A forecast is judged only at a recorded confidence, after a day with something at risk."
        else:
            yield "Give a strategy a model, and its VaR and ES are recorded and tested."
        return
    held = standings.with_verdict(HELD)
    levels = {record["confidence"] for record in own.values()}
    var = f"The {level(min(levels))} VaR" if len(levels) == 1 else "At its own confidence, the VaR"
    tested = len(own) - len(standings.with_verdict(UNTESTED))
    which = "that forecast it" if tested == len(own) else "with enough days to tell"
    if not tested:
        yield "There are too few days to tell."
    elif tested == 1:
        whose = "" if len(own) == 1 else f" for the one strategy {which}"
        yield f"{var} {'held' if held else 'did not hold'}{whose}."
    elif tested == 2:
        share = ("neither of the two", "one of the two", "both")[len(held)]
        yield f"{var} held for {share} strategies {which}."
    else:
        share = "all" if len(held) == tested else f"{len(held):,} of the" if held else "none of the"
        yield f"{var} held for {share} {tested:,} strategies {which}."
    if held:
        yield f"{'Held' if len(held) == 1 else 'Held, richest first'}: {_cases(standings, held)}."
    elsewhere = [
        row for name in held for row in standings.coverage[name] if row["verdict"] not in (HELD, UNTESTED)
    ]
    if elsewhere:
        at = " or ".join(map(level, sorted({row["confidence"] for row in elsewhere})))
        names = list(dict.fromkeys(row["strategy"] for row in elsewhere))
        yield f"At {at}, however, it did not hold for {_some(names)}."
    if deep := [name for name in held if deciding_p(own[name], "mcneil_frey") <= LEVEL]:
        yield f"The violations of {_some(deep)} were deeper than the ES forecast."
    for verdict, words in _FAULTS.items():
        if names := standings.with_verdict(verdict):
            yield f"{words}: {_cases(standings, names) if len(names) <= 3 else f'{len(names):,} strategies'}."
    yield from calibration_details(standings)
    yield from _best_forecast(standings)


def _cases(standings: Standings, names: list[str]) -> str:
    return listed([f"{quoted(name)} ({_violations(standings.own[name])})" for name in names], 130)


def _violations(record: Record) -> str:
    expected = record["days"] * (1 - record["confidence"])
    return f"{count(record['violations'], 'violation')}, {expected:,.{int(expected < 10)}f} expected"


def _best_forecast(standings: Standings) -> Iterator[str]:
    ranking = forecast_ranking_of(standings.run)
    ranking = ranking[(ranking["loss"] == "quantile") & ranking["mcs_p"].notna()]
    if ranking.empty:
        return
    rows = max(ranking.groupby(["confidence", "portfolio"]), key=lambda pair: (len(pair[1]), pair[0][0]))[1]
    worse = rows["strategy"][rows["mcs_p"] <= LEVEL].tolist()
    yield (
        f"Of {len(rows):,} strategies that held the same portfolio, {quoted(rows['strategy'].iloc[0])} "
        f"forecast its {level(rows['confidence'].iloc[0])} VaR best; "
        f"{_some(worse) if worse else 'none'} did worse by more than luck."
    )


def _luck(standings: Standings) -> Iterator[str]:
    luck = luck_of(standings.run).to_dict("index")
    if not luck or standings.benchmark is None:
        yield "There is nothing to compare: that takes two strategies that finish."
        return
    if standings.days < FEWEST_DAYS:
        yield "There are too few days to tell."
        yield f"The tests need {FEWEST_DAYS} returns, and the run has {standings.days}."
        return
    benchmark = quoted(standings.benchmark)
    rivals = [n for n in standings.finished if n in luck and luck_verdict(luck[n], "return") != "the same"]
    if not rivals:
        yield f"There is no difference: every strategy that finished earned what {benchmark} did."
        return
    best, winners = rivals[0], [name for name in rivals if luck_verdict(luck[name], "return") == "better"]
    row, found = luck[best], luck_verdict(luck[best], "return")
    if best in winners:
        yield f"Yes: {quoted(best)} beat {benchmark} by more than luck explains."
    elif winners:
        yield f"Not for the richest, but {_names(winners)} beat {benchmark} by more than luck explains."
    elif found == "borderline" and row["return_low"] > 0:
        tries = count(len(rivals), "try", "tries")
        yield f"Not clearly: the lead of {quoted(best)} looks real alone, but not as one of {tries}."
    elif found == "borderline":
        yield f"Not clearly: the evidence that {quoted(best)} beats {benchmark} is borderline."
    elif row["return_difference"] > 0:
        yield f"No: the lead of {quoted(best)} over {benchmark} could be luck."
    elif all(luck[name]["return_high"] < 0 for name in rivals):
        yield f"Yes: {benchmark} beat {_names(rivals)} by more than luck explains."
    else:
        yield f"No: nothing beat {benchmark}, but its lead could be luck."
    lead, span = row["return_difference"], interval(row["return_low"], row["return_high"], "+.1%")
    yield (
        f"{quoted(best)} earned {amount(lead, '+.1%')[1:]} a year {'more' if lead > 0 else 'less'} than the "
        f"benchmark (95% interval {span}), and was ahead of it on {row['days_ahead']:.1%} of days."
    )
    if len(rivals) > 1 and row["return_difference"] > 0:
        yield (
            f"With {len(rivals):,} strategies tried against the benchmark, luck alone could give one of them "
            f"so clear a lead {_how_often(row['return_spa_p'])}."
        )
    if rated := [name for name in rivals if not math.isnan(luck[name]["sharpe_spa_p"])]:
        steadier = [name for name in rated if luck_verdict(luck[name], "sharpe") == "better"]
        p = p_clause(min(luck[name]["sharpe_spa_p"] for name in rated))
        who = f"{_names(steadier)} beat" if steadier else "no strategy clearly beat"
        yield f"In Sharpe ratio, {who} the benchmark ({p})."


def luck_verdict(row: Record, measure: str) -> str:
    """ "better" takes both an interval above zero and a lead that survives the correction for all tried."""
    if math.isnan(row[f"{measure}_spa_p"]):
        return ""
    if row[f"{measure}_low"] == row[f"{measure}_high"] == 0:
        return "the same"
    if row[f"{measure}_high"] < 0:
        return "worse"
    signs = int(row[f"{measure}_low"] > 0) + int(row[f"{measure}_spa_p"] <= LEVEL)
    return ("could be luck", "borderline", "better")[signs]


def _how_often(p: float) -> str:
    return "less than 0.1% of the time" if p < 0.001 else f"{p:.{int(p < 0.1)}%} of the time"


def _some(names: list[str]) -> str:
    return _names(names) if len(names) <= 3 else f"{len(names):,} of them"


def _names(names: list[str]) -> str:
    return listed([quoted(name) for name in names], 60)
