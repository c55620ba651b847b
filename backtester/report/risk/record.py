"""How the model would have done for this book in the past."""

from collections.abc import Iterator

from backtester.evaluation.book.result import BookRisk
from backtester.report.blocks import Answer, Block
from backtester.report.charts import Axis, Chart, Series
from backtester.report.phrases import count, level, p_clause
from backtester.report.risk.book import Shown
from backtester.report.verdicts import (
    CLUSTERED,
    HELD,
    UNTESTED,
    Record,
    deciding_p,
    expected,
    fails_with_unscored,
    recent_light,
    unscored_losses,
    var_verdict,
)

QUESTION = "Would this model have held for this book?"


def would_it_have_held(book: BookRisk) -> Answer:
    tests = book.coverage.to_dict("records")
    if not tests:
        return Answer(QUESTION, "There is too little history to tell.")
    verdicts = [var_verdict(test) for test in tests]
    details = [
        f"The {level(test['confidence'])} VaR was violated on {count(test['violations'], book.bar)}, against "
        f"{expected(test):,.1f} expected (Kupiec {p_clause(deciding_p(test, 'kupiec'))})"
        f"{_fault(test, verdict)}."
        for test, verdict in zip(tests, verdicts, strict=True)
    ]
    failed = any(verdict not in (HELD, UNTESTED) for verdict in verdicts)
    apart = [book.unscored[book.unscored["confidence"] == test["confidence"]] for test in tests]
    if losses := unscored_losses(apart[0], book.bar, Shown(book, brief=True).money_form):
        details.append(losses)
    if any(map(fails_with_unscored, tests, apart)):
        failed = True
        details.append(f"With the {book.bar}s that had no forecast, there were too many violations.")
    if book.model["calibrate"]:
        details.append("Calibration steers the number of violations, so that number tests little.")
    elif failed:
        details.append("--model calibrate=true corrects VaR and ES from this record.")
    start = "Yes, over" if verdicts[0] == HELD else "It is too soon to tell from"
    span = f"the last {count(tests[0]['days'], book.bar)}, with today's weights on each"
    headline = f"{'Not at every confidence, over' if failed else start} {span}."
    for test in filter(recent_light, tests):
        headline += (
            f" {'' if failed else 'But '}Basel's light is {recent_light(test)}: the 99% VaR was violated on "
            f"{test['violations_last_250']:.0f} of the last 250."
        )
    return Answer(QUESTION, f"{headline} Only the VaR over one {book.bar} was tested.", details)


def _fault(test: Record, verdict: str) -> str:
    if verdict == CLUSTERED:
        return f": they were not independent (Christoffersen {p_clause(deciding_p(test, 'independence'))})"
    return {HELD: "", UNTESTED: ": too short a record to tell"}.get(verdict, f": {verdict}")


def record(shown: Shown) -> Iterator[Block]:
    book = shown.book
    if book.history.empty:
        return
    confidence = shown.first["confidence"]
    rows = book.history[book.history["confidence"] == confidence]
    dates, realised, violated = (rows[key].to_numpy() for key in ("date", "realised", "violation"))
    series = [
        Series("Profit", dates, realised, "points", "faint", 0.6),
        Series(f"{level(confidence)} VaR", dates, -rows["var"].to_numpy()),
        Series(f"{level(confidence)} ES", dates, -rows["es"].to_numpy(), look=2),
        Series("Violation", dates[violated], realised[violated], "points", "alarm", 1.15),
    ]
    note = f"Had the book held today's values on each {book.bar}. Each forecast uses earlier prices only."
    yield Chart("Profits and the forecast VaR", series, y=Axis("Profit", shown.money_form), note=note)
