"""Settings as a scenario file would have them."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any


def settings_text(table: Mapping[str, Any]) -> str:
    """With dotted keys, and without those that are unset."""
    return "\n".join(_lines(table))


def _lines(table: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in sorted(table.items(), key=lambda item: _are_tables(item[1])):
        name = prefix + (key if re.fullmatch(r"[\w-]+", key) else json.dumps(key, ensure_ascii=False))
        if isinstance(value, Mapping):
            yield from _lines(value, f"{name}.")
        elif _are_tables(value):
            for inner in value:
                yield from ("", f"[[{name}]]", *_lines(inner))
        elif value is not None:
            yield f"{name} = {json.dumps(value, ensure_ascii=False)}"


def _are_tables(value: Any) -> bool:
    return (
        isinstance(value, list) and bool(value) and all(isinstance(v, Mapping) and "type" in v for v in value)
    )
