"""Read a scenario's TOML however it was saved: with a byte-order mark, Windows line ends or Windows paths."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from data_feeds.errors import InputError

MOST_BYTES = 16 * 2**20

# Comments and the other kinds of string are matched too, so that a quote inside them starts nothing.
_TOKEN = re.compile(r"""#[^\n]*|'''[\s\S]*?'''|\"\"\"[\s\S]*?\"\"\"|'[^'\n]*'|"((?:[^"\\\n]|\\.)*)\"""")
_DELIBERATE_ESCAPE = re.compile(r'\\\\|\\"|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}')
_PATH = re.compile(r"^[A-Za-z]:\\|\\[^btnfr]|\.\w{1,8}(:\w+)?$|\*")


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
    try:
        return tomllib.loads(_TOKEN.sub(_keep_backslashes, re.sub(r"\r\n?", "\n", text)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, and a number a decimal point."
        ) from None


def _keep_backslashes(token: re.Match[str]) -> str:
    """In "data\\new.csv" the backslash parts folders, though TOML would read a line break."""
    text = token.group(1)
    if text is None or "\\" not in (rest := _DELIBERATE_ESCAPE.sub("", text)) or not _PATH.search(rest):
        return token.group()
    return '"' + text.replace("\\", "\\\\") + '"'
