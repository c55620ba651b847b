"""Validated settings: one class serves a scenario's table, the Python arguments and the JSON Schema."""

import dataclasses
import datetime
import functools
import re
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, dataclass_transform

import pydantic
from pydantic import AllowInfNan, BeforeValidator, Field, Strict

from backtester.ground.errors import InputError, suggest
from backtester.ground.introspection import present

T = TypeVar("T")

# Strict, so that `true` or "5" is never taken for a number. Numpy scalars are unwrapped before validation.
Number = Annotated[float, Strict(), AllowInfNan(False)]
Whole = Annotated[int, Strict()]
Positive = Annotated[Number, Field(gt=0)]
Confidence = Annotated[Number, Field(ge=0.5, lt=1)]


def as_day(value: object) -> datetime.date:
    """The day of a date, a timestamp or an ISO text."""
    if isinstance(value, datetime.datetime):
        value = value.date()
    try:
        return datetime.date.fromisoformat(str(value))
    except ValueError:
        raise InputError(f"{value!r} is not a date. Write it like 2020-01-31.") from None


def by_label(given: Any) -> Any:
    """A dict or a pandas Series as a table whose names are text, as assets' are. Anything else stays."""
    if not hasattr(given, "keys"):
        return given
    table = {as_label(label): value for label, value in given.items()}
    if len(table) < len(given.keys()):
        labels = [as_label(label) for label, _ in given.items()]
        raise InputError(f"'{max(labels, key=labels.count)}' is named twice. Give it one value.")
    return table


def as_label(label: object) -> str:
    """The name of the asset that a DataFrame's column with this label becomes."""
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label).strip()


ByLabel = BeforeValidator(by_label)

_CONFIG = pydantic.ConfigDict(extra="forbid", arbitrary_types_allowed=True)


@dataclass_transform(kw_only_default=True, field_specifiers=(dataclasses.field, Field))
def settings(*, frozen: bool = True, described: bool = False) -> Callable[[type[T]], type[T]]:
    """Make a keyword-only dataclass whose bad arguments raise a short `InputError`.

    A string under a field documents it in `backtester list` and in the JSON Schema. A public class has
    `SettingsMeta` and a docstring with examples, to which these strings are added as its `Parameters`.
    With `described` it is also the field's `description`, at the cost of parsing the source on import.
    Checks across fields go in `__post_init__` and raise `InputError`.
    """

    def decorate(plain: type[T]) -> type[T]:
        config = _CONFIG | pydantic.ConfigDict(use_attribute_docstrings=described)
        cls: Any = pydantic.dataclasses.dataclass(plain, kw_only=True, frozen=frozen, config=config)
        validate = cls.__init__

        @functools.wraps(validate)
        def __init__(self: T, **values: Any) -> None:
            known = keys_of(cls)
            for key in values:
                if key not in known:
                    raise InputError(f"unknown key '{key}'. {suggest(key, known)}")
            try:
                validate(self, **{key: _plain(value) for key, value in values.items()})
            except pydantic.ValidationError as error:
                raise InputError(_explain(error, values)) from None

        cls.__init__ = __init__
        present(cls)
        return cls

    return decorate


def keys_of(cls: Any) -> list[str]:
    """The keys that a settings class takes."""
    return [field.name for field in dataclasses.fields(cls) if field.init]


def _plain(value: Any) -> Any:
    return value.tolist() if type(value).__module__ == "numpy" and hasattr(value, "tolist") else value


def _explain(error: pydantic.ValidationError, values: dict[str, Any]) -> str:
    """The first bad key, with one complaint for each form that the key may take."""
    problems = error.errors()
    key = str(problems[0]["loc"][0]) if problems[0]["loc"] else None
    problems = [problem for problem in problems if problem["loc"][:1] == problems[0]["loc"][:1]]
    for problem in problems:
        cause = problem.get("ctx", {}).get("error")
        if cause is not None:
            return f"{key}: {cause}" if key and not str(cause).startswith(key) else str(cause)
    if key not in values:
        return f"the key '{key}' is missing, and it has no default. Add it."
    # Of a union's forms, those that accepted the value's type and refused its size say the most.
    close = [problem for problem in problems if not problem["type"].endswith(("_type", "literal_error"))]
    wants = dict.fromkeys(re.sub(r"^\w+ should ", "", problem["msg"]) for problem in close or problems)
    shown = repr(values[key])
    shown = shown if len(shown) <= 60 else shown[:57] + "..."
    return f"{key} = {shown} is not allowed: it should {', or '.join(wants)}."
