"""Portfolios with a fit of their own each."""

import math

from backtester.models.forecast import FitRecord, Portfolios
from backtester.models.univariate.bank import Bank
from data_feeds.arrays import Floats


class FittedPortfolios(Portfolios):
    """A bank as rules see it. Strategies share it, so all that it keeps is read-only."""

    def __init__(self, bank: Bank, log_returns: bool) -> None:
        self.bank, self.log_returns = bank, log_returns
        self.mean, self.std = bank.mean, bank.std
        self._var: dict[float, Floats] = {}

    def quantile(self, probability: float) -> Floats:
        return self.mean + self.std * self.bank.estimates.quantile(probability)

    def tail_mean(self, probability: float) -> Floats:
        return self.mean + self.std * self.bank.estimates.tail_mean(probability)

    def probability(self, index: int, value: float) -> float:
        mean, std = float(self.mean[index]), float(self.std[index])
        return self.bank.estimates.law.cdf(index, (value - mean) / std) if std else math.nan

    def fits(self, index: int) -> tuple[FitRecord, ...]:
        return self.bank.estimates.records(index)

    def doubt(self, index: int) -> str | None:
        return self.bank.doubt(slice(index, index + 1))

    def var(self, confidence: float) -> Floats:
        if confidence not in self._var:
            self._var[confidence] = super().var(confidence)
            self._var[confidence].setflags(write=False)
        return self._var[confidence]
