"""Find a holding among the data's assets, under the ways that one ticker is written."""

import re
from collections.abc import Callable, Iterable

from data_feeds.positions.holdings import Holding

# Only American venues are dropped, because a bare ticker means that listing: BP.L is not BP.
_VENUES = "US|NYSE|NASDAQ|AMEX|ARCA|NYSEARCA|BATS|XNAS|XNYS|XASE|ARCX"
_VENUE = re.compile(rf"^(?:{_VENUES}):\s*|[ .:_](?:{_VENUES}|U[NWQP])(?:[ _](?:EQUITY|EQ))?$")


def _spelling(name: str) -> str:
    """BRK.B, BRK/B, BRK-B and BRKB are one class of shares."""
    bare = re.sub(r"[ ./_-]+", ".", _VENUE.sub("", name.strip().upper()))
    return re.sub(r"^([A-Z]{2,})\.([AB])$", r"\1\2", bare)


class Matcher:
    """The data's names, from the strictest comparison to the loosest."""

    def __init__(self, assets: Iterable[str]) -> None:
        self.indexes: dict[Callable[[str], str], dict[str, list[str]]] = {
            str: {},
            str.upper: {},
            _spelling: {},
        }
        for asset in assets:
            for key, index in self.indexes.items():
                index.setdefault(key(asset), []).append(asset)

    def candidates(self, holding: Holding) -> list[str]:
        """The assets that fit best. An option's other names may be those of its underlying share."""
        for name in holding.asset, *(() if holding.kind else holding.other_names):
            for key, index in self.indexes.items():
                if found := index.get(key(name)):
                    return found
        return []
