"""The tests of the strategies' VaR and ES, and the ranking of their forecasts."""

import math
from collections.abc import Iterator

from backtester.evaluation.statistics.contest import model_ranking, variance_ranking
from backtester.evaluation.statistics.horizons import horizon_tests
from backtester.evaluation.statistics.ranking import forecast_ranking
from backtester.report.blocks import Block, Cell, Column, Table, chance, percent
from backtester.report.run.standings import FEW_ROWS, MOST_ROWS, Standings
from backtester.report.text import MISSING
from backtester.report.verdicts import deciding_p, expected, horizon_verdict, judged, limit_verdict

LEVEL_COLUMN = Column("VaR", "confidence", percent)
_LOSSES = {"quantile": "Quantile", "fissler_ziegel": "Fissler-Ziegel"}
_IN_SET = {True: Cell("in", tone="good"), False: Cell("out", tone="bad")}


def forecasts(standings: Standings) -> Iterator[Block]:
    if standings.compares_models:
        yield from _ranking(standings)
    yield _coverage(standings)
    if not standings.brief:
        yield _corrections(standings)
        yield _limits(standings)
    yield _horizons(standings)
    if not (standings.brief or standings.compares_models):
        yield from _ranking(standings)
    if not standings.brief:
        yield _variances(standings)


def _p_column(heading: str, test: str, **options: int) -> Column:
    return Column(heading, lambda record: deciding_p(record, test), chance, **options)  # type: ignore[arg-type]


def _coverage(standings: Standings) -> Table:
    full = not standings.brief
    bar = standings.bar
    names = [name for name in standings.listed if name in standings.own]
    records = [record for name in names for record in standings.coverage[name]]
    title = "VaR violations"
    if standings.brief and len(records) > max(len(names), 2 * FEW_ROWS):
        records = [standings.own[name] for name in names]
        title += " at each strategy's own confidence"
    columns = [
        standings.name_column,
        LEVEL_COLUMN,
        # A phone shows only a table's first columns, and in the terminal the eye goes to the last.
        Column("Verdict", "verdict", judged, shown=full),
        Column(f"{bar.capitalize()}s", "days", ",.0f", spare=2),
        Column("Violated", "violations", ",.0f", spare=3),
        Column("Expected", expected, ",.1f", shown=full),
        Column("Rate", "rate", ".2%"),
        _p_column("Kupiec\np", "kupiec"),
        _p_column("Indep.\np", "independence", spare=4),
        _p_column("Cond. p", "conditional", shown=full),
        _p_column("ES p", "mcneil_frey", shown=full),
        Column("Traffic\nlight", "traffic_light", judged, spare=1),
        Column(f"Last 250 {bar}s", "traffic_light_last_250", judged, shown=full),
        Column("Verdict", "verdict", judged, shown=not full),
    ]
    guide = (
        f"A violation is a loss beyond the VaR forecast the {bar} before. A VaR held if neither the number "
        "of violations (Kupiec) nor their independence (Christoffersen) is rejected at 5%; a true model "
        "fails one of the two up to one time in ten. Cond. tests both at once. A small ES p (McNeil and "
        "Frey) means that the violations were deeper than the ES forecast. The p-values are exact or "
        "simulated where that matters. The traffic light is Basel's, which warns only of too many violations."
    )
    return Table(f"{title}, with exact p-values", columns, records, guide=guide, keys=2)


def _corrections(standings: Standings) -> Table:
    records = [record for name in standings.listed for record in standings.coverage.get(name, ())]
    columns = [
        standings.name_column,
        LEVEL_COLUMN,
        Column("Raw rate", "raw_rate", ".2%"),
        Column("Corrected rate", "rate", ".2%"),
        Column("Median multiplier", "multiplier", ".2f"),
        Column("5th percentile", "multiplier_low", ".2f"),
        Column("95th percentile", "multiplier_high", ".2f"),
        Column("Relative loss", "relative_loss", ".3f"),
    ]
    guide = (
        "Calibration steers the number of violations, so Kupiec's test says little here. The raw rate is how "
        "often the model's own VaR was violated. The multiplier is the corrected VaR over the raw one. "
        "A relative loss under 1 means that the correction lowered the quantile loss."
    )
    return Table("Calibration", columns, [row for row in records if "multiplier" in row], guide=guide, keys=2)


def _limits(standings: Standings) -> Table:
    columns = [
        standings.name_column,
        Column("Limit", "limit", percent),
        Column("Confidence", "confidence", percent),
        Column("Verdict", limit_verdict, judged),
        Column(f"{standings.bar.capitalize()}s", "days", ",.0f"),
        Column("Breaches", "breaches", ",.0f"),
        Column("Expected", expected, ",.1f"),
        Column("Rate", "rate", ".2%"),
        Column("p", "p", chance),
    ]
    guide = (
        "A breach is a fall in wealth beyond the limit, after interest and costs. p is the chance of at "
        "least so many if the limit were kept, and the limit held unless p is 0.05 or less."
    )
    records = [standings.limits[name] for name in standings.listed if name in standings.limits]
    return Table("The accounts' limits", columns, records, guide=guide)


def _horizons(standings: Standings) -> Table:
    run = standings.run
    columns = [
        standings.name_column,
        Column(f"{standings.bar.capitalize()}s", "horizon", ",.0f"),
        LEVEL_COLUMN,
        Column("Periods", "periods", ",.0f", spare=1),
        Column("Violated", "violations", ",.0f", spare=2),
        Column("Rate", "rate", ".2%"),
        Column("p", "overlap_p", chance),
        Column("Verdict", horizon_verdict, judged),
    ]
    guide = (
        f"A period starts on each {standings.bar}, and its return is what the holdings would have made if "
        "left alone. The periods overlap, so violations come in runs."
    )
    title = "VaR violations over longer horizons, with p-values that allow for overlap"
    records = [{"strategy": name, **test} for name in standings.listed for test in horizon_tests(run, name)]
    return Table(title, columns, records, guide=guide, keys=3)


def _ranking(standings: Standings) -> Iterator[Block]:
    ranking = forecast_ranking(standings.run)
    if ranking.empty:
        if len(standings.own) > 1 and not standings.brief:
            yield (
                "The forecasts are not ranked. Their losses can be compared only on the same portfolio, "
                "which takes two different models judged on the same returns, for long enough to expect "
                "ten violations. To rank models, sweep them under a fixed rule."
            )
        return
    # The highest level first, since the verdict is about that.
    ranking = ranking.sort_values("confidence", ascending=False, kind="stable")
    title = "Which forecast is best"
    if standings.brief:
        deciding = (ranking["loss"] == "quantile") & (ranking["confidence"] == ranking["confidence"].max())
        ranking = ranking[deciding & ranking["strategy"].isin(standings.listed)]
        title += ", by quantile loss"
    columns = [
        standings.name_column,
        Column("Same portfolio as", "portfolio", label=True, shown=ranking["portfolio"].nunique() > 1),
        Column("Loss", lambda row: _LOSSES[row["loss"]], label=True, shown=not standings.brief),
        LEVEL_COLUMN,
        Column("Mean\nloss", "mean_loss", "#.5g"),
        Column("Diebold-Mariano p", "dm_p", _against_best, short="Against\nbest, p", spare=1),
        Column("Confidence\nset p", "mcs_p", chance, spare=2),
        Column("Confidence\nset", lambda row: _IN_SET.get(row["in_set"], MISSING)),
    ]
    guide = (
        "Forecast losses are comparable only on the same portfolio, so only strategies that held the "
        "same one are ranked. Lower is better. The quantile loss scores the VaR; Fissler and Ziegel's "
        "scores VaR and ES together. Diebold and Mariano's test is against the best. The model "
        "confidence set holds the truly best forecast with 95% confidence."
    )
    yield Table(title, columns, ranking.head(MOST_ROWS).to_dict("records"), guide=guide)
    if ranking["portfolio"].nunique() > 1:
        yield _models(standings)


def _models(standings: Standings) -> Table:
    ranking = model_ranking(standings.run).sort_values("confidence", ascending=False, kind="stable")
    if standings.brief:
        ranking = ranking[ranking["confidence"] == ranking["confidence"].max()]
    columns = [
        Column("Model", "model", label=True),
        LEVEL_COLUMN,
        Column("Portfolios", "portfolios", ",.0f"),
        Column("Loss\nratio", "loss_ratio", ".3f"),
        Column("Wins", "win_share", ".0%"),
        Column("Ratio to", "baseline", label=True, spare=1),
    ]
    guide = (
        "The loss ratio is a model's quantile loss over that of the model in the last column, averaged over "
        "the portfolios on which both were ranked. A model wins a portfolio if no other has a lower loss."
    )
    records = ranking.head(MOST_ROWS).to_dict("records")
    return Table("Which model is best, over all portfolios", columns, records, guide=guide, keys=2)


def _variances(standings: Standings) -> Table:
    ranking = variance_ranking(standings.run)
    columns = [
        standings.name_column,
        Column("Same portfolio as", "portfolio", label=True, shown=ranking["portfolio"].nunique() > 1),
        Column("Mean\nQLIKE", "mean_loss", ".4f"),
        Column("Diebold-Mariano p", "dm_p", _against_best),
        Column("Confidence\nset p", "mcs_p", chance),
        Column("Confidence\nset", lambda row: _IN_SET.get(row["in_set"], MISSING)),
    ]
    guide = (
        "QLIKE is the log of the forecast variance, plus the squared return over that variance. Lower is "
        "better, and only differences have a meaning. A model that gives no variance is left out."
    )
    return Table("Which variance is best", columns, ranking.head(MOST_ROWS).to_dict("records"), guide=guide)


def _against_best(p: float) -> Cell:
    return Cell("best", math.inf) if math.isnan(p) else chance(p)
