"""Series that are traded as prices only by default, and look like yields, returns or codes."""

import re
from collections.abc import Sequence

import numpy as np

from backtester.ground.arrays import Floats
from backtester.ground.wording import some
from data_feeds.series import declare_yield, maturity_in

_RATE_NAME = re.compile(
    r"(?<![a-z])(yields?|yld|rf|risk.?free|t.?bills?|rendite|zins\w*|taux|sofr|sonia|estr|eonia|effr|dff"
    r"|fedfunds|(interest|policy|funds|bank|repo).rate)(?![a-z])|ibor(?![a-z])|^\^(irx|fvx|tnx|tyx)$",
    re.IGNORECASE,
)
_PRICE_NAME = re.compile(r"fund(?!s)|etf|price|nav|index|bond|high.yield|^\w+\.[a-z]{1,2}$", re.IGNORECASE)
_RETURN_NAME = re.compile(r"(?<![a-z])ret(urns?)?(?![a-z])", re.IGNORECASE)
_SEVERAL = "are traded as prices, but look"
_LEAVE_OUT = "Leave it out by listing the others in `assets`."


def of_meaning(symbols: Sequence[str], close: Floats) -> list[str]:
    """One warning for each kind of lookalike, with the remedy for the first of its series."""
    found: dict[str, dict[str, str]] = {}
    for symbol, column in zip(symbols, close.T, strict=True):
        values = column[column > 0]
        if len(values) >= 10 and (guess := _unlike_prices(symbol, values)):
            found.setdefault(guess[0], {})[symbol] = guess[1]
    return [
        f"{some(list(remedies))} {'is traded as a price, but looks' if len(remedies) == 1 else _SEVERAL} "
        f"like {noun}. {next(iter(remedies.values()))}{' Do likewise for the others.' * (len(remedies) > 1)}"
        for noun, remedies in found.items()
    ]


def _unlike_prices(name: str, values: Floats) -> tuple[str, str] | None:
    """What a positive series looks like, and the remedy."""
    # Funds are named after yields and maturities too, but they mostly cost more, or say what they are.
    named = maturity_in(name) is not None or _RATE_NAME.search(name)
    if named and values.max() < 25 and not _PRICE_NAME.search(name):
        return "yields", declare_yield(name)
    steps = np.diff(values)
    counts = values[0] == 1 and (steps == 1).all()
    if counts or (len(values) >= 60 and (values == values.round()).all() and 1 < len(np.unique(values)) <= 5):
        return "codes or counts", _LEAVE_OUT
    # A price wanders. The steps of independent values are on average 1.13 of their deviation.
    if len(values) >= 60 and np.abs(steps).mean() > 0.9 * values.std() > 0:
        if (
            abs(values.mean() - 1) < 0.03
            and len(np.unique(values)) > len(values) / 2
            and values.std() > 0.002
        ):
            return "returns plus 1", 'Subtract 1 from it, and set kind = "return".'
        if values.std() > 0.2 * values.mean():
            return "amounts that do not carry over from bar to bar, such as volumes", (_LEAVE_OUT)
    if _RETURN_NAME.search(name) and values.max() < 0.05:
        return "returns", 'If so, set kind = "return".'
    return None
