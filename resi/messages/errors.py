"""Errors whose messages are meant for the user, and suggestions for a mistyped name."""

import re
from collections.abc import Iterable

_MOST_CHOICES_LISTED = 15
_MOST_SUGGESTED = 3


class ResiError(ValueError):
    """An error in the user's input that prevents a trustworthy result."""


class OptionError(ResiError):
    """An error for an unknown option, a bad value, or options that cannot be combined."""


class FormulaError(ResiError):
    """An error for a formula or filter that cannot be read."""


class DataError(ResiError):
    """An error for a file, column or value that cannot be used."""


class NoValuesError(DataError):
    """An error for a column that has no values in a study.

    A model that sets a `minimum` treats this as too little data, and not as a failure.
    """


class UndefinedValueError(DataError):
    """An error for a variable that is infinite or undefined in some rows.

    The message counts the rows of the table. Code that knows the file can name the row there with
    `at`.
    """

    def __init__(self, name: str, count: int, rows: int, position: int) -> None:
        self.position = position  # of the first such row in the table, from 0
        self._cause = f"'{name}' is infinite or undefined in {count} of {rows} rows"
        super().__init__(self.at(f"data row {position + 1}"))

    def at(self, place: str) -> str:
        """Return the error's message, with `place` naming the first undefined row."""
        return (
            f"{self._cause}, first in {place}: the log of zero or of a negative number, say, or a "
            "division by zero. Change the formula, or filter those rows out."
        )


class FitError(ResiError):
    """An error for a model that has no trustworthy estimate on the data."""


class ConstantOutcomeError(FitError):
    """An error for an outcome that is the same in all rows, as when nobody has the event."""


class FewEventsError(FitError):
    """An error for a study with too few events to fit, which a collection leaves out.

    If it `has_information` on the effects, leaving it out may bias their pools.
    """

    def __init__(self, message: str, has_information: bool = False) -> None:
        super().__init__(message)
        self.has_information = has_information


class ConfigError(ResiError):
    """An error for a mistake in a collection's config file."""


class ResiWarning(UserWarning):
    """The Python warning that is issued when a result was computed but carries a flag."""


def quoted(names: Iterable[object]) -> str:
    """List names for a message, as in ``'a', 'b', 'c'``. A long list is cut short."""
    texts = [f"'{name}'" for name in names]
    more = len(texts) - _MOST_CHOICES_LISTED
    return ", ".join(texts[:_MOST_CHOICES_LISTED]) + (f" and {more} more" if more > 0 else "")


def suggest(name: object, choices: Iterable[object]) -> str:
    """Return a sentence that names the choice that was probably meant, or lists all choices."""
    texts = list(dict.fromkeys(map(str, choices)))
    if meant := likely_meant(str(name), texts):
        return "Did you mean " + " or ".join(f"'{choice}'" for choice in meant) + "?"
    return f"Choose from {quoted(texts)}." if texts else ""


def likely_meant(name: str, choices: Iterable[str]) -> list[str]:
    """Return the choices for which `name` is most likely a typo. Mere similarity is not enough."""
    distances = {
        choice: size for choice in choices if (size := _typo_distance(name, choice)) is not None
    }
    least = min(distances.values(), default=0)
    return [choice for choice, size in distances.items() if size == least][:_MOST_SUGGESTED]


def _typo_distance(name: str, choice: str) -> int | None:
    """Return how far a typed name is from a choice, or None if it is no likely typo of it.

    The distance is 0 for other case, punctuation or order of words, 1 or 2 for as many typos, and 3
    for a name that is cut short or has a word more or less.
    """
    words, choice_words = (re.findall(r"[^\W_]+", text.casefold()) for text in (name, choice))
    typed, meant = "".join(words), "".join(choice_words)
    if not typed or not meant:
        return None
    if typed == meant or sorted(words) == sorted(choice_words):
        return 0
    longest = max(len(typed), len(meant))
    allowed = 1 if longest < 8 else 2
    if longest >= 3 and abs(len(typed) - len(meant)) <= allowed:
        for typos in range(1, allowed + 1):
            if _is_within(typed, meant, typos):
                return typos
    is_part = set(words) < set(choice_words) or set(choice_words) < set(words)
    is_cut_short = len(typed) >= 4 and meant.startswith(typed)
    return 3 if is_cut_short or (is_part and min(len(typed), len(meant)) >= 3) else None


def _is_within(a: str, b: str, typos: int) -> bool:
    """Return whether two texts differ by at most `typos` typos.

    A typo is a letter left out, added, replaced or swapped with its neighbour.
    """
    same = next((i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), None)
    if same is None or not typos:
        return same is None and abs(len(a) - len(b)) <= typos
    a, b = a[same:], b[same:]
    rests = [(a[1:], b), (a, b[1:]), (a[1:], b[1:])]
    if a[:2] == b[1::-1]:
        rests.append((a[2:], b[2:]))
    return any(_is_within(*rest, typos - 1) for rest in rests)
