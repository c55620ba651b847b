"""Splits and dividends that a file lists beside prices which do not allow for them."""

import re

import numpy as np

from backtester.ground.arrays import Floats, Ints
from data_feeds.files.numbers import NumberReader
from data_feeds.files.picks import Pick
from data_feeds.files.words import plain


class Actions:
    """One pick's columns of splits and dividends, row by row. Both take effect on the day of their row."""

    def __init__(self, pick: Pick, numbers: NumberReader) -> None:
        table = numbers.table
        self.dividends, self.splits = np.zeros(len(table.lines)), np.ones(len(table.lines))
        self.unread: list[str] = []
        """What is wrong with cells that cannot be read."""
        if pick.dividend is not None:
            read = numbers.read(pick.dividend)
            self.dividends = np.where((read.values > 0) & (not read.percent), read.values, 0)
            self.unread += [numbers.complaint(pick.dividend, row) for row in np.flatnonzero(read.bad)[:1]]
            # A figure on most rows may be the dividend of a whole year.
            if np.count_nonzero(self.dividends) > max(len(table.lines) / 2, 3) and not numbers.options.adjust:
                self.dividends[:] = 0
        if pick.split is not None:
            read = numbers.read(pick.split)
            self.splits = np.where(read.values > 0, read.values, 1)
            for row in np.flatnonzero(read.bad).tolist():
                cell = table.columns[pick.split].cell(row)
                if ratio := re.fullmatch(r"([1-9]\d*)(?: ?[:/] ?|[ -]for[ -])([1-9]\d*)", cell):
                    self.splits[row] = int(ratio[1]) / int(ratio[2])
                elif not self.unread:
                    self.unread.append(numbers.complaint(pick.split, row))
            # With this label and no adjusted close, the file is yfinance's, whose close allows for both.
            if "stock splits" in map(plain, table.labels(pick.split)) and not numbers.options.adjust:
                self.dividends[:] = 0

    def gains(self, closes: Floats, rows: Ints) -> Floats:
        """For each of these rows, oldest first, what a holder's return is over that of the close."""
        prices, splits = closes[rows], np.log(self.splits[rows])
        with np.errstate(all="ignore"):
            moves = np.nan_to_num(np.diff(np.log(prices), prepend=np.nan), posinf=0, neginf=0)
            paid = np.where(prices > 0, self.dividends[rows] / prices, 0)
        # A split is written as 2 or as 0.5, and the closes may already allow for it.
        power = min((0, 1, -1), key=lambda each: np.abs(moves + each * splits).sum())
        return np.exp(power * splits) * (1 + paid)
