"""The facts about studies, read across the collection as the cells of a column would be."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from resi.data.cells import tidy_text
from resi.data.column_types.meanings import (
    CERTAIN_MISSING_MARKS,
    NO_ANSWER,
    amounts_among,
    is_missing_word,
    likely_missing_codes,
    synonyms,
    synonyms_message,
)
from resi.messages.errors import quoted
from resi.messages.notes import Note
from resi.tables.levels import level_key, level_label

Facts = dict[str, str | float]
_SPANS_TO_A_CODE = 20
_NOT_REPORTED = ("nr", "n.r.", "n/r", "not reported", "-", "--", "–", "—", "?")


def read_about(
    studies: Mapping[str, Mapping[str, Any]], as_text: Collection[str] = ()
) -> tuple[dict[str, Facts], list[Note]]:
    """Return each study's facts without the missing ones, and warnings about odd values.

    The facts that `as_text` names are labels, and are kept as they are written.
    """
    facts: dict[str, Facts] = {study: {} for study in studies}
    names: dict[str, str] = {}
    columns: dict[str, dict[str, Any]] = {}
    for study, about in studies.items():
        for name, value in about.items():
            column = columns.setdefault(names.setdefault(level_key(name), name), {})
            if value is not None and value == value:
                column[study] = tidy_text(value) if isinstance(value, str) else value
    warnings: list[Note] = []
    for name, column in columns.items():
        values, doubtful = (dict(column), {}) if name in as_text else _read(column)
        for study, value in values.items():
            facts[study][name] = value
        for (value, problem), holders in doubtful.items():
            message = (
                f"The '{name}' of {quoted(holders)} is '{value}', which {problem}. "
                "It counts as missing."
            )
            advice = "Leave it empty if that is right; if not, correct it."
            warnings.append(Note("about_value", message, advice, name))
        if name not in as_text:
            warnings += _odd_levels(name, Counter(v for v in values.values() if isinstance(v, str)))
    return facts, warnings


def _odd_levels(name: str, counts: dict[str, int]) -> Iterator[Note]:
    """Warn if the values of a fact seem to be synonyms, or amounts written as text."""
    if same := synonyms(counts):
        message = f"The studies' '{name}': {synonyms_message(same)}"
        yield Note("about_value", message, "If so, spell them alike.", name)
    if amounts := amounts_among(counts):
        message = f"The studies' '{name}': {amounts.message}"
        yield Note("about_value", message, "For a slope, write plain numbers in one unit.", name)


def _is_number(value: Any) -> bool:
    return (
        isinstance(value, int | float) and not isinstance(value, bool) and bool(np.isfinite(value))
    )


def _read(column: dict[str, Any]) -> tuple[Facts, dict[tuple[str, str], list[str]]]:
    """Read one fact across the studies, as numbers or as labels.

    The results are the values by study, and the studies under each doubtful value and its problem.
    """
    numbers = {study: float(value) for study, value in column.items() if _is_number(value)}
    texts = {study: str(value) for study, value in column.items() if study not in numbers}
    # Among US and EU, NA is North America.
    abbreviated = not numbers and all(t.isupper() and len(t) < 6 for t in texts.values())
    words = {
        study: text
        for study, text in texts.items()
        if text not in CERTAIN_MISSING_MARKS
        if (abbreviated and text.isalpha())
        or not (is_missing_word(text) or level_key(text) in _NOT_REPORTED)
    }
    doubtful: dict[tuple[str, str], list[str]] = {}
    if len(numbers) <= sum(not NO_ANSWER.search(word) for word in words.values()):
        labels = {
            study: words.get(study) or level_label(value)
            for study, value in column.items()
            if study in words or study in numbers
        }
        # The commonest spelling comes last, so it is the one that stays.
        spellings = {
            level_key(text): text for text, _ in Counter(labels.values()).most_common()[::-1]
        }
        return {study: spellings[level_key(text)] for study, text in labels.items()}, doubtful
    codes = likely_missing_codes(np.array(list(numbers.values())))
    others = [number for number in numbers.values() if number and number not in codes]
    if len(others) > 2 and 0 < np.ptp(others) < min(others) / _SPANS_TO_A_CODE:
        codes = [*codes, 0.0]  # Among years, for example, 0 is a code too.
    for study, word in words.items():
        doubtful.setdefault((word, "is not a number, as the others are"), []).append(study)
    for study in (study for study, number in numbers.items() if number in codes):
        problem = (level_label(numbers[study]), "looks like a code for missing")
        doubtful.setdefault(problem, []).append(study)
    return {study: number for study, number in numbers.items() if number not in codes}, doubtful
