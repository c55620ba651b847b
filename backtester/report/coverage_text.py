"""Every test of one series of forecasts, for the terminal."""

from collections.abc import Mapping
from typing import Any

from backtester.evaluation.coverage.assessment import FINITE_SAMPLE_KEYS, best_p
from backtester.evaluation.coverage.basel import plus_factor
from backtester.report.phrases import level, p_value
from backtester.report.text import MISSING, figure, print_paragraph, print_table

LEVEL = 0.05
# Each test's name, and what a rejection says.
VAR_TESTS = {
    "kupiec": ("Kupiec", "wrong rate"),
    "independence": ("Independence", "not independent"),
    "conditional": ("Conditional coverage", "rate or timing"),
    "duration": ("Duration", "wrong spacing"),
    "dq": ("Dynamic quantile", "predictable"),
}
ES_TESTS = {
    "mcneil_frey": ("McNeil-Frey", "ES too low"),
    "acerbi_szekely_z1": ("Acerbi-Szekely Z1", "ES too low"),
    "acerbi_szekely_z2": ("Acerbi-Szekely Z2", "ES or VaR too low"),
}
PIT_TESTS = {
    "berkowitz": ("Berkowitz", "wrong distribution"),
    "berkowitz_tail": ("Berkowitz, tail", "wrong tail"),
}
NO_VERDICT = (
    "No verdict is given, because the columns may not be what they seem: see the warning. "
    "If they are right, add --force."
)


def print_coverage(
    record: Mapping[str, Any], *, with_es: bool, with_pit: bool, in_doubt: bool, bar: str = "day"
) -> None:
    """Forecasts that are `in_doubt` get their figures, but no verdict."""
    confidence, days = record["confidence"], record["days"]
    print_paragraph(
        f"{level(confidence)} VaR was violated on {record['violations']:,} of {days:,} {bar}s "
        f"({record['rate']:.2%}), against {days * (1 - confidence):,.1f} expected."
    )
    print_paragraph(NO_VERDICT if in_doubt else _traffic_light(record, bar))
    print()
    es_tests, other_level = ES_TESTS if with_es else {}, record.get("es_confidence")
    if other_level:
        es_tests = {test: ES_TESTS[test] for test in ("mcneil_frey", "acerbi_szekely_z1") if with_pit}
        es_tests["es_ratio"] = "Realised ES / forecast", "ES too low"
    tests = VAR_TESTS | es_tests | (PIT_TESTS if with_pit else {})
    rows = [
        [
            name,
            "no verdict" if in_doubt else _verdict(record, test, fault),
            figure(record[f"{test}_statistic"], ",.2f"),
            p_value(record[f"{test}_p"]),
            p_value(record.get(FINITE_SAMPLE_KEYS.get(test, ""))),
        ]
        for test, (name, fault) in tests.items()
    ]
    print_table("", ["Test", f"At {LEVEL:.0%}", "Statistic", "p", "Finite p"], rows, labels=2)
    print_paragraph(
        "Finite p is exact or simulated for a sample of this size, and decides where it is given. "
        f"'{MISSING}' marks a figure that does not exist or is not needed."
    )
    if other_level:
        others = "Acerbi-Szekely Z2 needs" if with_pit else "The other tests of ES need --pit, or"
        print_paragraph(f"ES is tested at {level(other_level)}. {others} the VaR at that level.")
    if with_es and record["es_days"] < days:
        print_paragraph(
            f"ES does not exist on {days - record['es_days']:,} {bar}s, which its tests leave out."
        )
    losses = f"Mean quantile loss {figure(record['quantile_loss'], '.5g')}"
    if with_es and not other_level:
        losses += f"; mean Fissler-Ziegel loss {figure(record['fissler_ziegel_loss'], '.5g')}"
    print_paragraph(f"{losses}. Lower is better.")


def _traffic_light(record: Mapping[str, Any], bar: str) -> str:
    text = f"Traffic light: {record['traffic_light']} over all {bar}s"
    if (recent := record["violations_last_250"]) is None:
        return f"{text}."
    plus = f", plus factor {plus_factor(recent):.2f}" if record["confidence"] == 0.99 else ""
    return f"{text}; {record['traffic_light_last_250']} over the last 250 ({recent} violated{plus})."


def _verdict(record: Mapping[str, Any], test: str, fault: str) -> str:
    p = best_p(record, test)
    return "too little to test" if p is None else f"REJECTED: {fault}" if p <= LEVEL else "not rejected"
