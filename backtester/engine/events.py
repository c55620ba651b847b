"""What an account has to tell: notes, warnings, failures and its crash."""

from backtester.engine.records import Records
from backtester.ground.errors import BacktesterError, StrategyError
from backtester.ground.user_code import describe
from backtester.models.history import History

BINDING = "binding"
"""The kind of a record that names a binding limit. It travels with the events, and has a table of its own."""


class EventLog:
    """Writes one strategy's events on its latest day. Under `strict`, a failure or a crash raises instead."""

    def __init__(self, name: str, records: Records, history: History, strict: bool) -> None:
        self._name, self._records, self._history, self._strict = name, records, history, strict
        self._warned: set[str] = set()

    def note(self, message: str) -> None:
        self._records.log("note", str(message))

    def warn(self, message: str) -> None:
        self._records.log("warning", str(message))

    def binding(self, limit: str) -> None:
        self._records.log(BINDING, limit)

    def warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self.warn(message)

    def fail(self, message: str) -> None:
        if self._strict:
            raise StrategyError(f"strategy '{self._name}' failed on {self._history.date}: {message}")
        self._records.log("failure", str(message))

    def crash(self, error: BaseException) -> None:
        if self._strict and isinstance(error, StrategyError):
            raise error
        cause = str(error) if isinstance(error, BacktesterError) else describe(error)
        if self._strict:
            raise StrategyError(
                f"strategy '{self._name}' crashed on {self._history.date}: {cause}"
            ) from error
        self._records.status = "crashed"
        self._records.log("crash", cause)
