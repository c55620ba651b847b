"""Read what an account holds, as a broker exports it, and value it at the data's prices."""

from data_feeds.positions.holdings import Holding, Positions
from data_feeds.positions.reader import read_positions
from data_feeds.positions.valuation import Book, value_positions

__all__ = ["Book", "Holding", "Positions", "read_positions", "value_positions"]
