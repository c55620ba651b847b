"""Messages and JSON. Every command loads this, so it is light. A user's text never acts on a terminal."""

import datetime
import json
import math
import re
import sys
from collections.abc import Mapping
from typing import Any

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
MISSING = "-"
WIDTH = 80


def printable(text: object) -> str:
    return _CONTROL.sub(lambda found: repr(found.group())[1:-1], str(text))


def say(message: str) -> None:
    """A message or a warning, on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def figure(value: float | None, form: str) -> str:
    """A number in a format such as ".2%", or a dash if it does not exist."""
    return MISSING if value is None or not math.isfinite(value) else format(value, form)


def jsonable(value: Any) -> Any:
    """Plain JSON values: dates as ISO text, and null for a number that does not exist."""
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if hasattr(value, "tolist"):
        return jsonable(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    return None if str(value) == "<NA>" else str(value)


def print_json(value: Any) -> None:
    print(json.dumps(jsonable(value), indent=2, allow_nan=False))
