"""`backtester list`."""

import json
import textwrap
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from backtester.ground.errors import InputError, suggest
from backtester.report.phrases import listed
from backtester.report.text import WIDTH, printable

SHARED = 0.75


def command(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="A rule, model, feed or table to explain key by key."),
    ] = None,
) -> None:
    """List the rules, models, feeds and samples, with their keys and defaults.

    Example: backtester list var_constrained
    """
    from backtester.engine.policy.sizing import Sizing
    from backtester.engine.terms import BacktestSettings
    from backtester.runs.scenario.entries import RULES
    from backtester.runs.scenario.loading import LiveSettings
    from backtester.runs.scenario.schema import installed, model_classes, summary_of, table_of
    from data_feeds.data_settings import DataSettings, SeriesSettings
    from data_feeds.files.options import ReadOptions
    from data_feeds.samples import SAMPLES
    from data_feeds.sources import FEEDS

    groups = {
        "Rules: the type of a [[strategy]]": installed(RULES),
        "Models: the type of a [strategy.model]": model_classes(),
        "Feeds: a source such as { feed = NAME, symbols = [...] }": installed(FEEDS),
    }
    tables = {"data": DataSettings, "series": SeriesSettings, "file": ReadOptions}
    others: dict[str, type] = {**tables, "backtest": BacktestSettings, "live": LiveSettings, "sizing": Sizing}
    if name is not None:
        known = others | {kind: cls for group in groups.values() for kind, cls in group.items()}
        if name not in known:
            raise InputError(f"there is no rule, model, feed or table '{name}'. {suggest(name, known)}")
        # "file" is both a source's table and a model.
        for number, cls in enumerate(group[name] for group in (others, *groups.values()) if name in group):
            print(end="\n" * bool(number))
            _write(f"{name}: {summary_of(cls)}\n", 0)
            table = table_of(cls)
            for key, form in table["properties"].items():
                _write(_with_default(key, table), 2)
                _write(f"{form.get('description', '')} {_choices(form)}".strip(), 6)
        return
    for title, classes in groups.items():
        print(title)
        _write_group(classes)
        print()
    print("Samples: a source that needs no download")
    for kind, sample in SAMPLES.items():
        _write(f"sample:{kind}: {sample.description}", 2, hanging=2)
    print()
    _write(f"`backtester list NAME` explains the keys of one of these, or of {', '.join(others)}.", 0)


def _write_group(classes: Mapping[str, type]) -> None:
    """Each with its own keys, and then once the keys that most of them share."""
    from backtester.runs.scenario.schema import summary_of, table_of

    owners: dict[str, list[str]] = {}
    keys = {}
    for kind, cls in classes.items():
        table = table_of(cls)
        keys[kind] = [_with_default(key, table).replace(" ", "\0") for key in table["properties"]]
        for key in keys[kind]:
            owners.setdefault(key, []).append(kind)
    shared: dict[str, list[str]] = {}
    for key, kinds in owners.items():
        if len(kinds) >= SHARED * len(classes):
            without = listed([kind for kind in classes if kind not in kinds] or [""])
            shared.setdefault(f"All but {without}" if without else "All", []).append(key)
    for kind, cls in classes.items():
        _write(f"{kind}: {summary_of(cls)}", 2, hanging=2)
        _write(", ".join(key for key in keys[kind] if len(owners[key]) < SHARED * len(classes)), 6)
    for who, common in shared.items():
        _write(f"{who} also take:", 2)
        _write(", ".join(common), 6)


def _with_default(key: str, table: dict[str, Any]) -> str:
    form = table["properties"][key]
    if key in table["required"]:
        return f"{key} (required)"
    return f"{key} = {json.dumps(form['default'])}" if form.get("default") is not None else key


def _choices(form: dict[str, Any]) -> str:
    return f"One of: {', '.join(map(json.dumps, form['enum']))}." if "enum" in form else ""


def _write(text: str, indent: int, hanging: int = 0) -> None:
    """Wrap a paragraph. A null character stands for a space at which no line may break."""
    lead = {"initial_indent": " " * indent, "subsequent_indent": " " * (indent + hanging)}
    for line in textwrap.wrap(text, WIDTH, break_on_hyphens=False, break_long_words=False, **lead):  # type: ignore[arg-type]
        print(printable(line.replace("\0", " ")))
