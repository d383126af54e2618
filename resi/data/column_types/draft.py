"""The checks that every column goes through, whether it comes from a file or from a DataFrame."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NoReturn

import numpy as np

from resi.data.cells import shortened
from resi.data.column_types import meanings
from resi.data.column_types.cell_values import (
    CellValue,
    DistinctValues,
    as_setting,
    missing_setting,
    recode_setting,
)
from resi.data.column_types.meanings import MISSING_CODES, NO_ANSWER, Amounts, is_missing_word
from resi.expression.nodes import quote_name
from resi.messages.errors import DataError, quoted
from resi.messages.notes import Note
from resi.messages.private_text import private, quoted_cell
from resi.tables.arrays import Array, Indices, Mask
from resi.tables.levels import level_label
from resi.tables.table import Column, Role, Values

_IDENTIFIER_AS_PREDICTOR = Note(
    "identifier_as_predictor",
    "It looks like an identifier, but is used as a predictor.",
    "If it groups the rows, use it as `cluster`.",
)
_ROUNDED_BY_SPREADSHEET = re.compile(r"\d[.,]\d+E\+\d\d")


@dataclass(frozen=True)
class Advice:
    """The advice in the warnings about one column, in terms of a file and its config."""

    column: str

    def on_code(self, text: str) -> str:
        return (
            f"If so, add {missing_setting(text)}, or for this column alone "
            f"{recode_setting(self.column, {text: None})}."
        )

    def on_mark(self, text: str) -> str:
        return (
            f"Say which it is: {missing_setting(text)} makes it missing, and "
            f"{recode_setting(self.column, {text: text})} a level."
        )

    def on_synonyms(self, same: dict[str, str]) -> str:
        unchanged = {level: level for pair in same.items() for level in pair}
        return (
            f"If so, add {recode_setting(self.column, same)}. To keep them apart and end this "
            f"warning, add {recode_setting(self.column, unchanged)}."
        )

    def on_amounts(self, amounts: Amounts) -> str:
        by_kind = {
            "time": "Turn it into a number with `derive`: as.Date(x) counts days, and "
            "hour(x) + minute(x) / 60 gives the hours of a time of day.",
            "one unit": f"To use the numbers, add `numeric: [{as_setting(self.column)}]`.",
            "several units": "Write the values as plain numbers in one unit, or `recode` them.",
        }
        return f"{by_kind[amounts.kind]} {self.on_category()}"

    def on_number_among_words(self) -> str:
        return f"If it is none, use `missing` or `recode`. {self.on_category()}"

    def on_category(self) -> str:
        return f"If it is a category, write factor({quote_name(self.column)})."

    def on_identifier_case(self) -> str:
        return "If they are the same, spell them alike in the file."


@dataclass
class Draft:
    """Gathers the notes and warnings of one study's column while that column is typed."""

    place: str  # names the column at the start of a message
    name: str
    role: Role
    row_numbers: Indices  # (n,), as messages give them
    advice: Advice
    row_word: str = "row"  # what messages call a row before its number
    notes: list[str] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)
    warned_values: set[str] = field(default_factory=set)

    def check_numbers(self, values: Array) -> None:
        """Warn of numbers that seem to be codes for missing, identifiers or dates."""
        for code in meanings.likely_missing_codes(values):
            self.warn_of_code(values == code, level_label(code), "lies far from the other values")
        if self.role == "any" and meanings.numbers_look_like_identifier(self.name, values):
            self.warnings.append(_IDENTIFIER_AS_PREDICTOR)
        if self.role in ("any", "outcome") and meanings.are_packed_dates(values):
            example = f", such as {np.fmin.reduce(values):.0f}"
            message = (
                f"It seems to hold dates{private(example, '')}, which were used as plain numbers."
            )
            self.warnings.append(
                Note("date_as_number", message, "Turn them into a number of days.")
            )

    def check_synonyms(self, counts: dict[str, int], recoded: Collection[str] = ()) -> None:
        """Warn of two levels that seem to mean the same, unless a `recode` gave both."""
        pairs = meanings.synonyms(counts).items()
        if same := {old: new for old, new in pairs if old not in recoded or new not in recoded}:
            message = meanings.synonyms_message(same)
            self.warnings.append(Note("synonyms", message, self.advice.on_synonyms(same)))

    def warn_of_merge(self, spellings: list[str], kept: str) -> None:
        """Warn that spellings which may be different levels, as AA and Aa are, were made one."""
        message = f"{quoted(spellings)} are each common, but were merged as '{kept}'."
        apart = recode_setting(self.name, {spelling: spelling for spelling in spellings})
        same = recode_setting(self.name, {old: kept for old in spellings if old != kept})
        advice = f"To keep them apart, add {apart}. If they are the same, add {same}."
        self.warnings.append(Note("spellings_merged", message, advice))

    def check_shared_code(self, rows: Mask, text: str) -> None:
        """Warn if several rows have an identifier that looks like a code for missing."""
        if rows.sum() > 1:
            self.warn_of_code(rows, text, "was taken for one person or group")

    def warn_of_value(self, rows: Mask, text: str, note: Note) -> None:
        """Warn of a value, at most once. The message of `note` follows the quoted value."""
        if text not in self.warned_values:
            self.warned_values.add(text)
            message = (
                f"{quoted_cell(shortened(text))} ({rows.sum():,} of {len(rows):,} rows, first in "
                f"{self.row_word} {self.row_numbers[rows.argmax()]}) {note.message}"
            )
            self.warnings.append(replace(note, message=message))

    def warn_of_code(self, rows: Mask, text: str, reason: str) -> None:
        message = f"{reason}, and may be a code for missing."
        self.warn_of_value(rows, text, Note("missing_code", message, self.advice.on_code(text)))

    def refuse(self, problem: str) -> NoReturn:
        raise DataError(f"{self.place}: {problem}")

    def refuse_cell(self, rows: Mask, text: str, problem: str) -> NoReturn:
        row = self.row_numbers[rows.argmax()]
        raise DataError(f"{self.place}, row {row}: {quoted_cell(shortened(text))} {problem}")

    def finish(self, values: Values, declared: tuple[str, ...] = ()) -> Column:
        """Return the typed column, with its name put before each note and warning."""
        return Column(
            values,
            declared_levels=declared,
            notes=tuple(f"Column '{self.name}': {note}" for note in self.notes),
            warnings=tuple(
                replace(warning, message=f"{self.place}: {warning.message}", column=self.name)
                for warning in self.warnings
            ),
            warned_values=frozenset(self.warned_values),
        )


class Occurrences:
    """The distinct values that occur in a study's column, and the checks on them as levels.

    `present` holds the values that are not missing, each under its code in `codes` (n,).
    """

    def __init__(self, draft: Draft, entries: DistinctValues, rows: Indices | slice) -> None:
        self.draft, self.entries = draft, entries
        self.codes = entries.codes[rows]
        self.counts = np.bincount(self.codes, minlength=len(entries.distinct))
        self.present = {
            code: entry
            for code in np.flatnonzero(self.counts).tolist()
            if (entry := entries.distinct[code]).text is not None
        }

    def where(self, test: Callable[[CellValue], object]) -> list[int]:
        """Return the codes of the present values that pass a test."""
        return [code for code, entry in self.present.items() if test(entry)]

    def missing_words(self) -> list[int]:
        """Return the codes of words such as NA, which may be missing or may be levels."""
        return self.where(
            lambda entry: (
                is_missing_word(str(entry.text))
                and not (entry.recoded or entry.label or entry.text in self.entries.order)
            )
        )

    def plain_texts(self) -> list[str]:
        """Return the values that have no label and were not recoded, if they are the majority."""
        codes = self.where(lambda entry: not (entry.label or entry.recoded))
        if len(codes) <= len(self.present) / 2:
            return []
        return [str(self.present[code].text) for code in codes]

    @cached_property
    def amounts(self) -> Amounts | None:
        return meanings.amounts_among(self.plain_texts())

    def check_levels(self, level_count: int) -> None:
        """Warn of levels that seem to be amounts, identifiers, numbers or codes for missing."""
        draft = self.draft
        rows = int(self.counts[list(self.present)].sum())
        if draft.role != "factor" and not self.entries.order and (amounts := self.amounts):
            advice = draft.advice.on_amounts(amounts)
            draft.warnings.append(Note("amounts_as_levels", amounts.message, advice))
        elif draft.role != "outcome" and meanings.levels_look_like_identifier(level_count, rows):
            draft.warnings.append(_IDENTIFIER_AS_PREDICTOR)
        self._check_numbers_among_levels()

    def _check_numbers_among_levels(self) -> None:
        # One warning is enough where most levels are numbers, as they can be in a DataFrame.
        to_name = len(self.where(lambda entry: entry.number is None))
        if to_name and len(self.where(is_bare_number)) > to_name:
            to_name = 1
        for code in self.where(lambda entry: entry.number is not None and not entry.recoded):
            number, label = self.present[code].number or 0.0, self.present[code].label
            is_usual_code = number in MISSING_CODES
            if label:
                if is_usual_code and NO_ANSWER.search(label):
                    self.warn_of_code(code, f"is labelled '{label}'")
            elif is_usual_code and abs(number) > 90:
                self.warn_of_code(code, "is kept as a level")
            elif self.draft.role != "factor" and to_name:
                to_name -= 1
                message = "is a number among words, and is kept as a level."
                advice = self.draft.advice.on_number_among_words()
                self.warn(code, Note("number_among_words", message, advice))

    def check_identifiers(self, labels: Mapping[int, str]) -> None:
        """Warn of identifiers that may split one person or join several. `labels` is by code."""
        draft, levels = self.draft, set(labels.values())
        if len({level.casefold() for level in levels}) < len(levels):
            message = "Some identifiers differ only in case, and were kept apart."
            advice = draft.advice.on_identifier_case()
            draft.warnings.append(Note("identifier_spelling", message, advice))
        if any(map(_ROUNDED_BY_SPREADSHEET.fullmatch, levels)):
            message = (
                "Some identifiers are written like 1.23E+11: a spreadsheet has rounded them, so "
                "different ones may have become the same."
            )
            draft.warnings.append(Note("identifier_spelling", message, "Export them as text."))
        numbers = np.array([entry.number for entry in self.present.values()], float)
        if np.isnan(numbers).mean() > 0.5:
            suspects = {code for code in MISSING_CODES.tolist() if code < 0 or code > 90}
        else:
            suspects = set(meanings.likely_missing_codes(numbers))
        for code, entry in self.present.items():
            is_no_answer = entry.number is None and NO_ANSWER.fullmatch(str(entry.text))
            if (entry.number in suspects or is_no_answer) and not entry.recoded:
                draft.check_shared_code(self.codes == code, labels[code])

    def warn(self, code: int, note: Note) -> None:
        self.draft.warn_of_value(self.codes == code, str(self.present[code].text), note)

    def warn_of_code(self, code: int, reason: str) -> None:
        self.draft.warn_of_code(self.codes == code, str(self.present[code].text), reason)

    def warn_of_mark(self, code: int, decision: str = "is kept as a level.") -> None:
        advice = self.draft.advice.on_mark(str(self.present[code].text))
        self.warn(code, Note("missing_mark", decision, advice))


def is_bare_number(entry: CellValue) -> bool:
    """Whether a value is a number that has no label and was not recoded."""
    return entry.number is not None and not entry.label and not entry.recoded
