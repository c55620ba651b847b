"""The `file` model: VaR and ES that someone else has forecast, with a row for each day.

The model never holds the file. The loop does, and shows it only the row of the next session.
"""

import os
import weakref
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, WithJsonSchema

from backtester.ground.errors import FitError, InputError
from backtester.ground.sessions import check_calendar
from backtester.ground.settings import Confidence, settings
from backtester.models.context import Context, Reporter
from backtester.models.forecast import Forecast, Measure
from backtester.models.risk_model import DriverOptions, OnDemandModel
from backtester.models.window import Window
from data_feeds.data_settings import checked_source, is_pandas

if TYPE_CHECKING:
    from backtester.models.forecasts.quantile import QuantileForecast


class FrameHandle:
    """Stands for a DataFrame, which is kept where no reference from a strategy leads."""

    @classmethod
    def of(cls, frame: Any) -> Self:
        handle = cls()
        _FRAMES[handle] = frame.copy()
        return handle

    def __deepcopy__(self, memo: dict) -> Self:
        return self

    def __repr__(self) -> str:
        return "a DataFrame"


_FRAMES: "weakref.WeakKeyDictionary[FrameHandle, Any]" = weakref.WeakKeyDictionary()


def frame_behind(handle: FrameHandle) -> Any:
    if handle not in _FRAMES:
        raise InputError("a FileModel's DataFrame is lost when the model is pickled. Make the model anew.")
    return _FRAMES[handle]


def _source(given: Any) -> Any:
    if isinstance(given, FrameHandle):
        return given
    if is_pandas(given):
        return FrameHandle.of(given)
    if isinstance(given, str | os.PathLike) or (isinstance(given, Mapping) and "path" in given):
        return checked_source(given)
    raise InputError("give a file or a DataFrame with a row for each date.")


def listed(given: Any) -> tuple:
    """A key that takes one value or several."""
    if given is None:
        return ()
    return tuple(given) if isinstance(given, list | tuple) else (given,)


_SOURCE_SCHEMA = WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "object", "required": ["path"]}]})


@settings()
class FileModel(DriverOptions, OnDemandModel):
    """VaR and ES from a file, such as a vendor's, to be tested and ranked beside other models.

    A row is the forecast of the return on its own date, for one long series or for the book that the strategy
    holds. A day without a row is not judged. A rule or a sizing sees only the row of the next session.

    Examples
    --------
    >>> import pandas as pd
    >>> from backtester import backtest, read_prices
    >>> from backtester.models import FileModel
    >>> from strategies import Fixed
    >>> prices = read_prices("sample:us_indices").loc["2018", ["SP500"]]
    >>> theirs = FileModel(source=pd.DataFrame({"var": 0.025}, prices.index), confidence=0.99)
    >>> backtest(prices, Fixed(model=theirs)).coverage[["days", "confidence"]].to_numpy().tolist()
    [[250.0, 0.99]]
    """

    type: ClassVar[str] = "file"
    resumable = True

    source: Annotated[Any, BeforeValidator(_source), _SOURCE_SCHEMA]
    """A path, a table with `path` and a file's options, or a DataFrame with dates as its index."""
    var: str | tuple[str, ...] = "var"
    """The column of VaR, or one for each confidence. If they are mostly negative, a loss is negative."""
    es: str | tuple[str, ...] | None = None
    """The column of ES, or one for each confidence."""
    confidence: Confidence | tuple[Confidence, ...] = 0.99
    """The level of those columns, or a list of levels."""
    unit: Literal["fraction", "percent"] = "fraction"
    """Whether a loss of 2% is written 0.02 or 2. A cell with a percent sign needs neither."""
    calendar: str | None = None
    """The exchange that says which session is next. By default that of [live], or else it is a weekday."""

    def __post_init__(self) -> None:
        levels = self.quantile_levels
        if not levels or len(set(levels)) < len(levels):
            raise InputError("confidence should list each level once.")
        for key, columns in ("var", listed(self.var)), ("es", listed(self.es) or levels):
            if len(columns) != len(levels):
                raise InputError(f"{key} and confidence differ in length. Give one column for each level.")
        if self.calendar is not None:
            check_calendar(self.calendar)

    @property
    def quantile_levels(self) -> tuple[float, ...]:
        return listed(self.confidence)

    @property
    def warmup(self) -> int:
        return 0

    @property
    def fewest_returns(self) -> int:
        return 0

    def refuses(self, measure: Measure) -> str | None:
        if measure == "var" or (measure == "es" and self.es is not None):
            return None
        remedy = ', or name the column of ES in the model\'s "es"' * (measure == "es")
        return f"the model's file has no {measure}. Use the risk 'var'{remedy}."

    def fit_window(self, window: Window, previous: Any) -> int:
        """There is nothing to fit, so the state is the number of assets.

        Parameters
        ----------
        window : Window
            The days so far.
        previous : object or None
            Not used.
        """
        return len(window.names)

    def update_window(self, state: Any, window: Window) -> Any:
        """The state stays as it is.

        Parameters
        ----------
        state : object
            The last state.
        window : Window
            The bars since that state.
        """
        return state

    def simulate(self, state: Any, horizon: int, paths: int, rng: Any) -> Any:
        """Raises `FitError`, since a file of one day's VaR has no paths.

        Parameters
        ----------
        state, horizon, paths, rng
            As for any model.
        """
        raise FitError("A file of one day's VaR says nothing of later bars.")

    def forecasts_on_demand(self, context: Context, reporter: Reporter) -> Callable[[Any, int], Forecast]:
        return _NextSession(self, context)


def row_key(model: FileModel) -> str:
    """Under which the loop leaves the next session's forecast in `Context.today`."""
    source = id(model.source) if isinstance(model.source, FrameHandle) else model.source
    return repr((source, model.var, model.es, model.confidence, model.unit, model.calendar))


class _NextSession:
    def __init__(self, model: FileModel, context: Context) -> None:
        self._model = model
        self._context = context

    def __call__(self, assets: int, day: int) -> Forecast:
        from backtester.models.forecasts.quantile import for_assets

        shown = self._context.today
        if (key := row_key(self._model)) not in shown:
            raise InputError("a file of VaR can be used only in a run. Here, give another model.")
        forecast: QuantileForecast | None = shown[key]
        if forecast is None:
            hint = " If that is a holiday, name the exchange in calendar." * (self._model.calendar is None)
            raise FitError(f"The model's file has no row for the next session.{hint}")
        return for_assets(forecast, assets)
