"""Everything that a user may type, import or read, as one fact a line.

`python -m tests.promises.surface` adds today's facts to surface.txt. It never removes one.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import tempfile
from pathlib import Path
from statistics import NormalDist

import typer.main

import backtester
from backtester.cli import application, main
from backtester.engine.terms import BacktestSettings
from backtester.models import fit
from backtester.models.forecast import Forecast, PortfolioForecast, Portfolios
from backtester.runs.scenario.entries import RULES
from backtester.runs.scenario.loading import Heading, LiveSettings
from backtester.runs.scenario.schema import installed, model_classes, table_of
from data_feeds.data_settings import DataSettings, SeriesSettings
from data_feeds.files.options import ReadOptions
from data_feeds.samples import SAMPLES
from data_feeds.sources import FEEDS
from tests.examples import scenario, simulated, write

SNAPSHOT = Path(__file__).with_name("surface.txt")
PACKAGES = ("backtester", "backtester.models", "backtester.evaluation.coverage", "strategies", "data_feeds")
PACKAGES += ("data_feeds.vendors",)
# What the engine and the solvers ask of a model. The manual does not offer these.
INTERNAL = {"fewest_returns", "refuses", "series_needed", "skewed", "specification", "start"}
INTERNAL |= {"describe", "refits_candidates", "revised", "risk_form", "risk_gradient", "track", "doubt"}
INTERNAL |= {
    "asset_moments",
    "draw_returns",
    "figures",
    "forecasts_on_demand",
    "portfolios",
    "row",
    "universe",
}
# What statistics ask of a run.
INTERNAL |= {"memo", "bar_returns", "has_every_level"}
# The exported tables that have a column for each asset or strategy.
BY_NAME = {"prices", "wealth", "returns", "days_ahead", "rolling_volatility"}
BY_NAME |= {"monthly_returns", "yearly_returns"}
STRATEGIES = """
[[strategy]]
type = "fixed"
model = { volatility = "ewma", innovations = "normal" }
sweep = { "model.volatility" = ["constant", "ewma"] }

[[strategy]]
type = "min_risk"
rebalance_every = 50
model = { type = "joint", distribution = "normal", refit_every = 100 }
"""
SIZED = """
[[strategy]]
type = "fixed"
model = { volatility = "ewma", innovations = "normal" }
sizing = { limit = 0.03 }
"""


def arguments(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters):
        where = f" at {place}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"{name}({parameter.name}{default}){where}"


def members(name, cls):
    ours = [parent for parent in cls.__mro__ if parent.__module__.split(".")[0] in PACKAGES]
    names = {key for parent in ours for key in (*vars(parent), *inspect.get_annotations(parent))}
    for key in sorted(key for key in names if not key.startswith("_") and key not in INTERNAL):
        if key == "usable" and cls is not Forecast:
            continue
        yield f"{name}.{key}"
        if inspect.isfunction(member := getattr(cls, key, None)):
            yield from arguments(f"{name}.{key}", member)


def python_names():
    for package in PACKAGES:
        module = importlib.import_module(package)
        for key in module.__all__:
            name, value = f"{package}.{key}", getattr(module, key)
            yield name
            if inspect.isclass(value):
                yield from members(name, value)
            by_hand = dataclasses.is_dataclass(value) and not hasattr(value, "__pydantic_fields__")
            if inspect.isfunction(value) or by_hand or value is backtester.Strategy:
                yield from arguments(name, value)
    fitted = fit(simulated(300, 1)["A"].pct_change().dropna(), innovations="t")
    yield from members("fit()", type(fitted))
    for name, cls in ("view.forecast", Forecast), ("evaluate()", Portfolios), ("of()", PortfolioForecast):
        yield from members(name, cls)


def scenario_keys():
    tables = {"top": Heading, "data": DataSettings, "series": SeriesSettings, "file": ReadOptions}
    tables |= {"backtest": BacktestSettings, "live": LiveSettings}
    for kind, classes in ("rule", installed(RULES)), ("model", model_classes()), ("feed", installed(FEEDS)):
        tables |= {f"{kind} {name}": cls for name, cls in classes.items()}
    for name, cls in tables.items():
        table = table_of(cls)
        for key, form in table["properties"].items():
            yield f"key {name}: {key}" + (f" = {json.dumps(form['default'])}" if "default" in form else "")
            for branch in form.get("anyOf", [form]):
                choices = branch.get("enum", [branch["const"]] if "const" in branch else [])
                yield from (f"key {name}: {key} may be {choice}" for choice in choices)
    yield from (f"source sample:{name}" for name in SAMPLES)


def commands():
    yield from (f"flag {option.opts[0]}" for option in typer.main.get_command(application()).params)
    for name, command in typer.main.get_command(application()).commands.items():
        yield f"command {name}"
        for parameter in command.params:
            flags = [flag for flag in (*parameter.opts, *parameter.secondary_opts) if flag.startswith("-")]
            yield from (f"command {name} {flag}" for flag in flags)


def fields(name, value):
    if isinstance(value, list):
        for item in value:
            yield from fields(f"{name}[]", item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{name}.{key}"
            if key == "under":  # keyed by the user's names
                yield from fields(f"{name}.under.<model>", next(iter(item.values())))
            elif key not in ("settings", "weights", "params", "std_errors", "returns"):
                yield from fields(f"{name}.{key}", item)


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        assert main([str(word) for word in words]) == 0, err.getvalue()
    return out.getvalue()


def json_fields(*words):
    return fields(f"{words[0]} --json ", json.loads(printed(*words, "--json")))


def live_outputs(folder):
    """An evening with everything that a briefing can tell: trades, a violation, a breach and an event."""
    prices, account = simulated(64, 2), folder / "account"
    prices.iloc[62:] *= 0.8
    for days, flags in (61, ()), (64, ("--deposit", 100)):
        file = scenario(folder, SIZED, prices=prices[:days], backtest="warmup = 60")
        yield from json_fields("live", file, "--out", account, "--once", *flags)
    header = (account / "orders.csv").read_text(encoding="utf-8").splitlines()[0]
    yield from (f"column orders: {column} at {place}" for place, column in enumerate(header.split(",")))


def book_outputs(folder):
    prices, positions = folder / "book_prices.csv", write(folder / "book.csv", "asset,units\nA,10\nB,5\n")
    simulated(600, 2).to_csv(prices)
    flags = "--model", "volatility=ewma", "--shock", "A=-10%", "--paths", 1000
    yield from json_fields("risk", positions, "--data", prices, *flags)
    book = backtester.portfolio_risk(positions, prices, model={"volatility": "ewma"}, paths=1000)
    yield from members("portfolio_risk()", type(book))
    for name in ("risk", "positions", "stress", "coverage", "history"):
        yield from (f"column portfolio_risk().{name}: {column}" for column in getattr(book, name).columns)


def coverage_outputs(folder):
    returns, file = simulated(600, 1)["A"].pct_change().dropna(), folder / "desk.csv"
    normal = NormalDist(0, 0.01)
    returns.to_frame("r").assign(var=0.0233, es=0.0267, std=0.01, pit=returns.map(normal.cdf)).to_csv(file)
    columns = [word for name in ("var", "es", "pit", "std") for word in (f"--{name}", name)]
    for level in (0.99, 0.975):
        flags = "--confidence", 0.99, "--es-confidence", level
        yield from json_fields("coverage", file, "--returns", "r", *columns, *flags)


def outputs():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        file, run = scenario(folder, STRATEGIES, backtest="warmup = 150"), folder / "run"
        calls = [("run", file, "--out", run), ("compare", run), ("frontier", file)]
        calls += [("live", file, "--out", folder / "live", "--once"), ("diagnose", folder / "one.csv")]
        simulated(400, 1).to_csv(folder / "one.csv")
        for call in calls:
            yield from json_fields(*call)
        for more in live_outputs, book_outputs, coverage_outputs:
            yield from more(folder / "more")
        yield from (f"file {path.name}" for path in run.iterdir())
        printed("export", run)
        for path in run.glob("*.csv"):
            header = path.read_text(encoding="utf-8").partition("\n")[0].split(",")
            named_by_user = path.stem in BY_NAME
            yield from (f"column {path.stem}: {column}" for column in header[: 1 if named_by_user else None])


def surface():
    return {*python_names(), *scenario_keys(), *commands(), *outputs()}


def promised():
    return set(SNAPSHOT.read_text(encoding="utf-8").splitlines())


if __name__ == "__main__":
    SNAPSHOT.write_text("".join(f"{fact}\n" for fact in sorted(surface() | promised())), encoding="utf-8")
