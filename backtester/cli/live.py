"""`backtester live`."""

import contextlib
import datetime
import json
import signal
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from backtester.cli.shared import (
    DataOption,
    JsonOption,
    ScenarioFile,
    announce,
    prints_aside,
    read_scenario,
    say_some,
    working,
)
from backtester.ground import clock
from backtester.ground.errors import FeedError, InputError
from backtester.report.text import jsonable, say

if TYPE_CHECKING:
    from backtester.runs.live.paper_account import PaperAccount

# Seconds between looks at a file, and the first and the longest pause before asking a feed again.
FILE_PAUSE, FIRST_PAUSE, LONGEST_PAUSE = 2.0, 30.0, 900.0
STATUS = {"done": 0, "waiting": 3, "stuck": 4}


def command(
    scenario_file: ScenarioFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The account's folder.")],
    data: DataOption = None,
    start: Annotated[
        str | None, typer.Option(metavar="DAY", help='The day a new account opens: 2026-01-05, or "today".')
    ] = None,
    once: Annotated[bool, typer.Option("--once", help="Catch up and exit, as from cron.")] = False,
    as_json: JsonOption = False,
    redo_from: Annotated[
        str | None, typer.Option(metavar="DAY", help="Take the bars from this day on again from the source.")
    ] = None,
    deposit: Annotated[
        float | None, typer.Option(metavar="MONEY", help="Pay in at the latest close or, if negative, out.")
    ] = None,
    positions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Adopt what is really held, from a broker's export.")
    ] = None,
    accept_changes: Annotated[
        bool, typer.Option("--accept-changes", help="Take changed settings from the next bar.")
    ] = False,
) -> None:
    """Run a scenario as a paper account, day by day. It sends no orders to a broker.

    Example: backtester live scenario.toml --out accounts/first --start today --once

    Exit status: 0 done, 1 a strategy or a feed failed, 2 bad input, 3 waiting for a bar, 4 stuck.
    """
    scenario = read_scenario(scenario_file, data)
    day = datetime.date.max if start == "today" else _day("--start", start, ', or "today"')
    redo, account = _day("--redo-from", redo_from), None
    try:
        with _stopped_by_sigterm():
            from backtester.runs.live.database import BusyError
            from backtester.runs.live.folder import locked_journal
            from backtester.runs.live.instructions import Instructions
            from backtester.runs.live.paper_account import PaperAccount

            asked = Instructions(redo, deposit, positions, accept_changes)
            try:
                with locked_journal(out) as journal:
                    account = PaperAccount(
                        scenario, lambda: read_scenario(scenario_file, data), journal, day, asked
                    )
                    if not once:
                        _keep_running(account, as_json)
                    _catch_up(account, once=True, first=True, as_json=as_json)
                    raise typer.Exit(1 if account.crashes() else STATUS[_state(account)])
            except BusyError as error:
                say(f"error: {error}")
                raise typer.Exit(STATUS["waiting"]) from None
    except KeyboardInterrupt:
        say("Stopped. Every recorded day is kept; run the same command to carry on.")
        stuck = account is not None and _state(account) == "stuck"
        raise typer.Exit(130 if once else STATUS["stuck" if stuck else "done"]) from None


def _day(flag: str, text: str | None, other: str = "") -> datetime.date | None:
    try:
        return datetime.date.fromisoformat(text) if text else None
    except ValueError:
        raise InputError(f"{flag} {text} is not a day. Write it as 2026-01-05{other}.") from None


def _state(account: "PaperAccount") -> str:
    return "done" if account.delay is None else account.delay.state


@contextlib.contextmanager
def _stopped_by_sigterm() -> Iterator[None]:
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _catch_up(account: "PaperAccount", *, once: bool, first: bool, as_json: bool) -> bool:
    """Take the finished bars, and tell what happened. Return whether anything did."""
    before, waited = account.recorded, account.delay
    with prints_aside():
        plan = account.look(once=once)
    if first:
        announce(plan)
    if before is not None:
        say_some(account.schedule.given_up(plan.market, len(before.market.dates)), "warning: ")
    try:
        with working(account.days_to_run(plan)) as progress:
            account.advance(plan, progress)
    finally:
        say_some(account.lines)
        account.lines.clear()
    if account.delay and (first or waited is None or account.delay[:2] != waited[:2]):
        say(f"{'error' if account.delay.state == 'stuck' else 'warning'}: {account.delay.reason}")
    if account.recorded is None or not (first or account.has_news()):
        return False
    if before is not None and not first:
        say_some([line for line in plan.market.warnings if line not in before.info().warnings], "warning: ")
    _brief(account, as_json)
    return True


def _brief(account: "PaperAccount", as_json: bool) -> None:
    """It counts as delivered once it is printed. If it is stopped earlier, the next one has its news."""
    from backtester.ground.spacing import name_of_bars
    from backtester.report.live import briefing_report
    from backtester.report.render.terminal import print_report
    from backtester.report.warning_lines import warning_lines
    from backtester.runs.live.briefing import Briefing
    from backtester.runs.live.folder import publish
    from backtester.runs.live.orders_file import write_orders

    assert account.recorded is not None
    result = publish(account.recorded, account.folder, lambda line: say(f"warning: {line}"))
    briefing = Briefing(account, result)
    news = briefing.content | {
        "since": briefing.previous,
        "state": _state(account),
        "waiting": account.delay and account.delay.reason,
        "orders_file": str(write_orders(briefing.content, account.folder, briefing.delivered.briefings)),
    }
    say_some(warning_lines(result, after=briefing.previous), "warning: ")
    with account.delivering(briefing.delivered, briefing.register):
        if as_json:
            print(json.dumps(jsonable(news)))  # one line for each close
        else:
            print_report(briefing_report(news, name_of_bars(result.prices.index.to_numpy())))
        sys.stdout.flush()
    say_some(list(account.crashes().values()), "error: ")


def _keep_running(account: "PaperAccount", as_json: bool) -> None:
    from backtester.runs.live.database import BusyError
    from backtester.runs.live.schedule import Delay, moment

    pause, first, trouble = FIRST_PAUSE, True, ""
    while True:
        started, not_before = time.monotonic(), None
        try:
            if news := _catch_up(account, once=False, first=first, as_json=as_json):
                pause = FIRST_PAUSE
            first, trouble = False, ""
        except (FeedError, InputError, BusyError) as error:
            # Bad input is the user's to mend at the start. Later it is a source caught in mid-write.
            if first and isinstance(error, InputError):
                raise
            if str(error) != trouble:
                say(f"warning: {error} Still trying.")
            account.delay = Delay("stuck" if isinstance(error, InputError) else "waiting", str(error))
            news, trouble, not_before = False, str(error), getattr(error, "retry_at", None)
        if account.from_files:
            if news:
                say("Watching the source for new bars. Ctrl-C stops.")
            clock.sleep(FILE_PAUSE if news else max(FILE_PAUSE, 20 * (time.monotonic() - started)))
            continue
        due = not_before or clock.now()
        if account.recorded is not None and not trouble:
            due = account.schedule.close_of(
                account.schedule.next_session(account.recorded.market.dates[-1].item())
            )
        if due > clock.now() and not trouble:
            say(f"Waiting for the next close, at {moment(due)}. Ctrl-C stops.")
            pause = FIRST_PAUSE
        wake, pause = max(due, clock.now()) + datetime.timedelta(seconds=pause), min(2 * pause, LONGEST_PAUSE)
        # In short naps, so that a machine that was suspended wakes on time.
        while (left := (wake - clock.now()).total_seconds()) > 0:
            clock.sleep(min(left, 300.0))
