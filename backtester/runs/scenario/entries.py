"""One strategy of a run: its object, its account's terms, and its settings as they are reported."""

import contextlib
import dataclasses
import inspect
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from backtester import models
from backtester.engine.strategy import Strategy
from backtester.engine.terms import BacktestSettings, Terms
from backtester.models.base import Model
from backtester.shadowing import hidden
from data_feeds.errors import InputError, suggest
from data_feeds.settings import keys_of
from data_feeds.user_code import describe, find_class, registered

RULES = "backtester.strategies"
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

    def __init__(self, base: Path, backtest: BacktestSettings) -> None:
        self._backtest = backtest
        self._find: Callable[[str], Any] = cache(lambda kind: _find_rule(kind, base))
        self._registered = registered(RULES)
        self._models: dict[str, Model] = {}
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
                keys["model"] = self._model(as_table(keys["model"], "strategy.model"), "model.type" in axes)
        rule = self._find(kind)
        own, takes_any = _parameters(rule)
        if not takes_any:
            rivals = [*axes.get("type", ()), *(self._registered if kind in self._registered else ())]
            others = (key for rival in rivals for key in _parameters(self._find(str(rival)))[0])
            keys = self._used(keys, [*own, *COMMON_KEYS], others, kind, quiet="type" in axes)
        strategy = _construct(rule, keys, own, takes_any)
        defaults = {key: value for key, value in own.items() if value is not inspect.Parameter.empty}
        return make_entry(name, strategy, terms, kind, defaults | keys)

    def _terms(self, overrides: dict[str, Any]) -> BacktestSettings:
        for key in overrides:
            if key in keys_of(BacktestSettings) and key not in keys_of(Terms):
                raise InputError(f"'{key}' is the same for all strategies of a run. Set it in [backtest].")
        return dataclasses.replace(self._backtest, **overrides) if overrides else self._backtest

    def _model(self, keys: dict[str, Any], swept: bool) -> Model:
        if (memo := repr(keys)) not in self._models:
            kind = str(keys.pop("type", "portfolio"))
            if kind not in models.MODEL_TYPES:
                raise InputError(f"unknown type '{kind}'. {suggest(kind, models.MODEL_TYPES)}")
            model = getattr(models, models.MODEL_TYPES[kind])
            others = (key for name in models.MODEL_TYPES.values() for key in keys_of(getattr(models, name)))
            self._models[memo] = model(**self._used(keys, keys_of(model), others, kind, quiet=swept))
        return self._models[memo]

    def _used(self, keys: dict, own: list[str], others: Iterable[str], kind: str, quiet: bool) -> dict:
        """The keys that this type takes. Those of other types are dropped, and unknown ones refused."""
        foreign = [key for key in keys if key not in own]
        known = set(others) if foreign else set()
        for key in foreign:
            if key not in known:
                refuse_misplaced(
                    [key], {"[strategy.backtest]": Terms, "[strategy.model]": models.PortfolioModel}
                )
                raise InputError(f"unknown key '{key}'. {suggest(key, own)}")
            if not quiet:
                self.warnings[f"'{kind}' does not use the key '{key}', so it has no effect there."] = None
        return {key: value for key, value in keys.items() if key in own}


def _find_rule(kind: str, base: Path) -> Any:
    try:
        return find_class(kind, RULES, Strategy, base)
    except ImportError as error:
        cause = hidden("strategies") or f"{describe(error)}. Install the package that offers it again."
        raise InputError(f"the rule '{kind}' cannot be loaded: {cause}") from None


def make_entry(name: str, strategy: Strategy, terms: BacktestSettings, kind: str, keys: dict) -> Entry:
    every, model = strategy.rebalance_every, strategy.model
    if isinstance(every, bool) or not isinstance(every, int) or every < 0:
        raise InputError(f"rebalance_every = {every!r} is not allowed: it should be 0, 1, 2 or more bars.")
    if model is not None and not isinstance(model, Model):
        raise InputError(f"model is a {type(model).__name__}. Give one from backtester.models, or none.")
    if hasattr(strategy, "__pydantic_fields__"):
        keys = keys | values_of(strategy)
    settings = {"name": name, "type": kind, **keys, "rebalance_every": every}
    settings["model"] = None if model is None else {"type": model.type, **values_of(model)}
    settings["backtest"] = {key: getattr(terms, key) for key in keys_of(Terms)}
    return Entry(name, strategy, terms, settings)


def values_of(settings: Any) -> dict[str, Any]:
    return {key: getattr(settings, key) for key in keys_of(settings)}


@cache
def _parameters(rule: type) -> tuple[dict[str, Any], bool]:
    """A constructor's keys with their defaults, and whether it takes any others."""
    parameters = inspect.signature(rule).parameters.values()
    named = {p.name: p.default for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    return named, any(p.kind is p.VAR_KEYWORD for p in parameters)


def _construct(rule: Any, keys: dict[str, Any], own: dict[str, Any], takes_any: bool) -> Strategy:
    try:
        strategy = rule(**{key: value for key, value in keys.items() if key in own or takes_any})
        for key in COMMON_KEYS:
            if key in keys and (key not in own or key not in vars(strategy)):
                setattr(strategy, key, keys[key])
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{rule.__name__} could not be made: {describe(error)}. Check its keys.") from None
    return strategy
