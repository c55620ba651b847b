"""What a single cell may mean as a date or a time. Which meaning holds is for the whole column to say."""

import datetime
import functools
import re

import numpy as np

from backtester.ground.arrays import Floats
from data_feeds.files.words import FILLERS, month_of, plain

Day = tuple[int, int, int]
"""Year, month and day. The year may have two digits, and the day is `LAST` where only a month is given."""
LAST = -1
DAY_FIRST, MONTH_FIRST, YEAR_FIRST = range(3)

_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_NUMERIC = re.compile(r"\d{1,4}([-/. ]) ?\d{1,2}\1 ?\d{1,4}\.?|\d{4}[-/m]\d\d?|\d\d?[-/]\d{4}|\d{8}")
_WITH_TIME = re.compile(r"(.{6,}?)[T ,_:]+(\d\d?:\d\d.*?)(?: (\d{4}))?|(\d{8})[T ](\d{4}|\d{6})(Z?)")
_TIME = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.? ?m\.?)? ?"
    r"(z|utc|gmt)? ?(?:([+-])(\d\d?):?(\d\d)?)?(?: ?[(\[]?[a-z][a-z_/ ]*[)\]]?)?"
)
_COUNT = re.compile(r"'?(\d{5}([.,]\d+)?|(\d{6,7}|-\d{4,7})(\.0)?|-?\d{8,19}(\.\d+)?|0)")


def is_count(cell: str) -> bool:
    """Whether a number could be a date: 20240102, a spreadsheet's serial or an epoch."""
    return _COUNT.fullmatch(cell) is not None


def are_epochs(counts: Floats) -> bool:
    """Whether numbers lie whole days of seconds apart. Around 1970 their size does not show it."""
    steps = np.diff(np.unique(counts))
    return len(steps) > 0 and bool(steps.min() >= 82_800 and (steps % 1800 == 0).mean() > 0.9)


def is_written_date(cell: str) -> bool:
    """Whether a cell has the shape of a date, even an impossible one, and is not a plain number."""
    if _ISO.fullmatch(cell):
        return True
    return 6 <= len(cell) <= 80 and not cell.isdecimal() and readings(split_time(cell)[0]) is not None


def split_time(cell: str) -> tuple[str, str]:
    """The date's text and the time's."""
    if len(cell) <= 10 or not (found := _WITH_TIME.fullmatch(cell)):
        return cell, ""
    if found[4]:
        return found[4], clock_text(found[5]) + found[6]
    return f"{found[1]} {found[3] or ''}".strip(), found[2]


def clock_text(digits: str) -> str:
    """093000 as 09:30:00."""
    digits = digits.zfill(4 if len(digits) <= 4 else 6)
    return ":".join(re.findall("..", digits))


@functools.lru_cache(maxsize=2**16)
def readings(text: str) -> tuple[Day, Day, Day] | None:
    """The date with the day first, the month first and the year first. Without doubt, all three are alike."""
    if found := _ISO.fullmatch(text):
        return ((int(found[1]), int(found[2]), int(found[3])),) * 3
    text = plain(text).strip("'")
    words, digits = re.findall(r"[^\W\d_]+", text), re.findall(r"[0-9]+", text)
    if not 1 <= len(digits) <= 3 or max(map(len, digits)) > 8 or re.search(r"[^\w\s,./'°-]", text):
        return None
    numbers = [int(part) for part in digits]
    # A weekday comes before the month, and "mar" may be either.
    month = next(filter(None, map(month_of, reversed(words))), None)
    if _NUMERIC.fullmatch(text):
        return _of_numbers(numbers, digits)
    if not words or not all(word in FILLERS or month_of(word) for word in words):
        return None
    if len(digits) == 3:
        return _of_numbers(numbers, digits)
    return _of_named(numbers, digits, month) if month else None


def _of_numbers(numbers: list[int], digits: list[str]) -> tuple[Day, Day, Day] | None:
    if len(digits) == 1:
        return ((numbers[0] // 10_000, numbers[0] // 100 % 100, numbers[0] % 100),) * 3
    if len(digits) == 2:
        return ((max(numbers), min(numbers), LAST),) * 3
    first, second, third = numbers
    if len(digits[0]) == 4 and len(digits[2]) <= 2:
        return ((first, second, third),) * 3
    if len(digits[0]) > 2 or len(digits[2]) == 3:
        return None
    if len(digits[2]) == 4:
        return (third, second, first), (third, first, second), (0, 0, 0)
    if len(digits[2]) == 1:
        return None
    return (third, second, first), (third, first, second), (first, second, third)


def _of_named(numbers: list[int], digits: list[str], month: int) -> tuple[Day, Day, Day] | None:
    lengths = [len(part) for part in digits]
    if lengths == [4]:
        return ((numbers[0], month, LAST),) * 3
    if lengths in ([4, 1], [4, 2]):
        return ((numbers[0], month, numbers[1]),) * 3
    if lengths in ([1, 4], [2, 4], [1, 2]):
        return ((numbers[1], month, numbers[0]),) * 3
    if lengths == [2, 2]:
        return (
            (numbers[1], month, numbers[0]),
            (numbers[1], month, numbers[0]),
            (numbers[0], month, numbers[1]),
        )
    return None


@functools.lru_cache(maxsize=2**12)
def time_of(text: str) -> tuple[float, float | None] | None:
    """Seconds since midnight, and the zone's seconds east of Greenwich if it is given in figures."""
    if len(text) > 80 or not (found := _TIME.fullmatch(plain(text))):
        return None
    hour, minute, second, half, utc, sign, zone_hours, zone_minutes = found.groups()
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
    if sign:
        return seconds, int(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
    return seconds, 0 if utc else None


def by_pattern(cell: str, pattern: str) -> datetime.datetime | None:
    """A pattern need not spell out a time that follows the date."""
    for text in cell, split_time(cell)[0]:
        try:
            return datetime.datetime.strptime(text, pattern)
        except (ValueError, re.error):
            continue
    return None
