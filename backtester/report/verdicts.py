"""What the tests of a VaR come to, in the words that every report uses."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from backtester.evaluation.bootstrap import LEVEL
from backtester.evaluation.coverage import best_p
from backtester.report.blocks import Cell, Tone
from backtester.report.phrases import count, level, p_clause
from backtester.report.text import MISSING

Record = Mapping[str, Any]

HELD = "held"
TOO_MANY = "too many"
TOO_FEW = "too few"
CLUSTERED = "clustered"
TOO_EVEN = "too even"
UNTESTED = "too short"
# Calibration steers the number of violations, so a calibrated VaR can fail in three more ways.
ES_LOW = "ES too low"
WORSENED = "made worse"
MODEL_OFF = "model off"
MOST_RELATIVE_LOSS = 1.05
MOST_MULTIPLIER = 1.5
# A sample that should hold fewer violations than this can condemn a VaR, but cannot clear it.
FEWEST_EXPECTED = 2

_TONES: dict[Tone, tuple[str, ...]] = {
    "good": (HELD, "green", "better"),
    "warn": (TOO_FEW, CLUSTERED, TOO_EVEN, ES_LOW, MODEL_OFF, WORSENED, "yellow", "borderline"),
    "bad": (TOO_MANY, "red", "worse"),
}


class Test(NamedTuple):
    name: str
    fault: str
    """What a rejection says."""


VAR_TESTS = {
    "kupiec": Test("Kupiec", "wrong rate"),
    "independence": Test("Independence", "not independent"),
    "conditional": Test("Conditional coverage", "rate or timing"),
    "duration": Test("Duration", "wrong spacing"),
    "dq": Test("Dynamic quantile", "predictable"),
}
ES_TESTS = {
    "mcneil_frey": Test("McNeil-Frey", "ES too low"),
    "acerbi_szekely_z1": Test("Acerbi-Szekely Z1", "ES too low"),
    "acerbi_szekely_z2": Test("Acerbi-Szekely Z2", "ES or VaR too low"),
}
PIT_TESTS = {
    "berkowitz": Test("Berkowitz", "wrong distribution"),
    "berkowitz_tail": Test("Berkowitz, tail", "wrong tail"),
}


def judged(word: object) -> Cell:
    """A verdict or a traffic light, in its tone."""
    if not isinstance(word, str) or not word:
        return Cell(MISSING)
    return Cell(word, tone=next((tone for tone, words in _TONES.items() if word in words), ""))


def with_nan(record: Record) -> dict[str, Any]:
    return {key: math.nan if value is None else value for key, value in record.items()}


def deciding_p(record: Record, test: str) -> float:
    p = best_p(record, test)
    return math.nan if p is None else p


def expected(record: Record) -> float:
    """How many violations or breaches its days should hold."""
    return record["days"] * (1 - record["confidence"])


def against_expected(record: Record) -> str:
    return f"{expected(record):,.{int(expected(record) < 10)}f} expected"


def var_verdict(record: Record, *, clustered: bool = True) -> str:
    """Kupiec's test of the number of violations, and then Christoffersen's of their independence.

    `clustered` says which way they depend on each other, should they do so.
    """
    if deciding_p(record, "kupiec") <= LEVEL:
        return TOO_MANY if record["rate"] > 1 - record["confidence"] else TOO_FEW
    if deciding_p(record, "independence") <= LEVEL:
        return CLUSTERED if clustered else TOO_EVEN
    if round(expected(record), 9) < FEWEST_EXPECTED:
        return UNTESTED
    if "multiplier" in record:
        if deciding_p(record, "mcneil_frey") <= LEVEL:
            return ES_LOW
        if record["multiplier"] > MOST_MULTIPLIER or record["multiplier"] < 1 / MOST_MULTIPLIER:
            return MODEL_OFF
        if record["relative_loss"] > MOST_RELATIVE_LOSS:
            return WORSENED
    return HELD


def recent_light(record: Record) -> str:
    """Basel's light for the last 250 bars of a 99% VaR, if it is not green."""
    light = record["traffic_light_last_250"]
    return light if record["confidence"] == 0.99 and light in ("yellow", "red") else ""


def fails_with_unscored(record: Record, unscored: Any) -> bool:
    """Whether there are too many violations once the bars without a forecast of their own are counted."""
    from scipy import special

    if not (more := int(unscored["violation"].sum())):
        return False
    bars = int(record["days"] + unscored["var"].count())
    return bool(
        special.bdtrc(int(record["violations"]) + more - 1, bars, 1 - record["confidence"]) <= LEVEL / 2
    )


def unscored_losses(unscored: Any, bar: str, form: str) -> str:
    """Of one confidence's rows of an `unscored` table, if any lost over its latest VaR or had none before."""
    beyond = unscored[unscored["violation"] | (unscored["var"].isna() & (unscored["realised"] < 0.0))]
    if beyond.empty:
        return ""
    worst = beyond.loc[beyond["realised"].idxmin()]
    return (
        f"{count(len(unscored), bar)} had no forecast, as when a market was shut. "
        f"{int(unscored['violation'].sum()):,} lost more than the latest VaR, and the worst lost "
        f"{-worst['realised']:{form}} on {worst['date']:%Y-%m-%d}."
    )


def horizon_verdict(record: Record) -> str:
    tail = 1 - record["confidence"]
    if record["overlap_p"] <= LEVEL:
        return TOO_MANY if record["rate"] > tail else TOO_FEW
    # Overlap leaves about one independent period in every half a horizon.
    return HELD if record["periods"] * tail / (record["horizon"] / 2) >= FEWEST_EXPECTED else UNTESTED


def limit_verdict(record: Record) -> str:
    """A limit is broken only by too many breaches. An account may stay below it."""
    if record["days"] and record["p"] <= LEVEL:
        return TOO_MANY
    return HELD if round(expected(record), 9) >= FEWEST_EXPECTED else UNTESTED


def limit_line(record: Record, bar: str) -> str:
    """One account's record, as `limit` in `--json` has it."""
    outcome = {HELD: "held", TOO_MANY: "did not hold", UNTESTED: "cannot be judged yet"}
    return f"The limit {outcome[limit_verdict(record)]}: wealth {breaches(record, bar)}."


def breaches(record: Record, bar: str) -> str:
    p = f" ({p_clause(record['p'])})" if record["breaches"] > expected(record) else ""
    return (
        f"fell by more than {level(record['limit'])} on {record['breaches']:,} of "
        f"{count(record['days'], bar)}, against {against_expected(record)}{p}"
    )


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
