"""Bars, feeds, file readers, vendor feeds and the bundled samples."""

from typing import TYPE_CHECKING

from data_feeds.lazy import exports

if TYPE_CHECKING:
    from data_feeds.feed import Bar, Feed

__all__ = ["Bar", "Feed"]
__getattr__ = exports(__name__, {"Bar": "data_feeds.feed", "Feed": "data_feeds.feed"})
