"""The columns that are chosen from a table, and what the caller wants of it."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Wanted:
    """What a scenario needs beyond the usual reading."""

    volume: bool = False
    names: frozenset[str] = frozenset()
    """Series that it names. A column with such a name is read even if its values suggest a side column."""


USUAL = Wanted()


@dataclass(frozen=True)
class Pick:
    """The columns of one series, or of every symbol in a long table."""

    symbol: str | None
    close: int
    label: str = ""
    open: int | None = None
    raw_close: int | None = None
    """The close on the open's scale, if `close` is adjusted and the open is not."""
    volume: int | None = None
    """The units traded."""
    turnover: int | None = None
    """The money traded."""
    traded_at: int | None = None
    """The price of one unit of `volume`: the unadjusted close, if there is one."""
    dividend: int | None = None
    split: int | None = None
    """Like `dividend`, it is set only if `close` is not known to be adjusted."""

    @property
    def columns(self) -> list[int]:
        return [at for at in (self.close, self.open, self.raw_close) if at is not None]


@dataclass
class Layout:
    picks: list[Pick]
    symbol_column: int | None = None
    ignored: list[str] = field(default_factory=list)
