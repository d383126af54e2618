"""How the levels of a factor are spelled and ordered."""

import math
import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from numbers import Real


def level_label(value: object) -> str:
    """A value as a level: 2.0 and 2 are both "2", and booleans are spelled as in R."""
    text = str(value)
    if text in ("True", "False") and not isinstance(value, str):
        return text.upper()
    if isinstance(value, Real) and math.isfinite(value) and value == math.floor(value):
        return str(math.floor(value))
    return text


def level_key(label: str) -> str:
    """What two spellings of one level share: case and padding do not count."""
    return " ".join(label.split()).casefold()


def loose_key(label: str) -> str:
    """What S007 and s7 share."""
    return re.sub(r"(?<!\d)(?<!\d[.,])0+(?=\d)", "", level_key(label))


def sort_levels(labels: Iterable[str]) -> list[str]:
    """Numbers first, by value; then text without regard to case."""
    return sorted(labels, key=_sort_key)


def is_number(label: str) -> bool:
    try:
        return math.isfinite(float(label))
    except ValueError:
        return False


def _sort_key(label: str) -> tuple[int, float, str, str]:
    return (0, float(label), "", label) if is_number(label) else (1, 0.0, label.casefold(), label)


def matches(name: str, pattern: str) -> bool:
    """By name or by a pattern with * and ?, without regard to case."""
    return fnmatchcase(level_key(name), level_key(pattern).replace("[", "[[]"))


def round_within(value: float, reach: float) -> float:
    """A round number no further than `reach` from the value."""
    return (
        round(float(value), -math.floor(math.log10(2 * reach))) + 0.0 if reach > 0 else float(value)
    )
