"""The columns that are chosen from a table, and what the caller wants of it."""

from dataclasses import dataclass, field

from data_feeds.files.words import field_of


@dataclass(frozen=True)
class Wanted:
    """What a scenario needs beyond the usual reading."""

    volume: bool = False
    names: frozenset[str] = frozenset()
    """Series that it names. A column with such a name is read even if its values suggest a side column."""
    ranges: bool = False
    """Highs and lows."""


USUAL = Wanted()


@dataclass(frozen=True)
class ActionColumns:
    """Where a series' splits and payouts stand."""

    dividend: int | None = None
    gains: tuple[int, ...] = ()
    """Capital gains and other extra payouts."""
    split: int | None = None
    factor: int | None = None
    unadjusted: int | None = None
    """A close that an adjusted one can be checked against."""
    beside_adjusted: bool = False
    """Whether an adjusted close was passed over, which shows that the chosen one is not."""

    @property
    def used(self) -> list[int]:
        return [at for at in (self.dividend, *self.gains, self.split, self.factor) if at is not None]


@dataclass(frozen=True)
class RangeColumns:
    """Where a series' highs and lows stand."""

    high: int
    low: int
    raw_close: int | None = None
    """The close on their scale, if the series' own is adjusted and they are not."""

    @property
    def used(self) -> list[int]:
        return [at for at in (self.high, self.low, self.raw_close) if at is not None]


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
    actions: ActionColumns = ActionColumns()
    range: RangeColumns | None = None

    @property
    def is_adjusted(self) -> bool:
        return self.raw_close is not None or field_of(self.label) == "adjusted"

    @property
    def columns(self) -> list[int]:
        return [at for at in (self.close, self.open, self.raw_close) if at is not None]


@dataclass
class Layout:
    picks: list[Pick]
    symbol_column: int | None = None
    ignored: list[str] = field(default_factory=list)
