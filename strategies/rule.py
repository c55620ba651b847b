"""What the built-in rules share."""

import copy
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, InstanceOf, model_validator

from backtester.engine.policy.sizing import Sizing, as_sizing
from backtester.engine.policy.strategy import Decision, Strategy
from backtester.engine.policy.timing import TIMING_KEYS, Band, Rebalance, timing_from
from backtester.engine.policy.view import View
from backtester.ground.arrays import Bools, Floats
from backtester.ground.declarations import declares
from backtester.ground.introspection import SettingsMeta
from backtester.ground.settings import Whole, settings
from backtester.models.risk_model import RiskModel


@settings(frozen=False)
class Rule(Strategy, metaclass=SettingsMeta):
    model: InstanceOf[RiskModel] | None = None
    """The risk model."""
    rebalance_every: Annotated[Whole, Field(ge=0)] = 1
    """Bars between decisions. With 0, the first decision is held for good."""
    rebalance: Rebalance | None = None
    """Decide on the first bar and then at these dates, in place of `rebalance_every`."""
    band: Band | None = None
    """Trade only when some exposure is further than this from its target, after the first purchase."""
    rebalance_calendar: str | None = None
    """The exchange whose sessions say when a period ends, such as "XNYS". By default that of [live]."""
    sizing: Annotated[Sizing | None, BeforeValidator(as_sizing)] = None
    """Sets the borrowing on every bar, to hold the account to a limit. See `backtester list sizing`."""
    # Such weights mean the same on whichever day they are filled, and whatever has a price then.
    weights_of_all_wealth = True

    @model_validator(mode="after")
    def _take_common_keys(self) -> Self:
        """A user's subclass keeps whatever it has of its own under the name of one of these keys."""
        users, keys = type(self).__mro__[: type(self).__mro__.index(Rule)], (*TIMING_KEYS, "sizing")
        ours = Rule.__dataclass_fields__
        fields = {key for key in keys if self.__dataclass_fields__[key] is not ours[key]}
        own = {key for key in keys if key in fields or any(key in vars(cls) for cls in users)}
        if "sizing" in own - fields:
            self._engine_sizing = vars(self).pop("sizing", None)
        for key in own - fields:
            if vars(self).get(key) is None:
                vars(self).pop(key, None)
        self._engine_timing = timing_from({key: getattr(self, key) for key in TIMING_KEYS if key not in own})
        return self

    def assets_it_may_hold(self) -> Bools | None:
        # A subclass may decide in its own way, and so hold anything.
        return vars(self).get("_holdable") if declares(self, "standard_keys") else None

    def object_to_run(self) -> Self:
        # Warm starts stay with the copy, so that running one rule twice gives the same result.
        rule = copy.deepcopy(self)
        if declares(self, "standard_keys"):  # they may have been assigned since the rule was made
            vars(rule).update(_engine_timing=timing_from(vars(self)), sizing=as_sizing(self.sizing))
        return rule


def around_frozen(view: View, weights: Floats, borrow: float = 0.0) -> Decision:
    """These weights for the tradable assets, and for the others the weights that they have now."""
    return Decision(np.where(view.tradable, weights, view.exposure / (1.0 + borrow or 1.0)), borrow)
