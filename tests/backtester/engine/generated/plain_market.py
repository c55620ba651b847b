"""What docs/conventions.md says of a market on one bar: who is open, who is gone, and what a trade moves."""

import math
import statistics
from itertools import pairwise

LONGEST_HOLIDAY = 14


class PlainMarket:
    def __init__(self, market, terms):
        self.assets = market.assets
        self.dates = market.dates
        self._closes = market.closes.to_dict("list")
        self._opens = market.opens.to_dict("list")
        self._volumes = market.volumes.to_dict("list")
        self._rates = market.rate.to_dict()
        self._terms = terms

    def closes(self, bar):
        """Those that there are, with 0 for an asset that lost all today."""
        return {asset: closes[bar] for asset, closes in self._closes.items() if closes[bar] >= 0}

    def tradable(self, bar):
        return {asset: price for asset, price in self.closes(bar).items() if price > 0}

    def opens(self, bar):
        return {asset: opens[bar] for asset, opens in self._opens.items() if opens[bar] > 0}

    def listed(self, bar):
        """The assets that are open or only shut."""
        most_bars = self._terms.get("stale_limit", 5)
        most_days = self._terms.get("stale_days", 0 if "stale_limit" in self._terms else 21)
        listed = set()
        for asset, closes in self._closes.items():
            last = next((day for day in range(bar, -1, -1) if closes[day] >= 0), None)
            if last is None or closes[last] == 0:
                continue
            if bar - last <= most_bars or (self.dates[bar] - self.dates[last]).days <= most_days:
                listed.add(asset)
        return listed

    def risk_free(self, bar):
        rate = self._terms.get("risk_free", 0.0)
        if isinstance(rate, str):
            return self._rates[max(date for date in self._rates if date <= self.dates[bar])]
        return rate

    def impact(self, bar):
        """For each asset, what a trade of money x that is decided today costs, over |x| ** 1.5."""
        strength = self._terms.get("impact", 0.0)
        return {asset: strength and strength * self._illiquidity(asset, bar) for asset in self.assets}

    def _illiquidity(self, asset, bar):
        closes = [(day, close) for day, close in enumerate(self._closes[asset][: bar + 1]) if close > 0]
        returns = [now / before - 1 for (_, before), (day, now) in pairwise(closes) if day > bar - 63]
        for end in range(bar + 1, 0, -1):
            volumes = [volume for volume in self._volumes[asset][max(end - 21, 0) : end] if volume >= 0]
            if volumes and len(returns) >= 2:
                mean = statistics.fmean(returns)
                variance = sum((each - mean) ** 2 for each in returns) / (len(returns) - 1)
                return math.sqrt(variance / statistics.fmean(volumes))
        return 0.0

    def lengths(self, bar, assets):
        """The years that this bar may count for, to a strategy of these assets.

        The manual fixes one length where the strategy's bars are regular. Where they are not, it leaves open
        how many holidays an exchange may have, and any of its kinds of bar will do.
        """
        if "periods_per_year" in self._terms:
            return [1 / self._terms["periods_per_year"]]
        own, last_price = [], None
        for day, date in enumerate(self.dates[: bar + 1]):
            if any(self._closes[asset][day] > 0 for asset in assets):
                last_price = date
            if last_price in (None, date) or (date - last_price).days > LONGEST_HOLIDAY:
                own.append(date)
        if own[-1] != self.dates[bar]:
            return [0.0]
        steps = [(later - earlier).days for earlier, later in pairwise(own)]
        by_calendar = steps[-1] / 365.25
        weekdays = [(date.weekday(), step) for date, step in zip(own[1:], steps, strict=True)]
        if len(steps) >= 8 and all(day < 5 and step == (3 if day == 0 else 1) for day, step in weekdays):
            return [1 / 252]
        if len(steps) >= 2 and all(28 <= step <= 31 for step in steps) and set(steps) != {28}:
            return [1 / 12]
        if steps[-1] > LONGEST_HOLIDAY:
            return [by_calendar, 1 / 12, 1 / 4, 1 / 2, 1]
        if len(steps) >= 8 and set(steps) in ({1}, {7}):
            return [by_calendar]
        return [by_calendar, 1 / 252]
