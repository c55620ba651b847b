"""Text in any usual encoding and line end, as UTF-8 with line feeds."""

import codecs
import re

from backtester.ground.errors import InputError
from data_feeds.files.content import Incomplete
from data_feeds.files.options import option
from data_feeds.files.words import field_of, month_of, plain

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1250", "mac_roman", "cp850", "cp1251", "gb18030", "cp932", "cp949", "cp950")
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u202a\u202c"
_MARKUP = re.compile(rb"\s*<(!doctype|html|head|body|\?xml|table|div|h1|meta|title|error|!--)[\s>]", re.I)


def decode(data: bytes, name: str, encoding: str | None) -> tuple[bytes, str | None]:
    """The text, and its code page if that had to be guessed."""
    encoding = next((known for mark, known in _MARKS.items() if data.startswith(mark)), encoding)
    encoding = "utf-8" if data.startswith(codecs.BOM_UTF8) else encoding or _unmarked_utf16(data)
    guessed = None
    if encoding or not data.isascii():
        try:
            # Not final, because a file that was cut short may end inside a character.
            text = codecs.getincrementaldecoder(encoding or "utf-8")().decode(data)
        except UnicodeError as error:
            if encoding:
                line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
                raise InputError(
                    f"{name}, line {line}: this is not {encoding} text. Save the file again as UTF-8, "
                    f"or change {option('encoding')}."
                ) from None
            guessed = max(_CODE_PAGES, key=lambda page: _known_words(data[:20_000].decode(page, "replace")))
            text = "".join(_either(line, guessed) for line in data.splitlines(keepends=True))
        for mark in _INVISIBLE:
            text = text.replace(mark, "")
        data = text.encode("utf-8", "replace")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(b"\x1a")
    _refuse_other_things(data, name)
    return data, guessed


def _either(line: bytes, code_page: str) -> str:
    """Two programs may have written to one file, and only one of them in UTF-8."""
    try:
        return line.decode()
    except UnicodeError:
        return line.decode(code_page, "replace")


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:400]
    for encoding, high, low in ("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2]):
        if high.count(0) > 0.7 * len(high) and not low.count(0):
            return encoding
    return None


def _known_words(text: str) -> int:
    """How many words with accents are labels, or months that stand before a number."""

    def accented(pattern: str) -> set[str]:
        return {word for word in re.findall(pattern, text) if not word.isascii() and word.isalpha()}

    labels, months = accented(r"[^\x00-\x40]+"), accented(r"(?<![^\x00-\x40])([^\x00-\x40]+)[-./ ]+\d")
    return sum(bool(field_of(word)) for word in labels) + sum(bool(month_of(plain(word))) for word in months)


def _refuse_other_things(data: bytes, name: str) -> None:
    if not data or data.isspace():
        raise Incomplete(f"{name} is empty. Get it again.")
    if (nul := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, nul) + 1
        raise InputError(
            f"{name}, line {line}: this is binary data, not text. If the file is damaged, get it again."
        )
    if _MARKUP.match(data):
        title = re.search(rb"<title>([^<]{1,80})", data[:20_000], re.I)
        said = f" ('{title[1].decode(errors='replace').strip()}')" if title else ""
        raise InputError(
            f"{name}, line 1: this is an HTML or XML page{said}, not a table. If a download failed, repeat "
            "it. If a spreadsheet opens the file, save it from there as CSV."
        )
    if re.match(rb'\s*(\{|\[\s*[\[{])\s*["\d]', data):
        start = " ".join(data[:70].decode(errors="replace").split())
        raise InputError(f"{name}, line 1: this is JSON ({start}), not a table. Download it as CSV.")
