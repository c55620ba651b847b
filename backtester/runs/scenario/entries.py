"""One strategy of a run: its object, its account's terms, and its settings as they are reported."""

import contextlib
import dataclasses
import inspect
import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from backtester import models
from backtester.engine.policy.dated import DatedFile, DatedValues
from backtester.engine.policy.sizing import Sizing, as_sizing
from backtester.engine.policy.strategy import Strategy, equip, sizing_of, timing_of
from backtester.engine.policy.timing import TIMING_KEYS, Timing, timing_from
from backtester.engine.scoring.forecast_file import ForecastFile
from backtester.engine.terms import BacktestSettings, Terms
from backtester.ground.errors import InputError, suggest
from backtester.ground.settings import keys_of
from backtester.ground.user_code import UserFunction, constructor_parameters, describe, find_class, registered
from backtester.models.identity import arguments_of, identity_of
from backtester.models.outside.file import FileModel
from backtester.models.risk_model import BuiltInModel, DriverOptions, RiskModel
from backtester.shadowing import hidden

RULES, MODELS = "backtester.strategies", "backtester.models"
BUILT_IN_MODELS = ("portfolio", "joint", "factor", "range")
COMMON_KEYS = ("model", "rebalance_every")


@dataclass(eq=False)
class Entry:
    name: str
    strategy: Strategy
    terms: BacktestSettings
    settings: dict[str, Any]
    family: str | None = None
    sweep: dict[str, Any] = field(default_factory=dict)
    local: bool = False
    """Whether it must run in this process, because the caller holds the object."""
    dated: tuple[DatedFile, ...] = ()
    """The rule's files of values by date, which the rule itself cannot reach."""
    functions: tuple[UserFunction, ...] = ()
    """Those that the rule's keys name in a user's file."""
    forecast_file: ForecastFile | None = None
    """The rows of its `FileModel`, which the model itself cannot reach."""

    @property
    def classes(self) -> tuple[type, ...]:
        """The rule's and the model's, either of which may be the user's."""
        return tuple(type(part) for part in (self.strategy, self.strategy.model) if part is not None)

    @property
    def inputs_digest(self) -> bytes:
        """Of the rows in its dated files."""
        return b"".join(file.digest() for file in (*self.dated, self.forecast_file) if file is not None)

    @property
    def model_identity(self) -> Hashable:
        """Equal for strategies that can share their fits."""
        return None if self.strategy.model is None else identity_of(self.strategy.model)


@contextlib.contextmanager
def within(place: object) -> Iterator[None]:
    """Say where bad input was met."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def as_table(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table. Write [{name}] with its keys below.")
    return dict(value)


def refuse_misplaced(keys: Iterable[str], homes: dict[str, Any]) -> None:
    """`homes` are the settings of other tables, by their headings."""
    for key, (heading, home) in itertools.product(keys, homes.items()):
        if key in keys_of(home):
            raise InputError(f"unknown key '{key}' here. Move it to {heading}.")


class EntryReader:
    """Builds entries from a scenario's strategy tables."""

    def __init__(self, base: Path, backtest: BacktestSettings, calendar: str | None = None) -> None:
        """`calendar` is the exchange that the scenario names, if it does."""
        self._base, self._backtest, self._calendar = base, backtest, calendar
        self._find: Callable[[str], Any] = cache(lambda kind: _find("rule", kind, base))
        self._find_model: Callable[[str], Any] = cache(lambda kind: _find("model", kind, base))
        self._registered = registered(RULES)
        self._models: dict[str, RiskModel] = {}
        self.warnings: dict[str, None] = {}

    def read(self, name: str, table: dict[str, Any], axes: dict[str, list[Any]]) -> Entry:
        """`axes` are the sweep's: a key that only another of its types uses is passed over in silence."""
        keys = dict(table)
        kind = keys.pop("type", None)
        if not isinstance(kind, str):
            remedy = suggest("", self._registered)
            raise InputError(f"the key 'type' must name a rule, or your own as 'file.py:Class'. {remedy}")
        with within("backtest"):
            terms = self._terms(as_table(keys.pop("backtest", {}), "strategy.backtest"))
        if "model" in keys:
            with within("model"):
                model_keys = as_table(keys["model"], "strategy.model")
                model_kind = str(model_keys.pop("type", "portfolio"))
                keys["model"] = self._model(model_kind, model_keys, axes.get("model.type", []))
        rule = self._find(kind)
        own, takes_any = _parameters(rule)
        timing = {
            key: keys.pop(key) for key in TIMING_KEYS if key in keys and key not in own and not takes_any
        }
        sizing = None if takes_any or "sizing" in own else as_sizing(keys.pop("sizing", None))
        if not takes_any:
            rivals = [*axes.get("type", ()), *(self._registered if kind in self._registered else ())]
            others = (key for rival in rivals for key in _parameters(self._find(str(rival)))[0])
            keys = self._used(keys, [*own, *COMMON_KEYS], others, kind, quiet="type" in axes)
        strategy = _construct(rule, keys, own, takes_any)
        equip(strategy, self._timing(strategy, timing), sizing)
        if "sizing" in keys and "sizing" not in own and sizing_of(strategy) is None:
            remedy = "For a limit on the account's risk, pass it on to Strategy.__init__"
            self.warnings[f"'{kind}' takes any key, so it gets sizing as its own. {remedy}."] = None
        defaults = {key: value for key, value in own.items() if value is not inspect.Parameter.empty}
        entry = make_entry(name, strategy, terms, kind, defaults | keys, self._base)
        if "model" in keys and strategy.model is keys["model"]:
            entry.settings["model"]["type"] = model_kind
        return entry

    def _timing(self, strategy: Strategy, given: dict[str, Any]) -> Timing | None:
        """`given` are the keys that the rule's constructor does not take."""
        taken = timing_of(strategy)
        keys = ({} if taken is None else values_of(taken)) | given
        if str(keys.get("rebalance")).endswith("_end") and keys.get("rebalance_calendar") is None:
            keys["rebalance_calendar"] = self._calendar
        return timing_from(keys)

    def _terms(self, overrides: dict[str, Any]) -> BacktestSettings:
        for key in overrides:
            if key in keys_of(BacktestSettings) and key not in keys_of(Terms):
                raise InputError(f"'{key}' is the same for all strategies of a run. Set it in [backtest].")
        return dataclasses.replace(self._backtest, **overrides) if overrides else self._backtest

    def _model(self, kind: str, keys: dict[str, Any], swept: list[Any]) -> RiskModel:
        if (memo := repr((kind, keys))) not in self._models:
            model = self._find_model(kind)
            own, takes_any = _parameters(model)
            if not takes_any:
                rivals = [*swept, *(BUILT_IN_MODELS if kind in BUILT_IN_MODELS else ())]
                others = (key for rival in rivals for key in _parameters(self._find_model(str(rival)))[0])
                keys = self._used(keys, [*own, *keys_of(DriverOptions)], others, kind, quiet=bool(swept))
            if issubclass(model, FileModel) or (kind == "range" and keys.get("earnings")):
                keys = {"calendar": self._calendar} | keys
            options = {key: keys[key] for key in keys_of(DriverOptions) if key in keys}
            with _making(model):
                made = model(**{key: keys[key] for key in keys if key in own or key not in options})
                self._models[memo] = made.with_options(**options)
        return self._models[memo]

    def _used(self, keys: dict, own: list[str], others: Iterable[str], kind: str, quiet: bool) -> dict:
        """The keys that this type takes. Those of other types are dropped, and unknown ones refused."""
        foreign = [key for key in keys if key not in own]
        known = set(others) if foreign else set()
        for key in foreign:
            if key not in known:
                refuse_misplaced(
                    [key],
                    {
                        "[strategy.backtest]": Terms,
                        "[strategy.model]": models.PortfolioModel,
                        "[strategy.sizing]": Sizing,
                    },
                )
                raise InputError(f"unknown key '{key}'. {suggest(key, own)}")
            if not quiet:
                self.warnings[f"'{kind}' does not use the key '{key}', so it has no effect there."] = None
        return {key: value for key, value in keys.items() if key in own}


def _find(noun: str, kind: str, base: Path) -> Any:
    group, parent = (RULES, Strategy) if noun == "rule" else (MODELS, RiskModel)
    try:
        return find_class(kind, group, parent, base)
    except ImportError as error:
        cause = hidden("strategies") or f"{describe(error)}. Install the package that offers it again."
        raise InputError(f"the {noun} '{kind}' cannot be loaded: {cause}") from None


def make_entry(
    name: str, strategy: Strategy, terms: BacktestSettings, kind: str, keys: dict, base: Path = Path()
) -> Entry:
    every, model = strategy.rebalance_every, strategy.model
    if isinstance(every, bool) or not isinstance(every, int) or every < 0:
        raise InputError(f"rebalance_every = {every!r} is not allowed: it should be 0, 1, 2 or more bars.")
    if hasattr(strategy, "__pydantic_fields__"):
        keys = keys | values_of(strategy)
    settings = {"name": name, "type": kind, **keys, "rebalance_every": every}
    if (timing := timing_of(strategy)) is not None:
        if timing.rebalance and keys.get("rebalance_every") not in (None, 1):
            raise InputError("rebalance and rebalance_every both say when it decides. Keep one.")
        settings |= {key: value for key, value in values_of(timing).items() if value is not None}
    settings["model"] = None if model is None else _model_settings(model)
    if (sizing := sizing_of(strategy)) is not None:
        if model is None:
            raise InputError("sizing needs a model to forecast the risk. Add model = {} for the default one.")
        if reason := model.refuses(sizing.risk or "var"):
            raise InputError(f"sizing: {reason}")
        settings["sizing"] = values_of(sizing)
    settings["backtest"] = {key: getattr(terms, key) for key in keys_of(Terms)}
    entry = Entry(name, strategy, terms, settings)
    if isinstance(model, FileModel):
        if sizing is not None and sizing.confidence not in model.quantile_levels:
            raise InputError(
                f"sizing is at the confidence {sizing.confidence:g}, which the model's file lacks. "
                f"Set it to {model.quantile_levels[0]:g}."
            )
        entry.forecast_file = ForecastFile(model, base, strategy.assets_it_may_hold)
    for key, value in keys.items():
        if isinstance(value, DatedValues):
            settings[key] = dict(value.given) if isinstance(value.given, dict) else value.name
            with within(key):
                if (file := value.take_over(key, base)) is not None:
                    entry.dated += (file,)
                elif isinstance(value.function, UserFunction):
                    entry.functions += (value.function,)
    return entry


def _model_settings(model: Any) -> dict[str, Any]:
    if not isinstance(model, RiskModel):
        found = (
            f"the class {model.__name__}. Call it" if isinstance(model, type) else f"a {type(model).__name__}"
        )
        raise InputError(f"model is {found}. Give one from backtester.models, a RiskModel of yours, or none.")
    kind = type(model)
    if not isinstance(model, BuiltInModel | FileModel):
        with within(f"model {kind.__name__}"):
            model.with_options()  # which checks those that the class itself sets
            if kind.fit is RiskModel.fit and kind.fit_window is RiskModel.fit_window:
                raise InputError("it has no method fit(self, returns, previous). Write one.")
            if kind.forecast is RiskModel.forecast:
                raise InputError("it has no method forecast(self, state). Write one.")
    return {"type": getattr(kind, "type", kind.__name__), **arguments_of(model)}


def values_of(settings: Any) -> dict[str, Any]:
    return {key: getattr(settings, key) for key in keys_of(settings)}


@cache
def _parameters(cls: type) -> tuple[dict[str, Any], bool]:
    """A constructor's keys with their defaults, and whether it takes any others."""
    parameters = constructor_parameters(cls)
    named = {p.name: p.default for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    return named, any(p.kind is p.VAR_KEYWORD for p in parameters)


def _construct(rule: Any, keys: dict[str, Any], own: dict[str, Any], takes_any: bool) -> Strategy:
    with _making(rule):
        strategy = rule(**{key: value for key, value in keys.items() if key in own or takes_any})
        for key in COMMON_KEYS:
            if key in keys and (key not in own or key not in vars(strategy)):
                setattr(strategy, key, keys[key])
    return strategy


@contextlib.contextmanager
def _making(cls: type) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{cls.__name__} could not be made: {describe(error)}. Check its keys.") from None
