"""Read a scenario's TOML however it was saved: with a byte-order mark, Windows line ends or Windows paths."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from backtester.ground.errors import InputError

MOST_BYTES = 16 * 2**20
MOST_LEVELS = 32
"""Of tables and lists within each other, which includes the parts of a dotted key."""

# Comments and the other kinds of string are matched too, so that a quote inside them starts nothing.
_TOKEN = re.compile(r"""#[^\n]*|'''[\s\S]*?'''|\"\"\"[\s\S]*?\"\"\"|'[^'\n]*'|"((?:[^"\\\n]|\\.)*)\"""")
_DELIBERATE_ESCAPE = re.compile(r"\\\\|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}")
_NO_ESCAPE = re.compile(r"\\[^btnfr]")
_PATH = re.compile(r"^[A-Za-z]:\\|^\.\.?\\|\.[A-Za-z]\w{0,7}(:\w+)?$|\*$")
_NAME_KEY = re.compile(r"(?<![\w-])name[ \t]*=[ \t]*\Z")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path, or run `backtester init`.") from None
    if len(raw) > MOST_BYTES:
        raise InputError(f"{path} is over {MOST_BYTES // 2**20} MB, so it is no scenario. Give a TOML file.")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8. Save the file as UTF-8.") from None
    text = re.sub(r"\r\n?", "\n", text)
    too_deep = InputError(
        f"{path} has keys, tables or lists nested more than {MOST_LEVELS} deep. Remove the extra levels."
    )
    # The parser's time grows with the square of a key's length, so long keys are looked for first.
    if any(run.count(".") > MOST_LEVELS for run in re.split(r"[\n,=\[\]{}]+", _TOKEN.sub("", text))):
        raise too_deep
    try:
        content = tomllib.loads(_TOKEN.sub(_keep_backslashes, text))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, and a number a decimal point."
        ) from None
    level: list[Any] = [content]
    for _ in range(MOST_LEVELS):
        inner = (each.values() if isinstance(each, dict) else each for each in level)
        level = [value for values in inner for value in values if isinstance(value, dict | list)]
    if level:
        raise too_deep
    return content


def _keep_backslashes(token: re.Match[str]) -> str:
    """In "data\\new.csv" the backslash parts folders, though TOML would read a line break.

    Text that is valid TOML is left alone unless it has the shape of a path, which holds no quote.
    """
    text = token.group(1)
    if text is None or '"' in text or "\\" not in (rest := _DELIBERATE_ESCAPE.sub("", text)):
        return token.group()
    is_name = _NAME_KEY.search(token.string, max(token.start() - 40, 0), token.start())
    if _NO_ESCAPE.search(rest) or (_PATH.search(rest) and not is_name):
        return '"' + text.replace("\\", "\\\\") + '"'
    return token.group()
