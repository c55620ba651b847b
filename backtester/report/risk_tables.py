"""A book's risk in sentences and tables, which the terminal and the page share."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from backtester.evaluation.book.result import BookRisk
from backtester.evaluation.bootstrap import LEVEL
from backtester.report.phrases import amount, count, level, listed, p_clause
from backtester.report.standings import FEWEST_EXPECTED, deciding_p

Number = tuple[float, str]
"""A value and its format."""
MOST_DRIVERS = 3
# They ask for nothing special, and would bury the settings that matter. --json has them all.
PLAIN_SETTINGS = {"calibrate": False, "decay": 1.0, "returns": "simple", "mean": "sample", "shrinkage": 0.0}


class Sheet(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str | Number]]
    labels: int = 1
    note: str = ""


class RiskTables:
    def __init__(self, book: BookRisk) -> None:
        self.book, self._first = book, book.risk.iloc[0]
        gross = book.positions["value"].abs().sum()
        self.form = ",.0f" if gross >= 1e4 else ",.2f" if gross >= 100 else ",.4f"
        self.positions = book.positions.sort_values("es_contribution", ascending=False, kind="stable")
        self.measure = f"{level(self._first['confidence'])} over {self._bars(self._first['horizon'])}"

    def heading(self) -> str:
        book, values = self.book, self.book.positions["value"]
        parts = {"long": values[values > 0].sum(), "short": -values[values < 0].sum(), "cash": book.cash}
        made_of = listed([f"{self._money(v)} {name}" for name, v in parts.items() if abs(v) > 1e-9])
        return (
            f"{count(len(values), 'position')} on {book.date}, worth {self._money(book.wealth)}: {made_of}."
        )

    def model(self) -> str:
        keys = dict(self.book.model)
        kind = keys.pop("type")
        if keys.get("innovations") not in ("hill", "gpd") and kind in ("portfolio", "joint"):
            keys.pop("tail", None)
        if kind in ("portfolio", "joint", "factor"):
            plain = PLAIN_SETTINGS | ({"innovations": "normal"} if kind == "joint" else {})
            keys = {key: value for key, value in keys.items() if (key, value) not in plain.items()}
        settings = (f"{key}={str(v).lower() if isinstance(v, bool) else v}" for key, v in keys.items())
        return f"The model is {kind}, with {', '.join(settings)}."

    def answers(self) -> Iterator[tuple[str, str, list[str]]]:
        """Each question, its answer and the reasons."""
        book, first = self.book, self._first
        beyond = (
            "has no finite mean" if math.isinf(first["es"]) else f"averages {self._both(first['es_money'])}"
        )
        yield (
            "What can it lose?",
            f"More than {self._both(first['var_money'])} over {self._bars(first['horizon'])}, with a chance "
            f"of {level(1 - first['confidence'])} (VaR). Such a loss {beyond} (ES).",
            [f"These figures leave out {listed(book.left_out)}."] if book.left_out else [],
        )
        if len(self.positions) > 1 and first["var_money"] > 0:
            shares = self.positions.set_index("asset")["var_contribution"] / first["var_money"]
            largest, hedges = shares.nlargest(MOST_DRIVERS), shares[shares < 0].nsmallest(MOST_DRIVERS)
            drivers, offsets = (
                listed([f"{name} ({amount(share, '.0%')})" for name, share in some.items()] or [""])
                for some in (largest[largest > 0], hedges)
            )
            details = [f"It is lowered by {offsets}."] if offsets else []
            yield "Where from?", f"The largest shares of that VaR are those of {drivers}.", details
        yield "Would this model have held for this book?", *self._record()

    def risk(self) -> Sheet:
        rows: list[list[str | Number]] = [
            [
                *(level(row.confidence), self._bars(row.horizon)),
                *((row.var_money, self.form), (row.var, ".2%"), (row.es_money, self.form), (row.es, ".2%")),
            ]
            for row in self.book.risk.itertuples()
        ]
        paths, note = self.book.risk["paths"], ""
        if (paths := paths[paths > 0]).size:
            number = " to ".join(dict.fromkeys([f"{paths.min():,}", f"{paths.max():,}"]))
            note = f"Beyond one {self.book.bar}, the holdings are left alone on {number} simulated paths."
        header = ["Confidence", "Horizon", "VaR", "of wealth", "ES", "of wealth"]
        return Sheet("Value at risk and expected shortfall", header, rows, 2, note)

    def contributions(self, most: int | None = None) -> Sheet:
        """With more than `most` positions, those that matter least share a row."""
        table = self.positions.set_index("asset")[["value", "var_contribution", "es_contribution"]]
        named = table
        if most is not None and len(table) > most + 1:
            named = table[table["var_contribution"].abs().rank(method="first", ascending=False) <= most]
        lines = [*zip(named.index, named.to_numpy(), strict=True)]
        if len(named) < len(table):
            lines.append((f"{len(table) - len(named):,} others", table.drop(named.index).to_numpy().sum(0)))
        if most is not None:
            lines.append(("Total", table.to_numpy().sum(axis=0)))
        var, es = (self._first[key] or math.nan for key in ("var_money", "es_money"))
        rows: list[list[str | Number]] = [
            [
                *(name, (value, self.form), (self._share(value), ".1%")),
                *((to_var, self.form), (to_var / var, ".1%"), (to_es, self.form), (to_es / es, ".1%")),
            ]
            for name, (value, to_var, to_es) in lines
        ]
        header = ["Asset", "Value", "of wealth", "VaR", "Share", "ES", "Share"]
        return Sheet(f"Contributions at {self.measure}", header, rows)

    def stress(self) -> Sheet:
        rows: list[list[str | Number]] = []
        notes: dict[str, list[str]] = {}
        for row in self.book.stress.itertuples():
            name = "Period" if row.name == f"{row.start} to {row.end}" else row.name
            days = [str(day or "") for day in (row.start, row.end)]
            rows.append([name, *days, (row.profit, self.form), (self._share(row.profit), ".1%")])
            if row.note:
                text = row.note
                if row.start is None and not math.isclose(row.profit, row.estimated):
                    alone = self._money(row.profit - row.estimated)
                    text += f" If they did not move, the profit would be {alone}."
                notes.setdefault(text, []).append(row.name)
        note = " ".join(f"{listed(names, 200)}: {text}" for text, names in notes.items())
        return Sheet(
            "What each scenario does to the book",
            ["Scenario", "From", "To", "Profit", "of wealth"],
            rows,
            3,
            note,
        )

    def _record(self) -> tuple[str, list[str]]:
        tests, bar = self.book.coverage.to_dict("records"), self.book.bar
        if not tests:
            return "There is too little history to tell.", []
        verdicts = [_verdict(test) for test in tests]
        details = [
            f"The {level(test['confidence'])} VaR was violated on {count(test['violations'], bar)}, against "
            f"{test['days'] * (1 - test['confidence']):,.1f} expected (Kupiec "
            f"{p_clause(deciding_p(test, 'kupiec'))}){verdict and f': {verdict}'}."
            for test, verdict in zip(tests, verdicts, strict=True)
        ]
        if self.book.model["calibrate"]:
            details.append("Calibration steers the number of violations, so that number tests little.")
        span = f"the last {count(tests[0]['days'], bar)}, with today's weights on each"
        if any(verdict not in ("", _TOO_SHORT) for verdict in verdicts):
            if not self.book.model["calibrate"]:
                details.append("--model calibrate=true corrects VaR and ES from this record.")
            return f"Not at every confidence, over {span}.", details
        return f"{'It is too soon to tell from' if verdicts[0] else 'Yes, over'} {span}.", details

    def _bars(self, horizon: float) -> str:
        return count(int(horizon), self.book.bar)

    def _money(self, value: float) -> str:
        return amount(value, self.form)

    def _share(self, value: float) -> float:
        return math.nan if math.isnan(self._first["var"]) else value / self.book.wealth

    def _both(self, value: float) -> str:
        share = self._share(value)
        if not self.book.in_money:
            return f"{amount(share, '.2%')} of wealth"
        return self._money(value) + ("" if math.isnan(share) else f" or {amount(share, '.2%')}")


_TOO_SHORT = "too short a record to tell"


def _verdict(test: dict[str, Any]) -> str:
    """Nothing if the VaR held."""
    tail = 1 - test["confidence"]
    if deciding_p(test, "kupiec") <= LEVEL:
        return "too many" if test["rate"] > tail else "too few"
    if (p := deciding_p(test, "independence")) <= LEVEL:
        return f"they were not independent (Christoffersen {p_clause(p)})"
    return "" if round(test["days"] * tail, 9) >= FEWEST_EXPECTED else _TOO_SHORT
