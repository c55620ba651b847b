"""The range model's formulas, slowly and plainly in pandas."""

import numpy as np
import pandas as pd

LAGS = {91: 1, 182: 1, 273: 1, 364: 1, 728: 0.5, 1092: 0.5}
LAGS |= dict.fromkeys([90, 92, 363, 365], 0.25) | dict.fromkeys([84, 98, 357, 371], 0.125)


def mean(values, centre):
    return values.ewm(com=centre).mean()


def variances(bars, vix=None, earnings=False, next_day=None):
    """One asset's forecasts by the date that they are of. The last is of `next_day`, or the next weekday."""
    r = bars["close"].pct_change()[1:]
    h = (np.log(bars["high"] / bars["low"]) / np.sqrt(4 * np.log(2)))[1:]
    o = np.log(bars["open"] / bars["close"].shift()).abs()[1:]
    terms = [mean(h, 1), mean(h, 4), mean(h, 20), mean(o, 4), mean(o, 500)]
    terms += [mean((-r).clip(lower=0), 4), mean(r, 4).clip(upper=0)]
    alone = [0.253, 0.506, 0.304, 0.302, 0.722, 0.331, 0.653]
    weights = alone if vix is None else [0.276, 0.083, 0.624, 0.286, 0.787, 0.227, 0.190]
    variance = sum(weight * term**2 for weight, term in zip(weights, terms, strict=True))
    days = r.index[1:].append(pd.DatetimeIndex([next_day or r.index[-1] + pd.offsets.BDay()]))
    if earnings:
        jumps = (o / mean(h, 20).shift() - 1).clip(0, 3).fillna(0)
        past = (
            share * jumps.reindex(days - pd.Timedelta(days=lag), fill_value=0).to_numpy()
            for lag, share in LAGS.items()
        )
        variance += 0.517 * sum(past) * mean(r.abs(), 100) ** 2
    if vix is not None:
        variance *= (vix[r.index] / mean(vix[r.index], 25)) ** (2 * 0.614)
    return variance.set_axis(days)


def variance_of_closes(close):
    r = close.pct_change()[1:]
    terms = {1.803: mean((-r).clip(lower=0), 4), 0.981: mean(r.abs(), 20)}
    terms |= {0.124: mean(r.abs(), 100), 0.199: mean(r.abs(), 500)}
    return sum(weight * term.iloc[-1] ** 2 for weight, term in terms.items())


def shocks(bars):
    return (bars["close"].pct_change() / np.sqrt(variances(bars))).dropna()[19:]


def multiple(z, chance, pooled):
    """The VaR in deviations."""
    z, log = z.to_numpy(), 0.0

    def base(days):
        share = min(days / 200, 1) / 2
        return (1 - share) * pooled - (
            share * np.quantile(z[:days], chance, method="hazen") if days > 1 else 0
        )

    for day, shock in enumerate(z):
        log += 0.01 * ((shock < -1 and shock < -base(day) * np.exp(log)) - chance)
    return base(len(z)) * np.exp(log)


def matrix(z, refitted):
    """The shocks' covariance, when the last refit saw the first `refitted` days."""
    z = z.clip(-4, 4).to_numpy()[refitted - 1000 :]
    products = z[:, :, None] * z[:, None, :]

    def exponential(decay):
        return np.average(products, axis=0, weights=decay ** np.arange(len(z))[::-1])

    def correlation(sums):
        return sums / np.sqrt(np.outer(np.diag(sums), np.diag(sums)))

    steady = (correlation(products[:1000].sum(axis=0)) + correlation(exponential(0.99))) / 2
    return 0.75 * steady + 0.25 * exponential(5 / 6)
