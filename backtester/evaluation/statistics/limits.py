"""Whether an account kept the VaR limit that its user set."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from backtester.engine.policy.sizing import Sizing
from backtester.evaluation.memo import per_run, per_strategy
from backtester.evaluation.run import Run
from backtester.ground.arrays import Bools, Floats
from backtester.ground.settings import keys_of

COLUMNS = ["limit", "confidence", "days", "breaches", "rate", "p"]


class VarLimit(NamedTuple):
    """Wealth may fall by more than `limit`, a fraction, on `1 - confidence` of the bars."""

    limit: float
    confidence: float


@per_run
def limits(run: Run) -> pd.DataFrame:
    """A row for each strategy with a VaR limit: how often its wealth fell by more."""
    rows = {name: row for name in run.strategies if (row := limit_record(run, name)) is not None}
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="strategy"), COLUMNS)
    return table.astype({"rate": float, "p": float})


@per_strategy
def limit_record(run: Run, name: str) -> dict[str, Any] | None:
    if (limit := var_limit(run.strategies[name].settings)) is None:
        return None
    returns = run.bar_returns(name)
    return count_breaches(limit, returns.to_numpy(), returns.index.isin(run.table("risk", name)["date"]))


def sizing_in(settings: Mapping[str, Any]) -> Mapping[str, Any] | None:
    """A strategy's sizing as it was run. A user's rule may have a key of its own by that name."""
    sizing = settings.get("sizing")
    return sizing if isinstance(sizing, Mapping) and sizing.keys() >= set(keys_of(Sizing)) else None


def var_limit(settings: Mapping[str, Any]) -> VarLimit | None:
    """The limit of a VaR sizing, or else that of `var_constrained`, unless a sizing sets its borrowing."""
    if (sizing := sizing_in(settings)) is not None:
        if sizing["risk"] == "var":
            return VarLimit(sizing["limit"], sizing["confidence"])
        if sizing["mode"] == "target":
            return None
    if settings["type"] in ("var_constrained", "VarConstrained") and "var_limit" in settings:
        return VarLimit(settings["var_limit"], settings["confidence"])
    return None


def count_breaches(limit: VarLimit, returns: Floats, at_risk: Bools) -> dict[str, Any]:
    """Count the falls in wealth beyond the limit, among the bars `at_risk` and any other with such a fall.

    `p` is the binomial chance of at least so many. It is one-sided, as an account may stay below its limit.
    """
    from scipy.special import bdtrc

    breached = returns < -limit.limit
    breaches, days = int(breached.sum()), int(np.count_nonzero(at_risk | breached))
    p = float(bdtrc(breaches - 1, days, 1.0 - limit.confidence)) if breaches else 1.0
    rate = breaches / days if days else None
    return {**limit._asdict(), "days": days, "breaches": breaches, "rate": rate, "p": p if days else None}
