"""The report of `backtester coverage`: every test of one series of forecasts."""

from collections.abc import Iterator

from backtester.evaluation.bootstrap import LEVEL
from backtester.evaluation.coverage.assessment import FINITE_SAMPLE_KEYS, best_p
from backtester.evaluation.coverage.basel import plus_factor
from backtester.report.blocks import Block, Cell, Column, Passage, Report, Section, Table, chance
from backtester.report.phrases import level
from backtester.report.text import MISSING, figure
from backtester.report.verdicts import ES_TESTS, PIT_TESTS, VAR_TESTS, Record, Test, expected

NO_VERDICT = (
    "No verdict is given, because the columns may not be what they seem: see the warning. "
    "If they are right, add --force."
)


def coverage_report(record: Record, bar: str, *, with_es: bool, with_pit: bool, in_doubt: bool) -> Report:
    """Forecasts that are `in_doubt` get their figures, but no verdict."""
    violations = (
        f"{level(record['confidence'])} VaR was violated on {record['violations']:,} of {record['days']:,} "
        f"{bar}s ({record['rate']:.2%}), against {expected(record):,.1f} expected."
    )
    blocks: list[Block] = [
        Passage([violations, NO_VERDICT if in_doubt else _traffic_light(record, bar)]),
        _table(record, _tests(record, with_es, with_pit), in_doubt),
        *_notes(record, bar, with_es, with_pit),
    ]
    return Report("Tests of a VaR", "", [Section("The tests", blocks)], opening=())


def _tests(record: Record, with_es: bool, with_pit: bool) -> dict[str, Test]:
    of_es = ES_TESTS if with_es else {}
    if record.get("es_confidence"):
        of_es = {key: ES_TESTS[key] for key in ("mcneil_frey", "acerbi_szekely_z1") if with_pit}
        of_es["es_ratio"] = Test("Realised ES / forecast", "ES too low")
    return VAR_TESTS | of_es | (PIT_TESTS if with_pit else {})


def _table(record: Record, tests: dict[str, Test], in_doubt: bool) -> Table:
    def verdict(key: str) -> Cell:
        if in_doubt:
            return Cell("no verdict")
        if (p := best_p(record, key)) is None:
            return Cell("too little to test")
        return Cell(f"REJECTED: {tests[key].fault}", tone="bad") if p <= LEVEL else Cell("not rejected")

    columns = [
        Column("Test", lambda key: tests[key].name, label=True),
        Column(f"At {LEVEL:.0%}", verdict, label=True),
        Column("Statistic", lambda key: record[f"{key}_statistic"], ",.2f"),
        Column("p", lambda key: record[f"{key}_p"], chance),
        Column("Finite p", lambda key: record.get(FINITE_SAMPLE_KEYS.get(key, "")), chance),
    ]
    return Table("", columns, list(tests))


def _notes(record: Record, bar: str, with_es: bool, with_pit: bool) -> Iterator[str]:
    yield (
        "Finite p is exact or simulated for a sample of this size, and decides where it is given. "
        f"'{MISSING}' marks a figure that does not exist or is not needed."
    )
    if other_level := record.get("es_confidence"):
        others = "Acerbi-Szekely Z2 needs" if with_pit else "The other tests of ES need --pit, or"
        yield f"ES is tested at {level(other_level)}. {others} the VaR at that level."
    if with_es and (without := record["days"] - record["es_days"]):
        yield f"ES does not exist on {without:,} {bar}s, which its tests leave out."
    losses = f"Mean quantile loss {figure(record['quantile_loss'], '.5g')}"
    if with_es and not other_level:
        losses += f"; mean Fissler-Ziegel loss {figure(record['fissler_ziegel_loss'], '.5g')}"
    yield f"{losses}. Lower is better."


def _traffic_light(record: Record, bar: str) -> str:
    text = f"Traffic light: {record['traffic_light']} over all {bar}s"
    if (recent := record["violations_last_250"]) is None:
        return f"{text}."
    plus = f", plus factor {plus_factor(recent):.2f}" if record["confidence"] == 0.99 else ""
    return f"{text}; {record['traffic_light_last_250']} over the last 250 ({recent} violated{plus})."
