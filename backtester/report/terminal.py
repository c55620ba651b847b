"""The comparison that `run` and `compare` print: the verdict, then the tables behind it."""

from collections.abc import Sequence

from rich.cells import cell_len

from backtester.evaluation.bootstrap import FEWEST_DAYS
from backtester.evaluation.run import Run
from backtester.evaluation.statistics.luck import luck as luck_of
from backtester.report import horizon_text
from backtester.report.bar_words import in_bars
from backtester.report.phrases import amount, interval, level, p_value, quoted
from backtester.report.standings import Standings, deciding_p
from backtester.report.text import WIDTH, print_paragraph, print_table, printable
from backtester.report.verdict import answers, cautions, luck_verdict

MOST_ROWS = 40
# Of a sweep too long for the screen, only the top is worth printing.
FEW_ROWS = 12
MOST_RIVALS = 10
# Names up to this long stay on one line, at the price of the columns that a table can do without.
LONGEST_NAME = 40

Columns = dict[str, list[str]]


def print_comparison(run: Run) -> None:
    standings = Standings(run)
    print_paragraph(run.info.name)
    print_paragraph(standings.heading())
    print()
    for answer in answers(standings):
        print_paragraph(answer.question)
        print_paragraph(in_bars(answer.headline, standings.bar), "  ", "  ")
        for detail in answer.details:
            print_paragraph(in_bars(detail, standings.bar), "  - ", "    ")
        print()
    if notes := list(cautions(standings)):
        for note in notes:
            print_paragraph(note, "Note: ", " " * 6)
        print()
    names = standings.leading(MOST_ROWS if len(standings.ranked) <= MOST_ROWS else FEW_ROWS)
    _print_performance(standings, names)
    _print_coverage(standings, [name for name in names if name in standings.own])
    _print_horizons(standings, names)
    if 0 < len(luck_of(run)) <= MOST_RIVALS and standings.days >= FEWEST_DAYS:
        _print_luck(standings)
    if hidden := len(standings.ranked) - len(names):
        print_paragraph(
            f"{hidden:,} poorer strategies are not shown. --json and `backtester export` give all."
        )


def _print_performance(standings: Standings, names: list[str]) -> None:
    rows = [standings.summary[name] for name in names]

    def column(key: str, form: str) -> list[str]:
        return [amount(row[key], form) for row in rows]

    wealth = [standings.money(r["final_wealth"]) if r["status"] == "finished" else r["status"] for r in rows]
    columns = {
        "Final\nwealth": wealth,
        "Return\na year": column("annual_return", ".1%"),
        "Volatility": column("volatility", ".1%"),
        "Sharpe\nratio": column("sharpe", ".2f"),
        "Max\ndrawdown": column("max_drawdown", ".1%"),
        "Mean\nleverage": column("average_leverage", ".2f"),
        "Turnover": column("turnover", ",.1f"),
        "Costs": [standings.money(row["costs"]) for row in rows],
    }
    spare = ["Turnover", "Mean\nleverage", "Costs", "Volatility"]
    _print_fitted("Performance, richest first", names, columns, spare)


def _print_coverage(standings: Standings, names: list[str]) -> None:
    records = [record for name in names for record in standings.coverage[name]]
    title = "VaR violations"
    if len(records) > max(len(names), 2 * FEW_ROWS):
        records, title = [standings.own[name] for name in names], f"{title} at each strategy's own confidence"
    if not records:
        return
    bars = in_bars("Days", standings.bar)
    columns = {
        "VaR": [level(record["confidence"]) for record in records],
        bars: [f"{record['days']:,}" for record in records],
        "Violated": [f"{record['violations']:,}" for record in records],
        "Rate": [f"{record['rate']:.2%}" for record in records],
        "Kupiec\np": [p_value(deciding_p(record, "kupiec")) for record in records],
        "Indep.\np": [p_value(deciding_p(record, "independence")) for record in records],
        "Traffic\nlight": [record["traffic_light"] for record in records],
        "Verdict": [record["verdict"] for record in records],
    }
    spare = ["Traffic\nlight", bars, "Violated", "Indep.\np"]
    _print_fitted(f"{title}, with exact p-values", [record["strategy"] for record in records], columns, spare)


def _print_horizons(standings: Standings, names: list[str]) -> None:
    if not (records := horizon_text.horizon_records(standings, names)):
        return
    columns = {
        in_bars("Days", standings.bar): [f"{record['horizon']:,}" for record in records],
        "VaR": [level(record["confidence"]) for record in records],
        "Periods": [f"{record['periods']:,}" for record in records],
        "Violated": [f"{record['violations']:,}" for record in records],
        "Rate": [f"{record['rate']:.2%}" for record in records],
        "p": [p_value(record["overlap_p"]) for record in records],
        "Verdict": [record["verdict"] for record in records],
    }
    title = f"{horizon_text.TITLE}, with p-values that allow for overlap"
    _print_fitted(title, [record["strategy"] for record in records], columns, ["Periods", "Violated"])


def _print_luck(standings: Standings) -> None:
    luck = luck_of(standings.run).to_dict("index")
    names = [name for name in standings.finished if name in luck]
    rows, ahead = [luck[name] for name in names], in_bars("Days\nahead", standings.bar)
    columns = {
        "Return\na year": [amount(row["return_difference"], "+.1%") for row in rows],
        "95% interval": [interval(row["return_low"], row["return_high"], "+.1%") for row in rows],
        "Verdict": [luck_verdict(row, "return") for row in rows],
        "Sharpe\nratio": [amount(row["sharpe_difference"], "+.2f") for row in rows],
        ahead: [amount(row["days_ahead"], ".1%") for row in rows],
    }
    title = f"Lead over the benchmark, {quoted(str(standings.benchmark))}"
    _print_fitted(title, names, columns, [ahead, "Sharpe\nratio"])


def _print_fitted(title: str, names: list[str], columns: Columns, spare: Sequence[str]) -> None:
    """Drop the `spare` columns, in their order, until the names have room."""
    widths = {key: 2 + max(map(len, [*key.split("\n"), *cells])) for key, cells in columns.items()}
    room = WIDTH - min(max(cell_len(printable(name)) for name in ["Strategy", *names]), LONGEST_NAME)
    for key in spare:
        if sum(widths.values()) > room:
            del widths[key]
    print_table(
        title, ["Strategy", *widths], list(zip(names, *(columns[key] for key in widths), strict=True))
    )
