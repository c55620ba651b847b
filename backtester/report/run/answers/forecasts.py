"""Whether the strategies' VaR held, and whose was best."""

from collections.abc import Iterator

import pandas as pd

from backtester.evaluation.bootstrap import FEWEST_DAYS, LEVEL
from backtester.evaluation.statistics.ranking import forecast_ranking
from backtester.report.phrases import count, level, listed, quoted, some_names
from backtester.report.run.standings import Standings
from backtester.report.verdicts import (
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
    against_expected,
    deciding_p,
    fails_with_unscored,
    recent_light,
    unscored_losses,
)

MOST_DESCRIBED = 3
_FAULTS = {
    TOO_MANY: "Violated too often, so the risk was understated",
    CLUSTERED: "Violated in clusters, so one bad {bar} made another likelier",
    TOO_EVEN: "Violated at the right rate, but too seldom on consecutive {bar}s for chance",
    TOO_FEW: "Violated too seldom, so the risk was overstated",
    ES_LOW: "Calibrated to the right rate, but the violations were deeper than the ES",
    MODEL_OFF: "Calibrated to the right rate, but only by a large correction, so the model is far off",
    WORSENED: "Calibrated to the right rate, but the model's own VaR forecast better",
    UNTESTED: "Too few {bar}s to tell",
}


def did_forecasts_hold(standings: Standings) -> Iterator[str]:
    own = standings.own
    if not own:
        yield "There is no forecast to test."
        if any(strategy.settings.get("model") for strategy in standings.run.strategies.values()):
            yield (
                f"A forecast is judged only at a recorded confidence, after a {standings.bar} with "
                "something at risk."
            )
        else:
            yield "Give a strategy a model, and its VaR and ES are recorded and tested."
        return
    held = standings.with_verdict(HELD)
    levels = {record["confidence"] for record in own.values()}
    var = f"The {level(min(levels))} VaR" if len(levels) == 1 else "At its own confidence, the VaR"
    tested = len(own) - len(standings.with_verdict(UNTESTED))
    which = "that forecast it" if tested == len(own) else f"with enough {standings.bar}s to tell"
    light = _recent_lights(standings, held)
    if not tested:
        yield f"There are too few {standings.bar}s to tell."
    elif tested == 1:
        whose = "" if len(own) == 1 else f" for the one strategy {which}"
        yield f"{var} {'held' if held else 'did not hold'}{whose}.{light}"
    elif tested == 2:
        share = ("neither of the two", "one of the two", "both")[len(held)]
        yield f"{var} held for {share} strategies {which}.{light}"
    else:
        share = "all" if len(held) == tested else f"{len(held):,} of the" if held else "none of the"
        yield f"{var} held for {share} {tested:,} strategies {which}.{light}"
    if held:
        order = "" if len(held) == 1 else ", best first" if standings.compares_models else ", richest first"
        yield f"Held{order}: {_cases(standings, held)}."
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
            who = _cases(standings, names) if len(names) <= 3 else f"{len(names):,} strategies"
            yield f"{words.format(bar=standings.bar)}: {who}."
    yield from _unscored(standings)
    yield from _calibration(standings)
    if not standings.compares_models:
        yield from _best_forecast(standings)


def which_forecast_best(standings: Standings) -> Iterator[str]:
    """For a run that only compares models."""
    if not standings.losses:
        yield "The forecasts cannot be ranked."
        yield f"That takes two without a warning, judged on {FEWEST_DAYS} of the same {standings.bar}s."
        return
    best = standings.own[standings.finished[0]]
    yield f"{quoted(best['strategy'])} had the lowest quantile loss at {level(best['confidence'])}."
    ranking = _ranking(standings)
    rows = ranking[(ranking["confidence"] == best["confidence"]) & ranking["strategy"].isin(standings.losses)]
    if rows.empty:
        yield "The run is too short, or has too many models, to tell whether that is more than luck."
    else:
        yield f"Of the {len(rows):,} forecasts of this portfolio, {_did_worse(rows)}."


def _recent_lights(standings: Standings, held: list[str]) -> str:
    lit = {name: light for name in held for row in standings.coverage[name] if (light := recent_light(row))}
    if not lit:
        return ""
    colours = " or ".join(sorted(set(lit.values()), reverse=True))
    return (
        f" But in the last 250 {standings.bar}s, Basel's light on the one-{standings.bar} 99% VaR is "
        f"{colours} for {_some(list(lit))}."
    )


def _unscored(standings: Standings) -> Iterator[str]:
    names = [name for name in standings.listed if name in standings.own]
    found = []
    for name in names:
        rows, record = standings.run.table("unscored", name), standings.own[name]
        rows = rows[rows["confidence"] == record["confidence"]]
        if losses := unscored_losses(rows, standings.bar, ".1%"):
            fails = " With them, it was violated too often." * fails_with_unscored(record, rows)
            found.append(f"For {quoted(name)}, {losses}{fails}")
    yield from found[:MOST_DESCRIBED]
    if len(found) > MOST_DESCRIBED:
        yield f"The table unscored has such losses of {len(found) - MOST_DESCRIBED:,} more."


def _cases(standings: Standings, names: list[str]) -> str:
    return listed([f"{quoted(name)} ({_violations(standings.own[name])})" for name in names], 130)


def _violations(record: Record) -> str:
    return f"{count(record['violations'], 'violation')}, {against_expected(record)}"


def _best_forecast(standings: Standings) -> Iterator[str]:
    if (ranking := _ranking(standings)).empty:
        return
    rows = max(ranking.groupby(["confidence", "portfolio"]), key=lambda pair: (len(pair[1]), pair[0][0]))[1]
    yield (
        f"Of {len(rows):,} strategies that held the same portfolio, {quoted(rows['strategy'].iloc[0])} "
        f"forecast its {level(rows['confidence'].iloc[0])} VaR best; {_did_worse(rows)}."
    )


def _ranking(standings: Standings) -> pd.DataFrame:
    ranking = forecast_ranking(standings.run)
    return ranking[(ranking["loss"] == "quantile") & ranking["mcs_p"].notna()]


def _did_worse(rows: pd.DataFrame) -> str:
    worse = rows["strategy"][rows["mcs_p"] <= LEVEL].tolist()
    return f"{_some(worse) if worse else 'none'} did worse by more than luck"


def _calibration(standings: Standings) -> Iterator[str]:
    names = [name for name in standings.ranked if "multiplier" in standings.own.get(name, ())]
    if not names:
        return
    who = listed([quoted(name) for name in names], 60)
    yield (
        f"Calibration makes {who} pass the count of violations by construction, so "
        f"{'it is' if len(names) == 1 else 'they are'} also judged on ES, quantile loss and the size of "
        "the correction."
    )
    for name in names if len(names) <= MOST_DESCRIBED else ():
        record = standings.own[name]
        if (change := record["relative_loss"] - 1) > -1:
            yield (
                f"The VaR of {quoted(name)} was typically {record['multiplier']:.2f} times the model's own, "
                f"which was violated on {record['raw_rate']:.2%} of {standings.bar}s. That "
                f"{'cut' if change < 0 else 'raised'} the quantile loss by {abs(change):.1%}."
            )


def _some(names: list[str]) -> str:
    return some_names(names) if len(names) <= 3 else f"{len(names):,} of them"
