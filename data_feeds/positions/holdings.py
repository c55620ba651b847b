"""What a positions file says, before it meets any prices."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Holding:
    """One asset, summed over the file's accounts and lots. Amounts are negative for a short position."""

    asset: str
    """The file's name for it: the ticker if there is one, else the ISIN or the like, else the description."""
    units: float | None = None
    """Shares, or contracts times their multiplier."""
    value: float | None = None
    """Money, at the file's own prices."""
    weight: float | None = None
    """A fraction of wealth. It is set only in a file that has neither units nor values."""
    other_names: tuple[str, ...] = ()
    """Its other identifiers and its description."""
    kind: str = ""
    """One of "option", "bond" and "future" (which includes CFDs), or empty for a share or a fund."""
    currency: str = ""
    """That of `value`, if the file says."""
    quoted_in: str = ""
    """The currency that it trades in, if the file says."""


@dataclass(frozen=True)
class Positions:
    """The holdings and the cash in one file."""

    name: str
    """The file's name, for messages."""
    holdings: tuple[Holding, ...]
    cash: float | None = None
    """Money, negative if borrowed, or None if the file has no cash line. Among weights, it is a weight."""
    currency: str = ""
    """That of `cash`, if the file says."""
    notes: tuple[str, ...] = ()
    """Lines that say what was read and what was passed over."""
    warnings: tuple[str, ...] = ()

    @property
    def in_weights(self) -> bool:
        """Whether the file gives fractions of wealth, and no money."""
        return any(holding.weight is not None for holding in self.holdings)
