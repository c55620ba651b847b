"""`backtester schema`."""

from backtester.report.text import print_json


def command() -> None:
    """Print the JSON Schema of scenario files, for an editor's completion.

    Example: backtester schema > scenario.schema.json
    """
    from backtester.runs.scenario.schema import scenario_schema

    print_json(scenario_schema())
