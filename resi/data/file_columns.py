"""A file's columns, found by name and typed as numbers, a factor or identifiers.

The study's config is applied on the way, and a column that holds an unclear mix is refused.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NoReturn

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
from resi.data.column_types import meanings
from resi.data.column_types.cell_values import (
    CellRules,
    CellValue,
    DistinctValues,
    PlainNumbers,
    in_rows,
    plain_identifiers,
    plain_numbers,
    read_distinct_values,
)
from resi.data.column_types.draft import Advice, Draft, Occurrences, is_bare_number
from resi.data.column_types.meanings import (
    NO_ANSWER,
    is_formula,
    is_infinity,
    is_missing_word,
    is_placeholder,
    is_word,
    marks_proven,
    natural_order,
    read_number,
)
from resi.data.steps.views import View
from resi.data.study_spec import StudySpec
from resi.expression.nodes import Chain, Constant, Name, walk
from resi.expression.parser import parse
from resi.messages.errors import DataError, quoted, suggest
from resi.messages.notes import Note
from resi.messages.private_text import quoted_cells
from resi.tables import limits
from resi.tables.arrays import Array, Indices
from resi.tables.levels import is_long_number, key_across, level_key, level_label, sort_levels
from resi.tables.table import Column, Factor, Role

_SAMPLED_ROWS = 200
_SAMPLED_COLUMNS = 200
_AS_LEVELS = ("factor", "key")  # the roles in which a column's text is its level
_INFINITE = "is infinite. Correct it, or list it under `missing`."
_NOT_AVAILABLE = ("n/a", "n.a.", "n.a")
_UNCALCULATED = (
    "is a formula that was never calculated. Open the file in a spreadsheet program, recalculate "
    "it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice) and save it."
)
_NOT_RECODED = "is not among the values of its `recode`. Add it there, or list it under `missing`."
_ZERO_PADDED = re.compile(r"0\d+")
_PLAIN_NUMBER = re.compile(r"[-+−\d.,eE]+")
_WHOLE_AS_FLOAT = re.compile(r"^(\d+)[.,]0$")
_MOST_MERGES_NOTED = 20
_MOST_LEVELS_COMPARED = 60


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


class FileColumns(View):
    """The columns of one file, renamed and recoded as its spec says, and typed when asked for."""

    def __init__(self, table: CellTable, spec: StudySpec) -> None:
        self.table, self.spec = table, spec
        self.notes = list(table.notes)
        self._original = NameIndex(table.names, table.aliases)
        self._not_renamed: list[str] = []
        self.names, self.rows = self._renamed(), len(table.row_numbers)
        self.index = NameIndex(self.names, table.aliases)
        self._warnings = [self._placed(self._with_new_name(note)) for note in table.warnings]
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

    def read(self, name: str, role: Role, rows: Indices | None = None) -> Column:
        """Return a typed column in these rows, with the warnings about them and about the file."""
        column = self._typed(name, role, rows)
        of_encoding = self._encoding_warnings(name, role, column)
        warnings = [*self._warnings, *self._row_warnings(rows), *of_encoding]
        return replace(column, warnings=(*warnings, *column.warnings)) if warnings else column

    def spelling_of(self, name: str) -> str:
        return self.names[self.position(name)]

    def place(self, row: int) -> str:
        return f"row {self.table.row_numbers[row]} of {self.spec.path}"

    def _typed(self, name: str, role: Role, rows: Indices | None) -> Column:
        position = self.position(name)
        chosen = slice(None) if rows is None else rows
        place = f"{self.spec.path}, column '{name}'"
        draft = Draft(place, name, role, self.table.row_numbers[chosen], Advice(name))
        if (spelling := self.names[position]) != name:
            draft.notes.append(f"The file spells it '{spelling}'.")
        cells, rules = self.cells(position), self._rules(position)
        if role == "identifier":
            if position not in self._identifiers:
                self._identifiers[position] = plain_identifiers(cells, rules)
            if identifiers := self._identifiers[position]:
                return draft.finish(in_rows(identifiers, rows))
        # Where the text is the level, 007 is not 7, and a long identifier keeps all its digits.
        if role != "identifier" and not (role in _AS_LEVELS and _loses_digits(cells)):
            if position not in self._plain:
                self._plain[position] = plain_numbers(cells, rules)
            if plain := self._plain[position]:
                draft.notes += plain.notes
                return _numeric_column(draft, plain.values[chosen])
        as_codes = position in self._numeric
        if position not in self._entries:
            readable = replace(cells, levels=()) if as_codes else cells
            self._entries[position] = read_distinct_values(readable, rules, as_codes)
        mixed = _MixedColumn(draft, self._entries[position], chosen)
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
        names = self.names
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
            with about_place(f"{self.spec.path}, column '{self.names[position]}'"):
                self._cells[position] = self.table.cells(position)
        return self._cells[position]

    def _placed(self, note: Note) -> Note:
        return replace(note, message=f"{self.spec.path}: {note.message}")

    def _with_new_name(self, note: Note) -> Note:
        positions = self._original.find(note.column) if note.flag == "weight_by" else []
        return weights_note(self.names[positions[0]]) if positions else note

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
            message = f"{self.spec.path}: `{key}` names the column '{name}', which the file lacks."
            self._warnings.append(Note("unused_setting", message, suggest(name, self.names)))
        return positions

    def _rules(self, position: int) -> CellRules:
        return CellRules(
            self.names[position],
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


def _numeric_column(draft: Draft, values: Array) -> Column:
    """Return a file's numbers as a checked column. An empty or infinite column is refused."""
    if np.isnan(values[0]) and np.isnan(values).all() and draft.role != "key":
        draft.refuse(
            "It has no values in this study. If it holds a spreadsheet's formulas, open the "
            "file and save it again; else leave it out of the model."
        )
    if (infinite := np.isinf(values)).any():
        draft.refuse_cell(infinite, str(values[infinite][0]), _INFINITE)
    draft.check_numbers(values)
    return draft.finish(values)


class _MixedColumn(Occurrences):
    """A study's column whose cells are not all plain numbers, so that its type must be decided."""

    def settle_missing_words(
        self, na_is_text: bool | None, na_is_usual: Callable[[], bool]
    ) -> None:
        """Decide whether words such as NA are missing or are levels: NA may be North America.

        `na_is_text` is what the file itself says of NA, if anything. `na_is_usual` tells whether
        the file's numeric columns use NA too.
        """
        self._settle_placeholders()
        marks = self.missing_words()
        others = [entry for code, entry in self.present.items() if code not in marks]
        texts = [str(entry.text) for entry in others]
        for code in marks:
            text = str(self.present[code].text)
            if text == "NA" and na_is_text:
                continue
            if (
                (text == "NA" and na_is_text is False)
                or text.lower() in _NOT_AVAILABLE
                or all(entry.number is not None or entry.recoded for entry in others)
                or all(other.upper() in ("TRUE", "FALSE") for other in texts)
            ):
                self.draft.notes.append(f"'{text}' counted as missing.")
                del self.present[code]
                continue
            among_abbreviations = all(other.isupper() and 1 < len(other) < 6 for other in texts)
            if text == "NA" and not among_abbreviations and na_is_usual():
                self.warn_of_mark(code, "counted as missing, as in numeric columns.")
                del self.present[code]
            else:
                self.warn_of_mark(code)

    def _settle_placeholders(self) -> None:
        """Make marks such as - missing among words. Among numbers, - may be 0 and is refused."""
        texts = [str(entry.text) for entry in self.present.values()]
        marks = self.where(
            lambda entry: (
                is_placeholder(text := str(entry.text), texts)
                and not (entry.recoded or entry.label)
                and not (text[-1].isalpha() and text in self.entries.order)
            )
        )
        if not marks:
            return
        words = self.where(
            lambda e: e.number is None and not e.problem and not is_missing_word(str(e.text))
        )
        if set(words) - set(marks) or self.draft.role in ("factor", "identifier"):
            for code in marks:
                self.warn_of_mark(code, "counted as missing.")
                del self.present[code]

    def column(self, as_codes: bool) -> Column:
        """Return the typed column. `as_codes` sets value labels aside and insists on numbers."""
        draft, present = self.draft, self.present
        draft.notes += self.entries.notes
        if formulas := self.where(lambda entry: is_formula(str(entry.text)) and not entry.recoded):
            self._refuse(formulas, _UNCALCULATED)
        if present and draft.role == "identifier":
            return self._as_identifiers()
        if draft.role in _AS_LEVELS and self.entries.may_be_lists and not as_codes:
            for code in self.where(lambda entry: "," in str(entry.text)):
                present[code] = present[code]._replace(number=None)
        if not as_codes and self._is_labelled():
            draft.notes.append("Its value labels are its levels. For the codes, set `numeric`.")
        elif self._is_numeric(as_codes):
            draft.warnings += self.entries.warnings
            self._check_labelled_numbers(as_codes)
            numbers = np.full(len(self.counts), np.nan)
            numbers[list(present)] = [entry.number for entry in present.values()]
            return _numeric_column(draft, numbers[self.codes])
        if draft.role != "key":
            if draft.role != "factor":
                self._require_no_amounts()
            level_count = len({level_key(_level_of(entry)) for entry in present.values()})
            if level_count > limits.LEVELS:
                draft.refuse(
                    f"It has {level_count:,} levels, and the limit is {limits.LEVELS}. If it "
                    "identifies participants or sites, use it as `cluster`, not as a predictor."
                )
            self.check_levels(level_count)
        return self._as_factor()

    def _as_identifiers(self) -> Column:
        """Return the identifiers as written: 007 is not 7, 1.10 is not 1.1, and case counts."""
        labels = {
            code: _WHOLE_AS_FLOAT.sub(r"\1", str(entry.text))
            for code, entry in self.present.items()
        }
        self.check_identifiers(labels)
        levels = sort_levels(set(labels.values()))
        return self.draft.finish(self._factor(labels, levels))

    def _as_factor(self) -> Column:
        """Return the column as a factor, with spellings merged and the order of the levels settled.

        The order that the file declares counts only if it has every level that occurs.
        """
        draft, present = self.draft, self.present
        order, key_of = self.entries.order, key_across([self.entries.kept_apart])
        labels = {code: _level_of(entry) for code, entry in present.items()}
        spellings: dict[str, Counter[str]] = defaultdict(Counter)
        for code, label in labels.items():
            spellings[key_of(label)][label] += int(self.counts[code])
        declared: dict[str, str] = {}
        for level in order:
            declared.setdefault(key_of(level), level)
        chosen = {
            key: declared.get(key) or min(uses, key=lambda label: (-uses[label], label))
            for key, uses in spellings.items()
        }
        if chosen.keys() <= {"true", "false"} and not declared:
            chosen = {key: key.upper() for key in chosen}
        merges = [
            f"{quoted(sorted(uses))} were merged as '{chosen[key]}'."
            for key, uses in spellings.items()
            if len(uses) > 1
        ]
        draft.notes += merges[:_MOST_MERGES_NOTED]
        recoded_labels = {labels[code] for code, entry in present.items() if entry.recoded}
        for key, uses in spellings.items():
            if len(uses) > 1 and recoded_labels.isdisjoint(uses) and meanings.may_differ(uses):
                draft.warn_of_merge(sorted(uses), chosen[key])
                break
        if declared.keys() >= chosen.keys():
            levels = [level for key, level in declared.items() if key in chosen]
        else:
            alphabetical = sort_levels(chosen.values())
            levels = natural_order(alphabetical, draft.role == "outcome")
            declared = {}
            if levels != alphabetical:
                # This order counts as declared, so that the whole collection follows it.
                declared = {key_of(level): level for level in levels}
                draft.notes.append(f"'{levels[0]}' is its first level, because of its meaning.")
        merged = {code: chosen[key_of(label)] for code, label in labels.items()}
        factor = replace(self._factor(merged, levels), numbers=_codes_of(present, merged, order))
        if len(levels) <= _MOST_LEVELS_COMPARED and not any(
            entry.label for entry in present.values()
        ):
            sizes = {level: spellings[key_of(level)].total() for level in levels}
            recoded = {merged[code] for code, entry in present.items() if entry.recoded}
            draft.check_synonyms(sizes, recoded)
        return draft.finish(factor, tuple(declared.values()))

    def _factor(self, labels: dict[int, str], levels: list[str]) -> Factor:
        """Return the column as a factor with these levels, given the level of each code."""
        position = {level: index for index, level in enumerate(levels)}
        new_codes = np.full(self.codes.max() + 1, -1)
        new_codes[list(labels)] = [position[label] for label in labels.values()]
        return Factor(self.draft.name, new_codes[self.codes], tuple(levels))

    def _is_labelled(self) -> bool:
        """Whether all of the study's values have value labels, and most of the file's do."""
        if not self.where(lambda entry: entry.label) or self.where(is_bare_number):
            return False
        in_file = self.entries.distinct
        return sum(map(is_bare_number, in_file)) < sum(bool(entry.label) for entry in in_file)

    def _is_numeric(self, as_codes: bool) -> bool:
        """Whether the column holds numbers rather than levels. An unclear mix is refused."""
        unclear = self.where(lambda entry: entry.problem)
        words = self.where(lambda entry: entry.number is None and not entry.problem)
        if self.draft.role in _AS_LEVELS:
            return not (unclear or words or self.where(_needs_its_digits))
        if not words:
            if unclear:
                self._refuse(unclear, None)
            return True
        numeric = self.where(lambda entry: entry.number is not None or entry.problem)
        left_over = [code for code in numeric if not self.present[code].recoded]
        if left_over and any(self.present[code].recoded for code in words):
            self._refuse(left_over, _NOT_RECODED)
        is_text = (
            len(words) > len(numeric) and self.counts[words].sum() > self.counts[numeric].sum()
        )
        is_declared = all(e.recoded or e.text in self.entries.order for e in self.present.values())
        if as_codes or not (is_text or is_declared):
            if infinite := self.where(lambda entry: is_infinity(str(entry.text))):
                self._refuse(infinite, _INFINITE)
            advice = self.draft.advice.on_category()
            amounts = meanings.amounts_among([str(entry.text) for entry in self.present.values()])
            word_texts = {self.present[code].text for code in words}
            if (
                amounts
                and amounts.kind == "one unit"
                and not as_codes
                and word_texts <= set(amounts.texts)
            ):
                advice = self.draft.advice.on_amounts(amounts)
            more = f" It has {len(words):,} different such values." if len(words) > 1 else ""
            self._refuse(
                words,
                f"is not a number, in a column of numbers.{more} If it means missing, list it "
                "under `missing`; otherwise correct it, `recode` it, or list its row under "
                f"`skip_rows`. {advice}",
            )
        return False

    def _check_labelled_numbers(self, as_codes: bool) -> None:
        labelled, bare = self.where(lambda entry: entry.label), self.where(is_bare_number)
        for code in labelled:
            if NO_ANSWER.search(label := str(self.present[code].label)):
                self.warn_of_code(code, f"is labelled '{label}'")
        if as_codes or not labelled:
            return
        self.draft.notes.append("Only some of its values have labels, so it is read as numbers.")
        if 0 < len(bare) < len(labelled):
            note = Note(
                "unlabelled_value",
                "has no value label, so the column is read as numbers.",
                "If it is a category, put the value under `missing` or `recode`; if not, the "
                "column under `numeric`.",
            )
            self.warn(bare[0], note)

    def _require_no_amounts(self) -> None:
        """Refuse dates, and times or numbers with a unit that are too many to be categories."""
        dates = [text for text in self.plain_texts() if meanings.DATE_OR_TIME.fullmatch(text)]
        if len(dates) > len(self.present) / 2 and not self.entries.order:
            self._refuse_amounts(meanings.Amounts(dates, "time", are_many=True))
        amounts = self.amounts
        if amounts and amounts.are_many and not (amounts.kind == "time" and self.entries.order):
            self._refuse_amounts(amounts)

    def _refuse_amounts(self, amounts: meanings.Amounts) -> NoReturn:
        texts = set(amounts.texts)
        what = (
            "is a date or time." if amounts.kind == "time" else "is stored as text or as a level."
        )
        codes = self.where(lambda entry: entry.text in texts)
        words = [code for code in codes if self.present[code].number is None]
        self._refuse(words or codes, f"{what} {self.draft.advice.on_amounts(amounts)}")

    def _refuse(self, codes: list[int], problem: str | None) -> NoReturn:
        """Refuse the first cell with one of these codes, for `problem` or the cell's problem."""
        where = np.isin(self.codes, codes)
        entry = self.present[int(self.codes[where.argmax()])]
        self.draft.refuse_cell(where, str(entry.text), problem or str(entry.problem))


def _needs_its_digits(entry: CellValue) -> bool:
    """Whether a cell is a number that a float would not keep, such as 007 or a long identifier."""
    return bool(_ZERO_PADDED.fullmatch(text := str(entry.text))) or is_long_number(text)


def _level_of(entry: CellValue) -> str:
    """Return the level that a cell stands for: its label, its plain number or its text."""
    text = str(entry.text)
    if entry.label or entry.number is None or _needs_its_digits(entry):
        return entry.label or text
    return level_label(entry.number) if _PLAIN_NUMBER.fullmatch(text) else text


def _codes_of(
    present: dict[int, CellValue], levels: dict[int, str], declared: dict[str, float | None]
) -> dict[str, float]:
    """Return the numeric code of each value label, unused ones too, if every level has a code.

    Long identifiers have their numbers too, so that long counts of time can still be subtracted.
    """
    numbers = {levels[code]: e.number for code, e in present.items() if e.number is not None}
    has_codes = any(entry.label or is_long_number(str(entry.text)) for entry in present.values())
    if len(numbers) < len(present) or not has_codes:
        return {}
    return {level: code for level, code in declared.items() if code is not None} | numbers
