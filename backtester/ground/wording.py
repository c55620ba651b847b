"""Lists and counts, as messages write them."""

from collections.abc import Sequence


def some(names: Sequence[str], shown: int = 6) -> str:
    """A list of names that fits in a line."""
    if len(names) <= shown + 1:
        return ", ".join(names)
    return f"{', '.join(names[:shown])} and {len(names) - shown} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
