"""Read columns of numbers, whatever their decimal mark, grouping, currency sign and way of saying "none"."""

import functools
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from backtester.ground.arrays import Bools, Floats
from backtester.ground.errors import InputError
from data_feeds.files.grid import Table, shown
from data_feeds.files.options import ReadOptions, option
from data_feeds.files.words import CURRENCIES, field_of

# These patterns serve both Python and Arrow, so they keep to the syntax that the two share.
_SPACES = " \u00a0\u202f\u2009"
_CURRENCY = rf"(?i:[a-z]{{0,2}}\$|[€£¥₹₩₽₺₪]|zł|zl|kr\.?|kč|fr\.|{CURRENCIES})"
_MISSING = (
    r"(?i)^(?:[-–—−.?]{1,3}|null|none|nil|missing|nan|nat|<na>|\\n|n[./]? ?[acdv]\.?|k\. ?a\.|b[./]d\.?|brak"
    r"|#n/?[abdv]\b.*|#n/d!|@na)$"
)
_TIDY = (
    (rf"^'|[{_SPACES}]*(?:{_CURRENCY}|%)[{_SPACES}]*", ""),
    ("[−–]", "-"),
    (rf"^\([{_SPACES}]*(.*?)[{_SPACES}]*\)$", r"-\1"),
    (r"^([^-]+)-$", r"-\1"),
    (rf"^([+-])[{_SPACES}]+", r"\1"),
)
_NARROW = {ord(mark) + 0xFEE0: ord(mark) for mark in "0123456789.,+-%"}
"""From the full-width forms that East Asian keyboards type."""
_MULTIPLES = {
    1e3: "[kK]|Tsd|tys|тыс",
    1e4: "万|萬",
    1e6: "M|Mio|mln|млн",
    1e8: "亿|億",
    1e9: "B|bn|Mrd|Md|mld|млрд",
    1e12: "T",
}
_MULTIPLE = rf"(\d)[{_SPACES}]?(?:{'|'.join(_MULTIPLES.values())})\.?$"


def _form(mark: str, group: str) -> str:
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:{each}\d{{3}})+" for each in (group, f"[{_SPACES}]", "['’]"))
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    return rf"^[+-]?(?:(?:\d+|{grouped}{lakhs})(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d+)?$"


_FORMS = {".": _form(r"\.", ","), ",": _form(",", r"\.")}
_ANY_FORM = re.compile("|".join(_FORMS.values()))


def is_number(cell: str) -> bool:
    if len(cell) > 60:
        return False
    if _ANY_FORM.match(cell):
        return True
    cell = cell.translate(_NARROW)
    for pattern, replacement in _TIDY:
        cell = re.sub(pattern, replacement, cell)
    return _ANY_FORM.match(cell) is not None


def is_missing(cell: str) -> bool:
    return not cell or re.match(_MISSING, cell) is not None


@dataclass(frozen=True, eq=False)
class Numbers:
    values: Floats
    """NaN where there is no value, and where a cell is `bad`."""
    bad: Bools
    percent: bool = False
    abbreviated: bool = False
    """Whether they are written like 5.63K, as volumes are and prices are not."""


class NumberReader:
    """A column's own cells decide its decimal mark. Where they fit both, the rest of the table does."""

    def __init__(self, table: Table, options: ReadOptions, infinite: bool = False) -> None:
        """With `infinite`, "inf" is a value and not a bad cell."""
        self.table, self.options, self.infinite = table, options, infinite
        self.mark: str | None = options.decimal or ("." if table.origin.without_commas else None)
        self.codes = [
            float(code.replace(",", "."))
            for code in options.missing
            if re.fullmatch(r"-?\d+([.,]\d+)?", code)
        ]
        self._known: dict[int, Numbers] = {}

    def read(self, column: int) -> Numbers:
        if column not in self._known:
            self._known[column] = self._read(column)
        return self._known[column]

    def complaint(self, column: int, row: int) -> str:
        cell = self.table.columns[column].cell(row)
        if not is_number(cell):
            remedy = f"is not a number. Correct it, or if it means no value, list it in {option('missing')}."
        elif re.search(r"[eE]\+?\d{3}", cell):
            remedy = "is too large. Correct it."
        elif self.options.decimal:
            remedy = f"does not fit {option('decimal', self.options.decimal)}. Change one or the other."
        else:
            remedy = "is not written like the other numbers there. Use one decimal mark, unit and currency."
        return f"{self.table.at(row)}: {shown(cell)} in {self.table.called(column)} {remedy}"

    def _read(self, at: int) -> Numbers:
        column = self.table.columns[at]
        if column.pure and column.typed is not None:
            numbers = Numbers(column.typed, np.zeros(len(column.typed), bool))
        else:
            numbers = self._of_text(at)
        values = (
            numbers.values
            if column.typed is None or column.pure
            else np.where(np.isnan(column.typed), numbers.values, column.typed)
        )
        infinite = np.isinf(values) & (not self.infinite)
        if self.codes or infinite.any():
            values = np.where(infinite | np.isin(values, self.codes), np.nan, values)
        return Numbers(values, numbers.bad | infinite, numbers.percent, numbers.abbreviated)

    def _untyped(self, at: int) -> pa.Array:
        column = self.table.columns[at]
        return column.text if column.typed is None else _without(column.text, ~np.isnan(column.typed))

    def _of_text(self, at: int) -> Numbers:
        text = self._untyped(at)
        if (values := self._plain(text)) is not None:
            return Numbers(values, np.zeros(len(text), bool))
        text = self._without_missing(text)
        if (values := self._plain(text)) is not None:
            return Numbers(values, np.zeros(len(text), bool))
        text, scale = _without_multiples(text)
        tidy = _tidied(text)
        fits = {mark: _matches(tidy, form) for mark, form in _FORMS.items()}
        mark = self.mark or _evident(fits) or self._doubtful(at, tidy, fits)
        bad = ~fits[mark] & text.is_valid().to_numpy(zero_copy_only=False)
        percent = np.zeros(len(text), bool)
        if tidy is not text:
            percent = _matches(text, "%")
            bad |= _odd_units(text, percent, fits[mark])
        bare = pc.replace_substring_regex(_without(tidy, ~fits[mark] | bad), rf"[^\deE{mark}-]", "")
        if mark == "," and "decimal comma" not in self.table.remarks:
            self.table.remarks.append("decimal comma")
        values = _floats(pc.replace_substring(bare, ",", "."))
        if scale is not None:
            values = np.round(values * scale, 3)
        return Numbers(values, bad, bool((percent & ~bad).any()), scale is not None)

    def _plain(self, text: pa.Array) -> Floats | None:
        """The quick way, for cells that are all bare numbers with a mark that is beyond doubt."""
        top = text.drop_null()[:6].to_pylist() if self.mark is None else []
        shown_marks = (mark for mark in ".," for cell in top if re.search(rf"\{mark}(\d\d?|\d{{4,}})$", cell))
        mark = self.mark or next(shown_marks, None if top else ".")
        if mark is None or (mark == "," and pc.any(pc.match_substring(text, ".")).as_py()):
            return None
        try:
            values = _floats(pc.replace_substring(text, ",", ".") if mark == "," else text)
        except pa.ArrowInvalid:
            return None
        if mark == "," and "decimal comma" not in self.table.remarks:
            self.table.remarks.append("decimal comma")
        return values

    def _without_missing(self, text: pa.Array) -> pa.Array:
        listed = pc.is_in(text, pa.array(self.options.missing, pa.string())).to_numpy(zero_copy_only=False)
        return _without(text, listed | _matches(text, _MISSING))

    @functools.cached_property
    def _table_mark(self) -> str | None:
        marks = set()
        for at, column in self.table.columns.items():
            if not column.pure and at != self.table.date_column and at not in self.table.other_dates:
                text = pc.replace_substring_regex(self._untyped(at).drop_null()[:500], _MULTIPLE, r"\1")
                tidy = _tidied(text)
                marks.add(_evident({mark: _matches(tidy, form) for mark, form in _FORMS.items()}))
        marks.discard(None)
        return marks.pop() if len(marks) == 1 else None

    def _doubtful(self, at: int, tidy: pa.Array, fits: dict[str, Bools]) -> str:
        """The mark of a column in which every number fits both, as 1,234 and 17 do."""
        marked = fits["."] & _matches(tidy, "[.,]")
        if not marked.any():
            return "."
        if self._table_mark:
            return self._table_mark
        row = int(marked.argmax())
        cell, separator = self.table.columns[at].cell(row), self.table.origin.separator
        doubt = f"{self.table.at(row)}: {shown(cell)} in {self.table.called(at)}"
        if _matches(tidy, ",").any() or separator == ";" or self._continental():
            raise InputError(
                f"{doubt} may have a decimal mark or a thousands separator, and no other number settles it. "
                f"Set {option('decimal', '.')} or {option('decimal', ',')}."
            )
        if separator not in (",", None) and not any("decimal point" in text for text in self.table.warnings):
            self.table.warnings.append(
                f"{doubt} is read with a decimal point. If it groups thousands, set {option('decimal', ',')}."
            )
        return "."

    def _continental(self) -> bool:
        if (at := self.table.date_column) is None:
            return False
        dotted = re.match(r"\d\d?\.\d\d?\.", self.table.columns[at].cell(0))
        return bool(dotted) or "foreign date" in map(field_of, self.table.labels(at))


def _floats(text: pa.Array) -> Floats:
    return text.cast(pa.float64()).to_numpy(zero_copy_only=False)


def _matches(text: pa.Array, pattern: str) -> Bools:
    return pc.match_substring_regex(text, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def _without(text: pa.Array, dropped: Bools) -> pa.Array:
    return pc.if_else(pa.array(dropped), None, text) if dropped.any() else text


def _without_multiples(text: pa.Array) -> tuple[pa.Array, Floats | None]:
    """5.63K as 5.63 and 1,000. Among many bare numbers, a rare letter is a slip and is left in place."""
    if _matches(text, _MULTIPLE).sum() <= max(1, (len(text) - text.null_count) / 4):
        return text, None
    endings = [_matches(text, rf"(?:{letters})\.?$") for letters in _MULTIPLES.values()]
    return pc.replace_substring_regex(text, _MULTIPLE, r"\1"), np.select(endings, list(_MULTIPLES), 1.0)


def _tidied(text: pa.Array) -> pa.Array:
    """Without currency and percent signs, and with a plain minus in front. The same array if it has none."""
    if _matches(text, r"[^\d.,-]|-$").any():
        if _matches(text, "[０-９]").any():
            for wide, narrow in _NARROW.items():
                text = pc.replace_substring(text, chr(wide), chr(narrow))
        for pattern, replacement in _TIDY:
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _evident(fits: dict[str, Bools]) -> str | None:
    points, commas = (fits["."] & ~fits[","]).sum(), (fits[","] & ~fits["."]).sum()
    return None if points == commas == 0 else "." if points >= commas else ","


def _odd_units(text: pa.Array, percent: Bools, numbers: Bools) -> Bools:
    """Numbers in another currency than the first, or that differ from most in having a percent sign."""
    odd = np.zeros(len(text), bool)
    if percent.any():
        sized = numbers & _matches(text, "[1-9]")
        odd = sized & (percent != (2 * (percent & sized).sum() > sized.sum()))
    signs = pc.extract_regex(_without(text, ~numbers), f"(?P<sign>{_CURRENCY})").flatten()[0]
    if len(found := signs.drop_null().unique()) > 1:
        odd |= pc.not_equal(signs, found[0]).fill_null(False).to_numpy(zero_copy_only=False)
    return odd
