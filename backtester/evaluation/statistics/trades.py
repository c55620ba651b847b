"""A strategy's trades, added up by their reason."""

from typing import Any

import numpy as np
import pandas as pd


def totals_by_reason(trades: pd.DataFrame) -> list[dict[str, Any]]:
    """Each `reason` with its number of `trades`, the money `bought` and `sold`, and its `cost`.

    The reason with the most money comes first. It is None for the trades that an older format stored.
    """
    codes, reasons = pd.factorize(trades["reason"], use_na_sentinel=False)
    value = np.nan_to_num(trades["value"].to_numpy(float))
    cost = np.nan_to_num(trades["cost"].to_numpy(float))
    totals = [
        {
            "reason": None if pd.isna(reason) else reason,
            "trades": int(own.sum()),
            "bought": float(value[own & (value > 0)].sum()),
            "sold": float(-value[own & (value < 0)].sum()),
            "cost": float(cost[own].sum()),
        }
        for code, reason in enumerate(reasons)
        for own in [codes == code]
    ]
    return sorted(totals, key=lambda total: -total["bought"] - total["sold"])
