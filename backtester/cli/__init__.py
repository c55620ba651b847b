"""The `backtester` command. Each subcommand has a file, and imports what is heavy only when it runs."""

import atexit
import gc
import importlib
import inspect
import io
import os
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from backtester.garbage import spare_the_libraries

if TYPE_CHECKING:
    import typer

# Each is the function `command` in the module of that name.
COMMANDS = ["run", "init", "list", "prices", "diagnose", "coverage", "frontier", "risk"]
COMMANDS += ["compare", "report", "export", "live", "schema"]


def application(commands: Sequence[str] = COMMANDS) -> "typer.Typer":
    import typer

    from backtester.cli.help_layout import Command, with_example_unwrapped

    app = typer.Typer(
        help="Backtest allocation rules with GARCH-type risk models, and test their VaR.",
        epilog="Start with: backtester init",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )

    def show_version(asked: bool) -> None:
        if asked:
            from importlib.metadata import version

            print(f"tailrisk-backtester {version('tailrisk-backtester')}")
            raise typer.Exit

    option = typer.Option(False, "--version", callback=show_version, help="Show the version and exit.")

    @app.callback()
    def before_any(version: bool = option) -> None:
        pass

    for name in commands:
        command = importlib.import_module(f"{__name__}.{name}").command
        text = inspect.cleandoc(command.__doc__)
        summary = " ".join(text.partition("\n\n")[0].split())
        app.command(name, cls=Command, help=with_example_unwrapped(text), short_help=summary)(command)
    return app


def _tune_process() -> None:
    # The jobs use the cores. BLAS threads would only spin beside them, and they slow down the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    spare_the_libraries()
    atexit.register(gc.freeze)  # or Python would look through everything once more as it ends


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0 done, 1 a strategy or a feed failed, 2 bad input."""
    if arguments is None:
        _tune_process()
    from backtester.ground.errors import BacktesterError, InputError
    from backtester.report.text import say

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        # Only the command that is named is loaded.
        first = (sys.argv[1:] if arguments is None else arguments)[:1]
        application([name for name in first if name in COMMANDS] or COMMANDS)(
            arguments, prog_name="backtester"
        )
    except SystemExit as done:
        return int(done.code or 0)
    except BacktesterError as error:
        say(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        place = f"{os.fspath(error.filename)}: " if error.filename else ""
        say(f"error: {place}{error.strerror or error}. Check the path, its permissions and the free space.")
        return 1
    return 0
