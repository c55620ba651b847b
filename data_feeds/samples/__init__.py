"""Real prices that ship with the package, so that examples run offline. CREDITS.md names their origin."""

from dataclasses import dataclass
from pathlib import Path

from backtester.ground.errors import InputError, suggest


@dataclass(frozen=True)
class BundledData:
    description: str
    untraded: tuple[str, ...] = ()
    """Series that are not among the default assets."""
    odd: tuple[str, ...] = ()
    """Series whose flaws CREDITS.md describes, so that no run needs to warn of them."""


SAMPLES = {
    "us_stocks": BundledData(
        "20 US stocks, adjusted, and the index SP500, 1990 to 2022", untraded=("SP500",), odd=("RRC",)
    ),
    "us_indices": BundledData("the indices SP500 and NASDAQ, with opens, 1999 to 2018"),
    "us_tech": BundledData("AAPL, GOOG, IBM and MSFT, adjusted, with opens, highs and lows, 2000 to 2013"),
}


def sample_path(name: str) -> Path:
    if name not in SAMPLES:
        raise InputError(f"unknown sample '{name}'. {suggest(name, SAMPLES)}")
    return Path(__file__).with_name(f"{name}.csv.gz")
