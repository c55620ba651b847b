"""Output is written for daily bars. This rewords it for weeks, months or any other bar."""

import dataclasses
import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from backtester.report.page import Block

# A name in quotes is the user's, and stays.
_WORDS = re.compile(r'"[^"]*"|\b(?<!calendar )(?:[Dd]ay(?=s?\b)|[Dd]aily\b|Today(?=\'s)|Tomorrow\b)')


def in_bars(text: str, bar: str) -> str:
    """`bar` is a name such as "week", from `backtester.ground.spacing`."""
    if bar == "day":
        return text
    words = {"day": bar, "daily": "per-bar" if bar == "bar" else f"{bar}ly"}
    words |= {word.capitalize(): new.capitalize() for word, new in words.items()}
    words |= {"Today": f"This {bar}", "Tomorrow": f"Next {bar}"}
    return _WORDS.sub(lambda found: words.get(found[0], found[0]), text)


def blocks_in_bars(blocks: Iterable["Block"], bar: str) -> Iterator["Block"]:
    """Headings, notes and answers. Cells, notices and listings may hold a user's text, and are left alone."""
    from backtester.report.page import Answer, Chart, Choice, Table

    for block in blocks:
        if bar != "day" and isinstance(block, Table | Chart):
            block = dataclasses.replace(block, title=in_bars(block.title, bar), note=in_bars(block.note, bar))
            # A table of strategies against each other has their names for a header.
            if isinstance(block, Table) and not block.title.endswith("each other"):
                block = dataclasses.replace(block, header=[in_bars(text, bar) for text in block.header])
        elif isinstance(block, Answer):
            details = [in_bars(text, bar) for text in block.details]
            block = Answer(block.question, in_bars(block.headline, bar), details)
        elif isinstance(block, Choice):
            panels = (
                panel if isinstance(panel, str) else blocks_in_bars(panel, bar) for panel in block.panels
            )
            block = dataclasses.replace(block, panels=panels)
        yield block
