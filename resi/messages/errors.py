"""Errors whose message is meant for the user: it names the cause and the remedy."""

import re
from collections.abc import Iterable

_MOST_CHOICES_LISTED = 15
_MOST_SUGGESTED = 3


class ResiError(ValueError):
    """Something in the user's input prevents a trustworthy result."""


class OptionError(ResiError):
    """An unknown option, a bad value, or a combination that makes no sense."""


class FormulaError(ResiError):
    """A formula or filter that cannot be read."""


class DataError(ResiError):
    """A file, column or value that cannot be used."""


class NoValuesError(DataError):
    """A column that is empty in this study. Under a `minimum` that is no failure."""


class UndefinedValueError(DataError):
    """A variable is not finite in some row. Whoever read the file can say which row that is."""

    def __init__(self, name: str, count: int, rows: int, position: int) -> None:
        self.position = position  # of the first such row in the table, from 0
        self._cause = f"'{name}' is infinite or undefined in {count} of {rows} rows"
        super().__init__(self.at(f"data row {position + 1}"))

    def at(self, place: str) -> str:
        return (
            f"{self._cause}, first in {place}: the log of zero or of a negative number, say, or a "
            "division by zero. Change the formula, or filter those rows out."
        )


class FitError(ResiError):
    """A model that has no trustworthy estimate on these data."""


class ConfigError(ResiError):
    """A mistake in a collection's config file."""


class ResiWarning(UserWarning):
    """A result was computed, but it carries a flag."""


def quoted(names: Iterable[object]) -> str:
    """``'a', 'b', 'c'``, cut short when the list is long."""
    texts = [f"'{name}'" for name in names]
    more = len(texts) - _MOST_CHOICES_LISTED
    return ", ".join(texts[:_MOST_CHOICES_LISTED]) + (f" and {more} more" if more > 0 else "")


def suggest(name: object, choices: Iterable[object]) -> str:
    """A sentence that names what was probably meant, or else lists the choices."""
    texts = list(dict.fromkeys(map(str, choices)))
    if meant := likely_meant(str(name), texts):
        return "Did you mean " + " or ".join(f"'{choice}'" for choice in meant) + "?"
    return f"Choose from {quoted(texts)}." if texts else ""


def likely_meant(name: str, choices: Iterable[str]) -> list[str]:
    """The choices of which `name` is a likely slip. A name that is merely similar is none."""
    slips = {choice: size for choice in choices if (size := _slip(name, choice)) is not None}
    least = min(slips.values(), default=0)
    return [choice for choice, size in slips.items() if size == least][:_MOST_SUGGESTED]


def _slip(name: str, choice: str) -> int | None:
    """0 for other case or punctuation, 1 or 2 for as many typos, 3 for a name cut short."""
    words, own_words = (re.findall(r"[^\W_]+", text.casefold()) for text in (name, choice))
    typed, own = "".join(words), "".join(own_words)
    if not typed or not own:
        return None
    if typed == own or sorted(words) == sorted(own_words):
        return 0
    longest = max(len(typed), len(own))
    allowed = 0 if longest < 3 else 1 if longest < 8 else 2
    if abs(len(typed) - len(own)) <= allowed:
        for typos in range(1, allowed + 1):
            if _is_within(typed, own, typos):
                return typos
    is_part = set(words) < set(own_words) or set(own_words) < set(words)
    is_cut_short = len(typed) >= 4 and own.startswith(typed)
    return 3 if is_cut_short or (is_part and min(len(typed), len(own)) >= 3) else None


def _is_within(a: str, b: str, typos: int) -> bool:
    """A typo is a letter left out, added, replaced or swapped with its neighbour."""
    same = next((i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), None)
    if same is None or not typos:
        return same is None and abs(len(a) - len(b)) <= typos
    a, b = a[same:], b[same:]
    rests = [(a[1:], b), (a, b[1:]), (a[1:], b[1:])]
    rests += [(a[2:], b[2:])] * (a[:2] == b[1::-1])
    return any(_is_within(*rest, typos - 1) for rest in rests)
