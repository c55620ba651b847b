"""Does a ten-day VaR hold across markets, and `risk`'s default on funds? It writes docs/risk.md's tables."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from backtester import backtest, read_prices
from backtester.evaluation.coverage.losses import quantile_loss
from backtester.models import JointModel, PortfolioModel
from backtester.runs.book.choices import DEFAULT_MODEL
from strategies import Fixed

SP, FTSE, NIKKEI, CAC = "^GSPC", "^FTSE", "^N225", "^FCHI"
BOOKS = {
    "S&P 500": {SP: 1.0},
    "Nikkei": {NIKKEI: 1.0},
    "Brent": {"BRENT": 1.0},
    "Gold": {"GOLD": 1.0},
    "60% S&P 500, 40% ten-year bond": {SP: 0.6, "ZERO10": 0.4},
    "S&P 500, FTSE, Nikkei, Hang Seng": dict.fromkeys([SP, FTSE, NIKKEI, "^HSI"], 0.25),
    "50% S&P 500, CAC, SMI": {SP: 0.5, CAC: 0.25, "^SSMI": 0.25},
    "S&P 500, Nikkei": {SP: 0.5, NIKKEI: 0.5},
    "30% S&P 500, 15% FTSE, 15% Nikkei, 10% gold, 30% bond": (
        {SP: 0.3, FTSE: 0.15, NIKKEI: 0.15, "GOLD": 0.1, "ZERO10": 0.3}
    ),
    "FTSE less S&P 500": {FTSE: 1.0, SP: -1.0},
    "Nikkei less S&P 500": {NIKKEI: 1.0, SP: -1.0},
    "CAC less FTSE": {CAC: 1.0, FTSE: -1.0},
}
BOOKS_OF_FUNDS = [
    {"SPY": 0.6, "TLT": 0.4},
    {"SPY": 0.4, "EFA": 0.3, "GLD": 0.3},
    dict.fromkeys(["XLK", "IWM", "VNQ", "TLT"], 0.25),
    dict.fromkeys(["XLF", "XLK", "XLU", "XLY"], 0.25),
]
# `risk` fits afresh on the day that it is asked about. A refit each month comes close to that.
MONTH = 21


def ten_days(data: Path) -> Iterator[str]:
    markets, rates = read_prices(data / "markets.csv")[:"2015"], []
    model = PortfolioModel(volatility="gjr", innovations="historical", window=1500, refit_every=63)
    yield "| Book, in equal parts unless given | Ten-day 99% VaR violated | Quantile loss, in basis points |"
    yield "|---|--:|--:|"
    for name, weights in BOOKS.items():
        prices, rule = markets[list(weights)].dropna(how="all"), Fixed(weights=weights, model=model)
        rows = backtest(
            prices, rule, start="1999-01-04", var_horizons=[1, 10], var_levels=[0.99]
        ).horizon_risk
        loss = quantile_loss(rows["realised"].to_numpy(), rows["var"].to_numpy(), 0.99).mean()
        rates.append(rows["violation"].mean())
        yield f"| {name} | {rates[-1]:.2%} | {1e4 * loss:.2f} |"
    yield f"| Mean distance from 1% | {100 * np.abs(np.array(rates) - 0.01).mean():.2f} points | |"


def funds(data: Path) -> Iterator[str]:
    table = pd.read_csv(data / "ohlc_funds.csv.gz", parse_dates=["date"])
    closes = table.pivot(index="date", columns="symbol", values="close")
    model = JointModel(**{k: v for k, v in DEFAULT_MODEL.items() if k != "type"} | {"refit_every": MONTH})
    yield "| The default model, from 2009 | One-day 99% VaR violated | Least | Most |"
    yield "|---|--:|--:|--:|"
    for name, books in ("funds", [{fund: 1.0} for fund in closes]), ("books of them", BOOKS_OF_FUNDS):
        rates = []
        for weights in books:
            prices = closes[list(weights)].dropna()
            start = max(pd.Timestamp("2009-01-02"), prices.index[model.warmup]).date()
            result = backtest(prices, Fixed(weights=weights, model=model), start=start, var_levels=[0.99])
            rates.append(result.risk["violation"].mean())
        yield f"| {len(books)} {name} | {np.mean(rates):.2%} | {min(rates):.2%} | {max(rates):.2%} |"


def tables(data: Path) -> str:
    lines = []
    for table in (ten_days, funds):
        for line in table(data):
            print(line, file=sys.stderr)
            lines.append(line)
        lines.append("")
    return "\n".join(lines)
