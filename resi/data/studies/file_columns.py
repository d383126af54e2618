"""A file with its config applied: columns found by name, and read once for all its studies."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyarrow.compute as pc

from resi.data.cells import (
    Cells,
    CellTable,
    NameIndex,
    about_place,
    suggest_column,
    tidy_text,
    weights_note,
)
from resi.data.column_types.distinct_values import CellRules, DistinctValues, read_distinct_values
from resi.data.column_types.draft import Advice, Draft
from resi.data.column_types.meanings import is_placeholder
from resi.data.column_types.numeric_or_factor import AS_LEVELS, MixedColumn, numeric_column
from resi.data.column_types.plain_columns import (
    PlainNumbers,
    in_rows,
    plain_identifiers,
    plain_numbers,
)
from resi.data.number_text import is_word, marks_proven, read_number
from resi.data.study_spec import StudySpec
from resi.expression.nodes import Chain, Constant, Name, walk
from resi.expression.parser import parse
from resi.messages.errors import DataError, quoted, suggest
from resi.messages.notes import Note
from resi.messages.private_text import quoted_cells
from resi.tables.arrays import Indices
from resi.tables.table import Column, Factor, Role

_SAMPLED_ROWS = 200
_SAMPLED_COLUMNS = 200


def _marks_named(condition: str | None) -> Iterator[tuple[str, str]]:
    """Yield each column that a filter compares with a word such as "missing", with that word.

    The comparison shows that the word is a level of the column, and not an empty cell.
    """
    if not condition:
        return
    for node in walk(parse(condition)):
        if isinstance(node, Chain) and isinstance(column := node.operands[0], Name):
            texts = (part.value for part in walk(node.operands[1]) if isinstance(part, Constant))
            words = (text for text in texts if isinstance(text, str) and text[-1:].isalpha())
            yield from ((column.name, word) for word in words if is_placeholder(word, ()))


class FileColumns:
    """The columns of one file, renamed and recoded as its spec says, and typed when asked for."""

    def __init__(self, table: CellTable, spec: StudySpec) -> None:
        self.table, self.spec = table, spec
        self.notes = list(table.notes)
        self._original = NameIndex(table.names, table.aliases)
        self._not_renamed: list[str] = []
        self.index = NameIndex(self._renamed(), table.aliases)
        self.warnings = [self._placed(self._with_new_name(note)) for note in table.warnings]
        self._recodes = {
            position: values
            for name, values in spec.recode.items()
            for position in self._set_for(name, "recode")
        }
        for name, mark in _marks_named(spec.filter):
            for position in self.index.find(name):
                self._recodes[position] = {mark: mark, **self._recodes.get(position, {})}
        self._numeric = {p for name in spec.numeric for p in self._set_for(name, "numeric")}
        self._cells: dict[int, Cells] = {}
        self._plain: dict[int, PlainNumbers | None] = {}
        self._identifiers: dict[int, Factor | None] = {}
        self._entries: dict[int, DistinctValues] = {}

    def column(self, name: str, role: Role, rows: Indices | None) -> Column:
        """Return a typed column in the given rows (None for all), with the warnings about them."""
        column = self._typed(name, role, rows)
        warnings = [*self._row_warnings(rows), *self._encoding_warnings(name, role, column)]
        return replace(column, warnings=(*warnings, *column.warnings)) if warnings else column

    def _typed(self, name: str, role: Role, rows: Indices | None) -> Column:
        position = self.position(name)
        chosen = slice(None) if rows is None else rows
        place = f"{self.spec.path}, column '{name}'"
        draft = Draft(place, name, role, self.table.row_numbers[chosen], Advice(name))
        if (spelling := self.index.names[position]) != name:
            draft.notes.append(f"The file spells it '{spelling}'.")
        cells, rules = self.cells(position), self._rules(position)
        if role == "identifier":
            if position not in self._identifiers:
                self._identifiers[position] = plain_identifiers(cells, rules)
            if identifiers := self._identifiers[position]:
                return draft.finish(in_rows(identifiers, rows))
        # Where the text is the level, 007 is not 7, and a long identifier keeps all its digits.
        if role != "identifier" and not (role in AS_LEVELS and _loses_digits(cells)):
            if position not in self._plain:
                self._plain[position] = plain_numbers(cells, rules)
            if plain := self._plain[position]:
                draft.notes += plain.notes
                return numeric_column(draft, plain.values[chosen])
        as_codes = position in self._numeric
        if position not in self._entries:
            readable = replace(cells, levels=()) if as_codes else cells
            self._entries[position] = read_distinct_values(readable, rules, as_codes)
        mixed = MixedColumn(draft, self._entries[position], chosen)
        mixed.settle_missing_words(self.table.na_is_text, lambda: self._has_na_among_numbers)
        column = mixed.column(as_codes)
        if not isinstance(factor := column.values, Factor) or not (cells.ordered or cells.zone):
            return column
        # A `recode` may have made levels that have no place in the file's order.
        is_ordered = cells.ordered and bool(column.declared_levels)
        return replace(column, values=replace(factor, ordered=is_ordered, zone=cells.zone))

    def position(self, name: str) -> int:
        """Return the position of a column. If none or several fit, the error suggests a mend."""
        positions = self.index.find(name)
        if len(positions) == 1:
            return positions[0]
        names = self.index.names
        if positions:
            raise DataError(
                f"{self.spec.path}: {len(positions)} columns are named "
                f"{quoted(dict.fromkeys(names[position] for position in positions))}, so '{name}' "
                "is ambiguous. Give each its own name in the file."
            )
        hints = [suggest_column(name, names), *self._not_renamed]
        if old := self._original.find(name):
            hints = [f"`rename` calls it '{names[old[0]]}'."]
        elif row := self._row_with_name(name):
            hints = [f"Row {row} holds that name. If it is the header, add `header_row: {row}`."]
        elif len(names) == 1 and self.table.separator:
            hints.append("The file was read as a single column: set `separator`.")
        elif self.table.other_sheets:
            hints.append(f"If it is in {quoted(self.table.other_sheets)}, set `sheet`.")
        elif self.table.first_rows and not self.spec.columns and _look_like_values(names):
            hints.append("If the file has no header, list the names under `columns`.")
        raise DataError(f"{self.spec.path} has no column '{name}'. {' '.join(hints)}")

    def cells(self, position: int) -> Cells:
        if position not in self._cells:
            with about_place(f"{self.spec.path}, column '{self.index.names[position]}'"):
                self._cells[position] = self.table.cells(position)
        return self._cells[position]

    def _placed(self, note: Note) -> Note:
        return replace(note, message=f"{self.spec.path}: {note.message}")

    def _with_new_name(self, note: Note) -> Note:
        positions = self._original.find(note.column) if note.flag == "weight_by" else []
        return weights_note(self.index.names[positions[0]]) if positions else note

    def _row_warnings(self, rows: Indices | None) -> list[Note]:
        """Return the warnings about rows that concern a study made of these rows."""
        notes = []
        for note, numbers in self.table.row_warnings:
            concerned = rows is None or np.isin(self.table.row_numbers[rows], numbers)
            if rows is None or (np.any(concerned) and not np.all(concerned)):
                notes.append(self._placed(note))
        return notes

    def _encoding_warnings(self, name: str, role: Role, column: Column) -> list[Note]:
        page, values = self.table.doubtful_encoding, column.values
        if not page or role == "identifier" or not isinstance(values, Factor):
            return []
        if not (unsure := [level for level in values.levels if not level.isascii()]):
            return []
        message = (
            f"{self.spec.path}, column '{name}': The file does not say how its letters are "
            f"encoded. As {page} they give {quoted_cells(unsure[:3])}, which may be garbled."
        )
        advice = (
            f"If they are right, add `encoding: {page}`. If not, try cp1250 (Central European), "
            "cp1251 (Cyrillic), gbk or big5 (Chinese), or save the file as UTF-8."
        )
        return [Note("encoding", message, advice, name)]

    def _row_with_name(self, name: str) -> int | None:
        """Return the number of a row that seems to be the real header, since it holds this name."""
        for number, row in enumerate(self.table.first_rows, 1):
            texts = [text for text in map(tidy_text, row) if text]
            if len(texts) > 1 and NameIndex(texts).find(name) and all(map(is_word, texts[:20])):
                is_header = any(name.casefold() in header.casefold() for header in self.table.names)
                return None if is_header or self.spec.columns else number
        return None

    def _renamed(self) -> list[str]:
        names = list(self.table.names)
        for old, new in self.spec.rename.items():
            positions = self._original.find(old)
            for position in positions:
                names[position] = tidy_text(new)
            # One entry may serve many files, of which only some have the old name.
            if not positions:
                self._not_renamed.append(f"`rename` names '{old}', which the file lacks.")
        self.notes += self._not_renamed
        return names

    def _set_for(self, name: str, key: str) -> list[int]:
        """Return the positions of the columns that a setting names, by their new or old name."""
        positions = self.index.find(name) or self._original.find(name)
        if not positions:
            self.warnings.append(
                Note(
                    "unused_setting",
                    f"{self.spec.path}: `{key}` names the column '{name}', which the file lacks.",
                    suggest(name, self.index.names),
                )
            )
        return positions

    def _rules(self, position: int) -> CellRules:
        return CellRules(
            self.index.names[position],
            self.spec.missing,
            self._recodes.get(position, {}),
            self.spec.decimal,
            self.table.separator,
            lambda: self._marks,
        )

    @cached_property
    def _numeric_samples(self) -> list[tuple[Cells, set[str]]]:
        """The columns that have no words in their first rows, each with its text in those rows."""
        samples = []
        for position in range(min(len(self.table.names), _SAMPLED_COLUMNS)):
            try:
                cells = self.cells(position)
            except DataError:
                continue
            if cells.text is not None:
                texts = {tidy_text(t) for t in cells.text[:_SAMPLED_ROWS].to_pylist() if t}
                if not any(map(is_word, texts)):
                    samples.append((cells, texts))
        return samples

    @cached_property
    def _marks(self) -> set[str]:
        samples = self._numeric_samples
        return {mark for _, texts in samples for mark in marks_proven(map(read_number, texts))}

    @cached_property
    def _has_na_among_numbers(self) -> bool:
        return any(pc.any(pc.equal(cells.text, "NA")).as_py() for cells, _ in self._numeric_samples)


def _look_like_values(names: list[str]) -> bool:
    return 3 * sum(not is_word(name) for name in names) >= len(names)


def _loses_digits(cells: Cells) -> bool:
    """Whether a column has whole numbers with leading zeros, or too long for a float."""
    if cells.text is None:
        return False
    return bool(pc.any(pc.match_substring_regex(cells.text, r"^(0\d+|\d{16,})$")).as_py())
