"""The settings that all models share, and how the loop drives one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal, TypeVar

from pydantic import Field

from backtester.models.forecast import Forecast, Measure
from backtester.models.history import History
from data_feeds.arrays import Bools
from data_feeds.settings import Number, Whole, settings

T = TypeVar("T")

EXPANDING_WARMUP = 500
LATE_ASSET_HISTORY = 250


def _ignore(message: str) -> None:
    pass


@dataclass
class Context:
    """What a run lends to one strategy's forecaster."""

    first_day: int = 0
    """The bar of the run's first decision."""
    seed: int = 0
    threads: int = 1
    """How many threads a batch of fits may use. The results must not depend on it."""
    note: Callable[[str], None] = _ignore
    """Record something worth knowing, such as rearranged quantiles."""
    fail: Callable[[str], None] = _ignore
    """Record a fallback and its cause. It counts as a failure, and raises under `strict`."""
    today: dict[Hashable, Any] = field(default_factory=dict)
    """Work that any strategy of the run has done today. The loop empties it at each bar."""

    def share(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Do today's work once for all strategies that need it.

        The key must hold everything that the result depends on besides the data: the model's settings and
        the identity of the immutable state that the work starts from. A strategy then gets the same numbers
        alone as in a sweep. `compute` returns its notes and failures, for each caller to record.
        """
        if key not in self.today:
            self.today[key] = compute()
        return self.today[key]


class Forecaster(ABC):
    """One strategy's running model."""

    @abstractmethod
    def forecast(self, history: History) -> Forecast:
        """Take in the bars since the last call, refit if `refit_every` bars have passed, and forecast.

        It is called at most once a day, and only on days when something needs the forecast.
        """


@settings()
class Model(ABC):
    """A risk model's settings. They are frozen: strategies with equal models share their fits."""

    type: ClassVar[str]

    decay: Annotated[Number, Field(gt=0, le=1)] | Literal["auto"] = 1.0
    """A day's likelihood weight is decay ** age. "auto" chooses it from past days."""
    window: Annotated[Whole, Field(ge=2)] | Literal["expanding"] = "expanding"
    """How many of the latest returns are fitted."""
    refit_every: Annotated[Whole, Field(ge=1)] = 10
    """Bars between refits. The variance takes in every new return in between."""
    returns: Literal["simple", "log"] = "simple"
    """The returns that are modelled. VaR and ES are always reported as simple returns."""

    @abstractmethod
    def start(self, context: Context) -> Forecaster:
        """A fresh forecaster. Heavy imports belong in here, so that reading a scenario stays quick."""

    @property
    def warmup(self) -> int:
        """The returns wanted before the first decision, unless the scenario says otherwise."""
        return EXPANDING_WARMUP if self.window == "expanding" else self.window

    @property
    def fewest_returns(self) -> int:
        """A warm-up or a window shorter than this is refused."""
        return 50

    @property
    def series_needed(self) -> tuple[str, ...]:
        """Series that the model reads by name. They are not traded unless `assets` lists them."""
        return ()

    def refuses(self, measure: Measure) -> str | None:
        """Why the risk measure has no meaning under this model, or None if it has one."""
        return None

    def usable(self, history: History, context: Context) -> Bools:
        """The assets with enough history: a year of it, or all of a shorter window or warm-up."""
        enough = max(self.fewest_returns, min(LATE_ASSET_HISTORY, self.warmup, context.first_day))
        return history.listed & (history.observations >= enough)
