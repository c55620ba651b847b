"""Figures and lists as a reader would write them."""

import itertools
import math
from collections.abc import Sequence

from backtester.report.text import MISSING, figure


def amount(value: float, form: str) -> str:
    """`figure`, but never "-0.0", nor so long that it breaks a table.

    A form with a sign, such as "+.1%", is for a difference: a small one gets up to two more decimals.
    """
    if abs(value) >= (1e3 if form.endswith("%") else 1e12) and math.isfinite(value):
        return f"{100 * value:.1e}%" if form.endswith("%") else f"{value:.3e}"
    if not form.startswith("+"):
        return figure(value, f"z{form}")
    texts = [figure(value or 0.0, f"+.{int(form[2]) + more}{form[3]}") for more in range(3)]
    return next((text for text in texts if text.strip("+-0.%")), texts[0])


def money_form(opening: float) -> str:
    """Enough decimals to show a change of one part in a hundred thousand."""
    return ",.0f" if opening >= 1e5 else ",.2f" if opening >= 100 else ",.4f"


def level(confidence: float) -> str:
    return f"{100 * confidence:.6g}%"


def p_value(p: float | None) -> str:
    return "<0.001" if p is not None and p < 0.001 else figure(p, ".3f")


def p_clause(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def interval(low: float, high: float, form: str) -> str:
    return MISSING if math.isnan(low) else f"{amount(low, form)} to {amount(high, form)}"


def count(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def quoted(name: str) -> str:
    """A strategy's name is often several words, so in a sentence it needs quotes."""
    return f'"{name}"'


def listed(items: Sequence[str], room: int = 100) -> str:
    """The first items, as many as fit in `room` letters, and a count of the rest."""
    fitting = max(sum(end <= room for end in itertools.accumulate(len(item) + 2 for item in items)), 1)
    left = len(items) - fitting
    shown = [*items[:fitting], f"{left:,} others"] if left > 1 else items
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def some_names(names: Sequence[str]) -> str:
    return listed([quoted(name) for name in names], 60)


def sentences(*parts: str) -> str:
    """One paragraph of those that are not empty."""
    return " ".join(filter(None, parts))


def capital(text: str) -> str:
    """With a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]
