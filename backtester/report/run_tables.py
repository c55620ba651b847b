"""The tables of a run's page that set strategies side by side."""

import math
from collections.abc import Iterator, Mapping, Sequence

from backtester.evaluation.statistics.luck import luck as luck_of
from backtester.evaluation.statistics.ranking import forecast_ranking as forecast_ranking_of
from backtester.evaluation.statistics.wealth import days_ahead as days_ahead_of
from backtester.report import calibration_text, horizon_text
from backtester.report.limit_text import limit_verdict
from backtester.report.page import Block, Cell, Table
from backtester.report.phrases import amount, count, interval, level, money_form, p_value, quoted
from backtester.report.standings import (
    CLUSTERED,
    ES_LOW,
    HELD,
    MODEL_OFF,
    TOO_EVEN,
    TOO_FEW,
    TOO_MANY,
    WORSENED,
    Record,
    Standings,
    deciding_p,
)
from backtester.report.text import MISSING
from backtester.report.verdict import luck_verdict

MOST_ROWS = 1000
MOST_PAIRS = 8
TONES = {HELD: "good", "green": "good", "better": "good", TOO_MANY: "bad", "red": "bad", "worse": "bad"}
TONES |= dict.fromkeys(
    [TOO_FEW, CLUSTERED, TOO_EVEN, ES_LOW, MODEL_OFF, WORSENED, "yellow", "borderline"], "warn"
)
_LOSSES = {"quantile": "Quantile", "fissler_ziegel": "Fissler-Ziegel"}


def value(number: float, form: str) -> Cell:
    return Cell(amount(number, form), float(number))


def chance(p: float) -> Cell:
    return Cell(p_value(p), float(p))


def judged(word: object) -> Cell | str:
    return Cell(word, tone=TONES.get(word, "")) if isinstance(word, str) and word else MISSING


class Tables:
    def __init__(self, standings: Standings, panels: Sequence[str]) -> None:
        self._standings = standings
        self._names = standings.leading(MOST_ROWS)
        self._options = {name: place for place, name in enumerate(panels)}
        self._money = money_form(standings.opening)

    def name(self, name: str) -> Cell:
        """A link to the strategy's own charts, if the page has them."""
        return Cell(name, option=self._options.get(name))

    def performance(self) -> Table:
        standings = self._standings
        columns = {
            "Return a year": ("annual_return", ".1%"),
            "Volatility": ("volatility", ".1%"),
            "Sharpe ratio": ("sharpe", ".2f"),
            "Sortino ratio": ("sortino", ".2f"),
            "Max drawdown": ("max_drawdown", ".1%"),
        }
        rows = []
        for name in self._names:
            row = standings.summary[name]
            wealth = value(row["final_wealth"], self._money)
            if row["status"] != "finished":
                wealth = Cell(row["status"], wealth.order, "bad")
            length = value(row["drawdown_days"], ",.0f")
            if row["status"] != "crashed":
                length = Cell(
                    f"{length.text}{'' if row['drawdown_recovered'] else '+'} {standings.bar}s", length.order
                )
            verdict = [judged(standings.own.get(name, {}).get("verdict"))] if standings.own else []
            rows.append([self.name(name), wealth, *verdict, *_cells(row, columns), length])
        note = (
            "Richest first; click a heading to sort, or a name for its charts. All figures are after costs. "
            "The max drawdown lasts from a peak until wealth is back there; + marks one that had not ended."
        )
        if hidden := len(standings.ranked) - len(self._names):
            note += f" {hidden:,} poorer strategies are left out of this page; backtester export gives all."
        verdict_heading = ["VaR violations"] if standings.own else []
        return Table(
            ["Strategy", "Final wealth", *verdict_heading, *columns, "Drawdown length"], rows, note=note
        )

    def tails_and_trading(self) -> Table:
        columns = {
            "95% VaR": ("realised_var_95", ".2%"),
            "95% ES": ("realised_es_95", ".2%"),
            "99% VaR": ("realised_var_99", ".2%"),
            "99% ES": ("realised_es_99", ".2%"),
            "Mean leverage": ("average_leverage", ".2f"),
            "Max leverage": ("peak_leverage", ".2f"),
            "Turnover": ("turnover", ",.1f"),
            "Costs": ("costs", self._money),
            "Interest": ("interest", self._money),
            "Weight turnover": ("weight_turnover", ",.2f"),
            "Weight variability": ("weight_variability", ",.2f"),
            "Failures": ("failures", ",.0f"),
        }
        rows = [[self.name(name), *_cells(self._standings.summary[name], columns)] for name in self._names]
        note = (
            "VaR and ES here are what each account really lost on its worst days, not forecasts. Turnover is "
            "money traded over wealth, summed over the days. Interest is earned, or paid if negative. "
            "Weight turnover and variability sum the absolute and the squared changes in the decided weights."
        )
        return Table(["Strategy", *columns], rows, title="Realised losses, leverage and trading", note=note)

    def coverage(self) -> Iterator[Block]:
        records = [record for name in self._names for record in self._standings.coverage.get(name, ())]
        tests = {"Kupiec p": "kupiec", "Indep. p": "independence", "Cond. p": "conditional"}
        tests["ES p"] = "mcneil_frey"
        rows = [
            [
                self.name(record["strategy"]),
                Cell(level(record["confidence"]), record["confidence"]),
                *map(judged, (record["verdict"], record["traffic_light"], record["traffic_light_last_250"])),
                value(record["days"], ",.0f"),
                value(record["violations"], ",.0f"),
                value(record["days"] * (1 - record["confidence"]), ",.1f"),
                value(record["rate"], ".2%"),
                *(chance(deciding_p(record, test)) for test in tests.values()),
            ]
            for record in records
        ]
        header = ["Strategy", "VaR", "Verdict", "Traffic light", "Last 250 days", "Days", "Violated"]
        note = (
            "A violation is a loss beyond the VaR forecast the day before. A VaR held if neither the number "
            "of violations (Kupiec) nor their independence (Christoffersen) is rejected at 5%; a true model "
            "fails one of the two up to one time in ten. Cond. tests both at once. A small ES p (McNeil and "
            "Frey) means that the violations were deeper than the ES forecast. The p-values are exact or "
            "simulated where that matters. The traffic light is Basel's, which warns only of too many "
            "violations."
        )
        yield Table([*header, "Expected", "Rate", *tests], rows, title="Coverage by level", note=note)
        if calibrated := [record for record in records if "multiplier" in record]:
            yield self._corrections(calibrated)
        if self._standings.limits:
            yield self._limits()
        yield from self._horizons()
        yield from self._ranking()

    def _horizons(self) -> Iterator[Table]:
        rows = [
            [
                self.name(record["strategy"]),
                value(record["horizon"], ",.0f"),
                Cell(level(record["confidence"]), record["confidence"]),
                judged(record["verdict"]),
                *(value(record[key], ",.0f") for key in ("periods", "violations")),
                value(record["rate"], ".2%"),
                chance(record["overlap_p"]),
            ]
            for record in horizon_text.horizon_records(self._standings, self._names)
        ]
        if rows:
            header = ["Strategy", "Days", "VaR", "Verdict", "Periods", "Violated", "Rate", "p"]
            yield Table(header, rows, title=horizon_text.TITLE, note=horizon_text.NOTE)

    def _corrections(self, records: list[Record]) -> Table:
        columns = {
            "Raw rate": ("raw_rate", ".2%"),
            "Corrected rate": ("rate", ".2%"),
            "Median multiplier": ("multiplier", ".2f"),
            "5th percentile": ("multiplier_low", ".2f"),
            "95th percentile": ("multiplier_high", ".2f"),
            "Relative loss": ("relative_loss", ".3f"),
        }
        rows = [
            [
                self.name(row["strategy"]),
                Cell(level(row["confidence"]), row["confidence"]),
                *_cells(row, columns),
            ]
            for row in records
        ]
        return Table(["Strategy", "VaR", *columns], rows, title="Calibration", note=calibration_text.NOTE)

    def _limits(self) -> Table:
        limits = self._standings.limits
        rows = [
            [
                self.name(name),
                Cell(level(record["limit"]), record["limit"]),
                Cell(level(record["confidence"]), record["confidence"]),
                judged(limit_verdict(record)),
                *(value(record[key], ",.0f") for key in ("days", "breaches")),
                value(record["days"] * (1 - record["confidence"]), ",.1f"),
                value(record["rate"], ".2%"),
                chance(record["p"]),
            ]
            for name in self._names
            if (record := limits.get(name)) is not None
        ]
        header = ["Strategy", "Limit", "Confidence", "Verdict", "Days", "Breaches", "Expected", "Rate", "p"]
        note = (
            "A breach is a fall in wealth beyond the limit, after interest and costs. p is the chance of at "
            "least so many if the limit were kept, and the limit held unless p is 0.05 or less."
        )
        return Table(header, rows, title="The accounts' limits", note=note)

    def _ranking(self) -> Iterator[Block]:
        ranking = forecast_ranking_of(self._standings.run)
        if ranking.empty:
            if len(self._standings.own) > 1:
                yield (
                    "The forecasts are not ranked. Their losses can be compared only on the same portfolio, "
                    "which takes two different models judged on the same returns, for long enough to expect "
                    "ten violations. To rank models, sweep them under a fixed rule."
                )
            return
        several = ranking["portfolio"].nunique() > 1
        rows = [
            [
                self.name(row.strategy),
                *([row.portfolio] if several else []),
                _LOSSES[row.loss],
                Cell(level(row.confidence), row.confidence),
                value(row.mean_loss, "#.5g"),
                Cell("best", 2.0) if math.isnan(row.dm_p) else chance(row.dm_p),
                chance(row.mcs_p),
                {True: Cell("in", tone="good"), False: Cell("out", tone="bad")}.get(row.in_set, MISSING),
            ]
            for row in ranking.head(MOST_ROWS).itertuples()
        ]
        labels = ["Strategy", *(["Same portfolio as"] if several else []), "Loss"]
        note = (
            "Forecast losses are comparable only on the same portfolio, so only strategies that held the "
            "same one are ranked. Lower is better. The quantile loss scores the VaR; Fissler and Ziegel's "
            "scores VaR and ES together. Diebold and Mariano's test is against the best. The model "
            "confidence set holds the truly best forecast with 95% confidence."
        )
        header = [*labels, "VaR", "Mean loss", "Diebold-Mariano p", "Confidence set p", "Confidence set"]
        yield Table(header, rows, labels=len(labels), title="Which forecast is best", note=note)

    def luck(self) -> Iterator[Block]:
        standings = self._standings
        luck = luck_of(standings.run).to_dict("index")
        rows = []
        for name in filter(luck.__contains__, self._names):
            row, cells = luck[name], [self.name(name), value(luck[name]["days_ahead"], ".1%")]
            spans: list[Cell | str] = []
            for measure, form in (("return", "+.1%"), ("sharpe", "+.2f")):
                low, high = row[f"{measure}_low"], row[f"{measure}_high"]
                spans += value(row[f"{measure}_difference"], form), Cell(interval(low, high, form), low)
                spans += chance(row[f"{measure}_spa_p"]), judged(luck_verdict(row, measure))
            rows.append([*cells, *spans])
        tried = count(len(luck), "strategy", "strategies")
        parts = ["95% interval", "SPA p", "Verdict"]
        header = ["Strategy", "Days ahead", "Lead in return", *parts, "Lead in Sharpe", *parts]
        note = (
            "A lead is a strategy's yearly return or Sharpe ratio less the benchmark's. Each interval comes "
            "from a block bootstrap of that strategy alone. The SPA p is the chance of so clear a lead "
            f"by luck (Hansen's test of superior predictive ability). It allows for the {tried} "
            'tried here, and not for any tried elsewhere. "Better" needs both an interval above zero and '
            'an SPA p of 0.05 or less, and "borderline" has one of the two. '
            "The scenario's benchmark key chooses the benchmark."
        )
        yield Table(
            header, rows, title=f"Lead over the benchmark, {quoted(str(standings.benchmark))}", note=note
        )
        if 2 < len(standings.ranked) <= MOST_PAIRS:
            ahead = days_ahead_of(standings.run)
            names = [name for name in standings.ranked if name in ahead.index]
            pairs = [
                [
                    self.name(one),
                    *(value(math.nan if one == two else ahead.at[one, two], ".1%") for two in names),
                ]
                for one in names
            ]
            note = "The share of days on which the row's strategy had more wealth than the column's."
            yield Table(["Strategy", *names], pairs, title="Days ahead of each other", note=note)


def _cells(row: Record, columns: Mapping[str, tuple[str, str]]) -> list[Cell]:
    return [value(row[key], form) for key, form in columns.values()]
