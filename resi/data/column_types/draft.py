"""A column in the making, which gathers its notes and warnings."""

from dataclasses import dataclass, field, replace
from typing import NoReturn

import numpy as np

from resi.data.cells import shortened
from resi.data.column_types import identifiers, meanings
from resi.data.column_types.distinct_values import as_setting, recode_setting
from resi.messages.errors import DataError
from resi.messages.notes import Note
from resi.tables.arrays import Array, Indices, Mask
from resi.tables.levels import level_label
from resi.tables.table import Column, Role, Values

AS_LEVELS = ("factor", "key")

INFINITE = "is infinite. Correct it, or list it under `missing`."
IDENTIFIER = Note(
    "identifier_as_predictor",
    "It looks like an identifier, but is used as a predictor.",
    "If it groups the rows, use it as `cluster`.",
)


@dataclass
class Draft:
    """One column of one study in the making. Masks are over the study's rows."""

    file: str
    name: str
    role: Role
    row_numbers: Indices
    notes: list[str] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)

    def as_numbers(self, values: Array) -> Column:
        if np.isnan(values[0]) and np.isnan(values).all() and self.role != "key":
            self.refuse(
                "It has no values in this study. If it holds a spreadsheet's formulas, open the "
                "file and save it again; else leave it out of the model."
            )
        if (infinite := np.isinf(values)).any():
            self.refuse_cell(infinite, str(values[infinite][0]), INFINITE)
        for code in meanings.likely_missing_codes(values):
            self.warn_of_code(values == code, level_label(code), "lies far from the other values")
        if self.role == "any" and identifiers.numbers_look_like_identifier(self.name, values):
            self.warnings.append(IDENTIFIER)
        if self.role in ("any", "outcome") and meanings.are_packed_dates(values):
            self.warnings.append(
                Note(
                    "date_as_number",
                    f"It seems to hold dates, such as {np.fmin.reduce(values):.0f}, which were "
                    "used as plain numbers.",
                    "Turn them into a number of days.",
                )
            )
        return self.finish(values)

    def warn_of_cell(self, where: Mask, text: str, note: Note) -> None:
        """The message of `note` goes on from the cell. A value is warned of only once."""
        cell = f"'{shortened(text)}' ("
        if not any(warning.message.startswith(cell) for warning in self.warnings):
            message = (
                f"{cell}{where.sum():,} of {len(where):,} rows, first in row "
                f"{self.row_numbers[where.argmax()]}) {note.message}"
            )
            self.warnings.append(replace(note, message=message))

    def warn_of_code(self, where: Mask, text: str, reason: str) -> None:
        advice = (
            f"If so, add `missing: [{as_setting(text)}]`, or for this column alone "
            f"{recode_setting(self.name, {text: None})}."
        )
        note = Note("missing_code", f"{reason}, and may be a code for missing.", advice)
        self.warn_of_cell(where, text, note)

    def refuse(self, problem: str) -> NoReturn:
        raise DataError(f"{self._place}: {problem}")

    def refuse_cell(self, where: Mask, text: str, problem: str) -> NoReturn:
        row = self.row_numbers[where.argmax()]
        raise DataError(f"{self._place}, row {row}: '{shortened(text)}' {problem}")

    def finish(self, values: Values, declared: tuple[str, ...] = ()) -> Column:
        return Column(
            values,
            declared_levels=declared,
            notes=tuple(f"Column '{self.name}': {note}" for note in self.notes),
            warnings=tuple(
                replace(warning, message=f"{self._place}: {warning.message}", column=self.name)
                for warning in self.warnings
            ),
        )

    @property
    def _place(self) -> str:
        return f"{self.file}, column '{self.name}'"
