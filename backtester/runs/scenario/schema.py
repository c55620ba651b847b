"""A scenario's keys with their defaults and meanings, taken from the code, and its JSON Schema."""

import dataclasses
import inspect
from importlib.metadata import entry_points
from typing import Any

import pydantic
from pydantic.json_schema import GenerateJsonSchema

from backtester.engine.policy.sizing import Sizing
from backtester.engine.terms import BacktestSettings, Terms
from backtester.ground.introspection import meanings
from backtester.ground.user_code import constructor_parameters
from backtester.models.risk_model import DriverOptions
from backtester.report.text import jsonable
from backtester.runs.scenario.entries import BUILT_IN_MODELS, MODELS, RULES
from backtester.runs.scenario.loading import Heading, LiveSettings
from data_feeds.data_settings import DataSettings
from data_feeds.files.options import ReadOptions
from data_feeds.sources import FEEDS

Schema = dict[str, Any]


class _ObjectsAsTables(GenerateJsonSchema):
    """What is an object in Python, such as a model, is a table in a scenario."""

    def is_instance_schema(self, schema: Any) -> Schema:
        return {"type": "object"}


def installed(group: str) -> dict[str, type]:
    """The classes of an entry-point group, by name. One that cannot be imported is left out."""
    classes = {}
    for point in sorted(entry_points(group=group), key=lambda point: point.name):
        try:
            classes[point.name] = point.load()
        except Exception:
            continue
    return classes


def model_classes() -> dict[str, type]:
    classes = installed(MODELS)
    return {kind: classes[kind] for kind in BUILT_IN_MODELS} | classes


def summary_of(cls: type) -> str:
    return " ".join((inspect.getdoc(cls) or "").split("\n\n")[0].split())


def table_of(cls: Any) -> Schema:
    """The schema of the table whose keys are a class's arguments."""
    if not hasattr(cls, "__pydantic_fields__"):
        named = [p for p in constructor_parameters(cls) if not p.kind.name.startswith("VAR_")]
        return {
            "properties": {
                p.name: {} if p.default is p.empty else {"default": jsonable(p.default)} for p in named
            },
            "required": [p.name for p in named if p.default is p.empty],
        }
    whole = pydantic.TypeAdapter(cls).json_schema(schema_generator=_ObjectsAsTables)
    keys = _plain(whole["properties"], whole.get("$defs", {}))
    for field in dataclasses.fields(cls):
        if field.default_factory is not dataclasses.MISSING and isinstance(
            made := field.default_factory(), list
        ):
            keys[field.name]["default"] = made
    for key, meaning in meanings(cls).items():
        if key in keys:
            keys[key]["description"] = meaning
    return _table(keys, whole.get("required", []))


def scenario_schema() -> Schema:
    data = table_of(DataSettings)
    data["required"] = []  # --data may give the source
    data["properties"]["source"] = _source(data["properties"]["source"]["description"])
    tables = {
        "data": data,
        "backtest": table_of(BacktestSettings),
        "live": table_of(LiveSettings),
        "strategy": {"type": "array", "minItems": 1, "items": _strategy()},
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A backtester scenario",
        **_table(table_of(Heading)["properties"] | tables, ["strategy"]),
    }


def _strategy() -> Schema:
    rules, kinds = installed(RULES), model_classes()
    own = {"type": "string", "pattern": r"\.[pP][yY]:"}
    model = {
        "type": "object",
        "properties": {
            "type": {
                "description": "A model, or your own as 'file.py:Class'.",
                "anyOf": [{"enum": list(kinds)}, own],
                "default": "portfolio",
            },
            **table_of(DriverOptions)["properties"],
        },
        "if": {"properties": {"type": {"enum": list(kinds)}}},
        "then": _table({"type": True, **_keys_of_any(kinds)}, []),
    }
    keys = _keys_of_any(rules) | {
        "name": {"type": "string", "description": "By default, the type."},
        "type": {
            "description": "A rule, or your own as 'file.py:Class'.",
            "anyOf": [{"enum": list(rules)}, own],
        },
        "model": model,
        "backtest": table_of(Terms),
        "sizing": table_of(Sizing),
        "sweep": {
            "type": "object",
            "description": "Lists of values by key: a strategy for each combination.",
        },
    }
    # A user's own rule may take any key, and may give a built-in one another meaning.
    common = {key: keys[key] for key in ("name", "type", "model", "backtest", "sweep", "rebalance_every")}
    return {
        "type": "object",
        "properties": common,
        "anyOf": [{"required": ["type"]}, {"required": ["sweep"]}],
        "if": {"properties": {"type": {"enum": list(rules)}}, "required": ["type"]},
        "then": _table(keys | dict.fromkeys(common, True), []),
    }


def _keys_of_any(classes: dict[str, type]) -> Schema:
    """Every key of any of the classes, with each form that it takes in one of them."""
    forms: dict[str, list[Schema]] = {}
    for cls in classes.values():
        for key, form in table_of(cls)["properties"].items():
            if form not in forms.setdefault(key, []):
                forms[key].append(form)
    return {key: found[0] if len(found) == 1 else {"anyOf": found} for key, found in forms.items()}


def _source(description: str) -> Schema:
    file = _table({"path": {"type": "string"}, **table_of(ReadOptions)["properties"]}, ["path"])
    feed = {"type": "object", "required": ["feed"]}
    feed["properties"] = {"feed": {"anyOf": [{"enum": list(installed(FEEDS))}, {"type": "string"}]}}  # type: ignore[assignment]
    one = [{"type": "string"}, file, feed]
    return {"description": description, "anyOf": [*one, {"type": "array", "items": {"anyOf": one}}]}


def _table(keys: Schema, required: list[str]) -> Schema:
    return {"type": "object", "properties": keys, "required": required, "additionalProperties": False}


def _plain(node: Any, definitions: Schema) -> Any:
    """The schema with its references written out, and without titles or null, which TOML does not have."""
    if isinstance(node, list):
        return [_plain(item, definitions) for item in node if item != {"type": "null"}]
    if not isinstance(node, dict):
        return node
    if "$ref" in node:
        rest = {key: value for key, value in node.items() if key != "$ref"}
        return _plain(definitions[node["$ref"].rpartition("/")[2]] | rest, definitions)
    plain = {
        "items" if key == "prefixItems" else key: _plain(value, definitions)
        for key, value in node.items()
        if value is not None and not (key == "title" and isinstance(value, str))
    }
    if len(plain.get("anyOf", ())) == 1:
        plain = plain.pop("anyOf")[0] | plain
    return plain
