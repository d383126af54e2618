"""How the levels of a factor are spelled and ordered."""

import math
import re
from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase
from numbers import Real

LARGEST_EXACT_INTEGER = 2**53  # beyond it, neighbouring whole numbers are the same float


class LongNumber(float):
    """A whole number that is too long for a float, such as an identifier, with all its digits."""

    digits: str

    def __new__(cls, digits: str) -> "LongNumber":
        number = super().__new__(cls, digits)
        number.digits = digits
        return number


def is_long_number(text: str) -> bool:
    """Whether a text is a whole number whose last digits a float would lose."""
    return len(text) > 15 and text.isdecimal() and float(text) >= LARGEST_EXACT_INTEGER


def level_label(value: object) -> str:
    """Spell a value as a level: 2.0 and 2 are both "2", and booleans are spelled as in R."""
    if isinstance(value, LongNumber):
        return value.digits
    text = str(value)
    if text in ("True", "False") and not isinstance(value, str):
        return text.upper()
    if isinstance(value, Real) and math.isfinite(value) and value == math.floor(value):
        return str(math.floor(value))
    return text


def level_key(label: str) -> str:
    """Return a key that is equal for levels that differ only in case or padding."""
    return " ".join(label.split()).casefold()


def key_across(columns: Iterable[Iterable[str]]) -> Callable[[str], str]:
    """Return the key by which to match the levels of several columns.

    Case and padding do not count, except in levels that one column tells apart, such as AA and Aa.
    """
    apart = set()
    for levels in columns:
        spellings: dict[str, str] = {}
        for level in levels:
            if spellings.setdefault(key := level_key(level), level) != level:
                apart.add(key)
    return lambda level: level if level_key(level) in apart else level_key(level)


def loose_key(label: str) -> str:
    """Return a key that is equal for identifiers that differ in case or leading zeros: S007, s7."""
    return re.sub(r"(?<!\d)(?<!\d[.,])0+(?=\d)", "", level_key(label))


def sort_levels(labels: Iterable[str]) -> list[str]:
    """Sort levels with the numbers first, by value, and then the text without regard to case."""
    return sorted(labels, key=_sort_key)


def is_number(label: str) -> bool:
    try:
        return math.isfinite(float(label))
    except ValueError:
        return False


def _sort_key(label: str) -> tuple[int, float, str, str]:
    return (0, float(label), "", label) if is_number(label) else (1, 0.0, label.casefold(), label)


def matches(name: str, pattern: str) -> bool:
    """Whether a name fits a pattern, which may hold * and ?, without regard to case."""
    return fnmatchcase(level_key(name), level_key(pattern).replace("[", "[[]"))


def round_within(value: float, reach: float) -> float:
    """Return a round number that is no further than `reach` from the value."""
    return (
        round(float(value), -math.floor(math.log10(2 * reach))) + 0.0 if reach > 0 else float(value)
    )
