"""What an account has to tell: notes, warnings, failures and its crash."""

from backtester.engine.records import Event, Records, Status
from backtester.ground.errors import BacktesterError, StrategyError
from backtester.ground.user_code import describe
from backtester.models.history import History

BINDING = "binding"
"""The kind of a record that names a binding limit. It travels with the events, and has a table of its own."""


class EventLog:
    """Writes one strategy's events on its latest day. Under `strict`, a failure or a crash raises instead."""

    def __init__(self, name: str, records: Records, history: History, strict: bool) -> None:
        self._name = name
        self._records = records
        self._history = history
        self._strict = strict
        self._said: set[str] = set()
        self.running = True
        """Whether the strategy has neither crashed nor been ruined."""

    def tell(self, kind: str, message: str) -> None:
        self._records.events.append(Event(self._records.rows - 1, kind, str(message)))

    def note(self, message: str) -> None:
        self.tell("note", message)

    def warn(self, message: str) -> None:
        self.tell("warning", message)

    def binding(self, limit: str) -> None:
        self.tell(BINDING, limit)

    def note_once(self, message: str) -> None:
        self._tell_once("note", message)

    def warn_once(self, message: str) -> None:
        self._tell_once("warning", message)

    def fail(self, message: str) -> None:
        if self._strict:
            raise StrategyError(f"strategy '{self._name}' failed on {self._history.date}: {message}")
        self.tell("failure", message)

    def crash(self, error: BaseException) -> None:
        if self._strict and isinstance(error, StrategyError):
            raise error
        cause = str(error) if isinstance(error, BacktesterError) else describe(error)
        if self._strict:
            raise StrategyError(
                f"strategy '{self._name}' crashed on {self._history.date}: {cause}"
            ) from error
        self._end("crashed", "crash", cause)

    def ruin(self, message: str) -> None:
        self._end("ruined", "ruin", message)

    def _end(self, status: Status, kind: str, message: str) -> None:
        self.running = False
        self._records.status = status
        self.tell(kind, message)

    def _tell_once(self, kind: str, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self.tell(kind, message)
