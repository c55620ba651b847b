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
from backtester.report.text import jsonable, say
from data_feeds import clock
from data_feeds.errors import FeedError, InputError

if TYPE_CHECKING:
    from backtester.runs.live.paper_account import PaperAccount

# Seconds between looks at a file, and the first and the longest pause before asking a feed again.
FILE_PAUSE, FIRST_PAUSE, LONGEST_PAUSE = 2.0, 30.0, 900.0


def command(
    scenario_file: ScenarioFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The account's folder.")],
    data: DataOption = None,
    start: Annotated[
        str | None, typer.Option(metavar="DAY", help='The day a new account opens: 2026-01-05, or "today".')
    ] = None,
    once: Annotated[bool, typer.Option("--once", help="Catch up and exit, as from cron.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Run a scenario as a paper account, day by day. It sends no orders to a broker.

    Example: backtester live scenario.toml --out accounts/first --start today --once
    """
    scenario = read_scenario(scenario_file, data)
    try:
        day = datetime.date.max if start == "today" else start and datetime.date.fromisoformat(start)
    except ValueError:
        raise InputError(f'--start {start} is not a day. Write it as 2026-01-05, or "today".') from None
    try:
        with _stopped_by_sigterm():
            from backtester.runs.live.paper_account import open_account

            with open_account(scenario, out, day or None) as account:
                if not once:
                    _keep_running(account, as_json)
                _catch_up(account, once=True, first=True, as_json=as_json)
                raise typer.Exit(1 if account.crashes() else 0)
    except KeyboardInterrupt:
        say("Stopped. Every recorded day is kept; run the same command to carry on.")
        raise typer.Exit(130 if once else 0) from None


@contextlib.contextmanager
def _stopped_by_sigterm() -> Iterator[None]:
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _catch_up(account: "PaperAccount", *, once: bool, first: bool, as_json: bool) -> bool:
    """Take the finished bars, and tell what happened. Return whether anything did."""
    from backtester.report.live_text import print_briefing
    from backtester.runs.live.briefing import briefing

    before, waited = account.recorded, account.waiting
    with prints_aside():
        plan = account.look(once=once)
    if first:
        announce(plan)
    if before is not None:
        say_some(account.schedule.given_up(plan.market, len(before.market.dates)), "warning: ")
    with working(account.days_to_run(plan)) as progress:
        account.advance(plan, progress)
    if account.waiting and (first or account.waiting != waited):
        say(f"warning: {account.waiting}")
    if account.recorded is None or (account.recorded is before and not first):
        return False
    if before is not None and not first:
        say_some([line for line in plan.market.warnings if line not in before.info().warnings], "warning: ")
    news = briefing(account, account.publish(), before)
    if as_json:
        print(json.dumps(jsonable(news | {"waiting": account.waiting})))  # one line for each close
    else:
        print_briefing(news)
    sys.stdout.flush()
    say_some(list(account.crashes().values()), "error: ")
    return True


def _keep_running(account: "PaperAccount", as_json: bool) -> None:
    from backtester.runs.live.schedule import moment

    pause, first, trouble = FIRST_PAUSE, True, ""
    while True:
        started, not_before = time.monotonic(), None
        try:
            if news := _catch_up(account, once=False, first=first, as_json=as_json):
                pause = FIRST_PAUSE
            first, trouble = False, ""
        except (FeedError, InputError) as error:
            # Bad input is the user's to mend at the start. Later it is a source caught in mid-write.
            if first and isinstance(error, InputError):
                raise
            if str(error) != trouble:
                say(f"warning: {error} Still trying.")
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
