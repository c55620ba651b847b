"""The sections of a diagnosis, in their order, and the overview of several."""

from collections.abc import Iterator, Sequence

from backtester.evaluation.diagnostics.diagnosis import Diagnosis
from backtester.evaluation.diagnostics.ranking import CONFIDENCE
from backtester.report.blocks import (
    Block,
    Cell,
    Choice,
    Column,
    Notices,
    Passage,
    Report,
    Section,
    Table,
    chance,
)
from backtester.report.diagnosis.findings import findings
from backtester.report.diagnosis.models import models
from backtester.report.diagnosis.shape import dependence, distribution

MOST_IN_FULL = 3
"""How many series the terminal describes one by one."""


def diagnosis_report(
    diagnoses: Sequence[Diagnosis],
    source: str,
    notes: Sequence[str],
    warnings: Sequence[str],
    *,
    brief: bool = False,
) -> Report:
    """`notes` say what was read, `warnings` belong to no diagnosed series, `brief` is for a terminal."""
    title = f"Diagnosis of {len(diagnoses):,} series"
    choice = Choice("Series", {one.returns.name: _panel(one, brief) for one in diagnoses})
    data = Section("Data", [Notices(warnings), Passage(notes)])
    if brief and len(diagnoses) > MOST_IN_FULL:
        more = (
            f"For every test and the whole ranking, name up to {MOST_IN_FULL} series with --assets, or add "
            "--out or --json."
        )
        sections = [Section("All series", [_overview(diagnoses, brief), more])]
    elif brief:
        sections = [Section("One series", [choice])]
    elif len(diagnoses) > 1:
        sections = [
            Section("All series", [_overview(diagnoses, brief)]),
            Section("One series", [choice]),
            data,
        ]
    else:
        [only] = diagnoses
        return Report(f"Diagnosis of {only.returns.name}", _extent(only), [*_sections(only, brief), data])
    return Report(title, source, sections, opening=())


def _sections(diagnosis: Diagnosis, brief: bool) -> list[Section]:
    return [
        Section("Findings", findings(diagnosis, brief)),
        Section("Distribution", () if brief else distribution(diagnosis)),
        Section("Dependence", () if brief else dependence(diagnosis)),
        Section("Models", models(diagnosis, brief)),
    ]


def _panel(diagnosis: Diagnosis, brief: bool) -> Iterator[Block]:
    yield Passage([f"{diagnosis.returns.name}: {_extent(diagnosis)}" if brief else _extent(diagnosis)])
    for section in _sections(diagnosis, brief):
        yield from section.blocks


def _extent(diagnosis: Diagnosis) -> str:
    returns = diagnosis.returns
    kind = "log" if returns.log else "simple"
    return f"{len(returns.values):,} {kind} returns from {returns.dates[0]} to {returns.dates[-1]}"


def _overview(diagnoses: Sequence[Diagnosis], brief: bool) -> Table:
    columns = [
        Column("Series", lambda one: Cell(one.returns.name, opens=True), label=True),
        Column("Best model", lambda one: one.ranking.best.name, label=True),
        Column("Returns", lambda one: len(one.returns.values), ",.0f"),
        Column("Volatility", lambda one: one.before["std"], ".2%", short="Std.\ndev."),
        Column("Skewness", lambda one: one.before["skewness"], ".2f", short="Skew"),
        Column("Excess\nkurtosis", lambda one: one.before["excess_kurtosis"], ".1f"),
        Column("Hill index", lambda one: one.before["hill_index"], ".2f", short="Hill"),
        Column("ARCH-LM p", lambda one: one.before["arch_lm_p"], chance, short="ARCH p\nbefore"),
        Column("ARCH-LM p, filtered", lambda one: one.after["arch_lm_p"], chance, short="ARCH p\nafter"),
        Column(f"Next {CONFIDENCE:.0%} VaR", lambda one: one.ranking.best.var, ".2%", shown=not brief),
    ]
    return Table("", columns, diagnoses, guide="Choose a name to see its tests, charts and ranking.")
