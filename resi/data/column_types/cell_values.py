"""What the cells of a file's column mean: numbers, words or missing values.

This is decided once for the whole file, so that the studies split from it agree. A column of plain
numbers or identifiers is converted at once. Any other is read one distinct value at a time.
"""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from resi.data.cells import NO_TEXT, Cells, distinct_texts, tidy_text
from resi.data.column_types.meanings import (
    CERTAIN_MISSING_MARKS,
    MARK_NAMES,
    MISSING_CODES,
    OTHER_MARK,
    WrittenNumber,
    is_certainly_missing,
    is_missing_word,
    is_word,
    marks_proven,
    read_number,
    split_unit,
)
from resi.messages.errors import quoted
from resi.messages.notes import Note
from resi.messages.private_text import private, quoted_cell
from resi.tables.arrays import Array, Indices
from resi.tables.levels import is_long_number, level_key, level_label
from resi.tables.table import Factor

_TWO_ANSWERS = re.compile(r"[1-9]\d?,[1-9]\d?")
_PROBED_CELLS = 200
_FIRST_CELLS = 4
_PROVES_POINT = re.compile(r"-?(\d+\.(\d\d?|\d{4,})|(0|\d{4,})\.\d+)")
_MARKS = CERTAIN_MISSING_MARKS | {"NA", "N/A", "n/a", "NULL", " "}


@dataclass(frozen=True)
class CellRules:
    """What the config and the rest of the file say about how to read a column's cells."""

    name: str
    missing: tuple[str, ...]
    recode: Mapping[str, str | None]
    decimal: str | None
    separator: str | None
    file_marks: Callable[[], set[str]]  # the decimal marks that the file's columns prove

    @property
    def missing_codes(self) -> list[float]:
        return [code for text in self.missing if (code := setting_number(text)) is not None]


def setting_number(text: str) -> float | None:
    """Return the number that a text in the config spells, with a decimal point, or else None."""
    reading = read_number(text.strip())
    return reading.by_mark.get(".") if reading and not reading.unit else None


def as_setting(text: str) -> str:
    """Return a name or value as it must be written in the config, in quotes if need be."""
    is_plain = re.fullmatch(r"-?[1-9]\d*(\.\d*[1-9])?|0|[^\W\d][\w ./]*", text)
    is_keyword = text.lower() in ("null", "true", "false")
    return text if is_plain and not is_keyword else json.dumps(text, ensure_ascii=False)


def missing_setting(text: str) -> str:
    """Return a `missing` setting that a user can paste into the config, in backticks."""
    return private(f"`missing: [{as_setting(text)}]`", "`missing`")


def recode_setting(column: str, values: Mapping[str, str | None]) -> str:
    """Return a `recode` setting that a user can paste into the config, in backticks."""
    pairs = ", ".join(
        f"{as_setting(old)}: {'null' if new is None else as_setting(new)}"
        for old, new in values.items()
    )
    return private(f"`recode: {{{as_setting(column)}: {{{pairs}}}}}`", "`recode`")


def _codes_among(codes: Iterable[float], values: Array) -> list[float]:
    """Return the codes for missing that lie between a column's other values, and may be real."""
    codes = list(codes)
    if not codes or np.isnan(values).all():
        return []
    low, high = np.nanmin(values), np.nanmax(values)
    return sorted(code for code in codes if low < code < high)


def _missing_note(marks: Iterable[str]) -> list[str]:
    """Return the note that lists the marks that counted as missing, if any is not blank."""
    written = sorted(mark for mark in marks if mark.strip())
    return [f"{quoted(written)} counted as missing."] if written else []


def _mark_note(mark: str) -> str:
    return f"Numbers were read with a decimal {MARK_NAMES[mark]}."


class Notation:
    """The decimal mark and the unit of a column of numbers that are written as text.

    The config decides the mark, or else the column's numbers do, or else the other columns.
    """

    def __init__(
        self, readings: dict[str, WrittenNumber], has_stored_numbers: bool, rules: CellRules
    ) -> None:
        self.notes: list[str] = []
        self.warnings: list[Note] = []
        self._rules = rules
        self.may_be_lists = False  # whether a cell such as 1,2 more likely lists two answers
        self._mark = rules.decimal or self._choose_mark(readings)
        units = Counter(reading.unit for reading in readings.values())
        self._unit = "" if has_stored_numbers or not units else units.most_common(1)[0][0]
        if self._unit:
            meaning = ": 45% is 0.45" if self._unit == "%" else ""
            self.notes.append(f"Values with the sign {self._unit} were read as numbers{meaning}.")

    def value(self, reading: WrittenNumber) -> float | str:
        """Return the value of a written number, or a text that says why it cannot be read."""
        mark, by_mark = self._mark, reading.by_mark
        if reading.unit != self._unit:
            return "has another unit than the rest of the column. Write them all alike."
        if mark is None and reading.is_ambiguous:
            meanings = " or ".join(map(level_label, sorted(by_mark.values())))
            return f"could mean {meanings}. Set `decimal: point` or `decimal: comma`."
        if mark is not None and mark not in by_mark:
            source = "`decimal` asks for" if self._rules.decimal else "the rest of the column has"
            return (
                f"has a decimal {MARK_NAMES[OTHER_MARK[mark]]}, but {source} a decimal "
                f"{MARK_NAMES[mark]}. Correct the cell, or give its value under `recode`."
            )
        number = by_mark[mark or "."]
        return number / 100 if self._unit == "%" else number

    def _choose_mark(self, readings: dict[str, WrittenNumber]) -> str | None:
        rules = self._rules
        ambiguous = [text for text, reading in readings.items() if reading.is_ambiguous]
        proven = Counter(marks_proven(readings.values()))
        mark = proven.most_common(1)[0][0] if proven else None
        if mark == "," and rules.separator == ",":
            self._doubt_commas(list(readings))
        if mark is None and ambiguous:
            mark = _mark_without_proof(ambiguous, len(readings), rules)
        if mark is None:
            return None
        if mark == "," or not (proven or rules.separator == ","):
            self.notes.append(_mark_note(mark))
        other = OTHER_MARK[mark]
        if any(other in text and mark in reading.by_mark for text, reading in readings.items()):
            self.notes.append(f"The {MARK_NAMES[other]} was read as grouping thousands.")
        return mark

    def _doubt_commas(self, texts: list[str]) -> None:
        """Warn of decimal commas in a comma-separated file, unless they can mean nothing else."""
        with_commas = [text for text in texts if "," in text]
        pairs = [tuple(map(int, t.split(","))) for t in with_commas if _TWO_ANSWERS.fullmatch(t)]
        if len(pairs) == len(with_commas) < len(texts):
            reason = f"a cell such as {quoted_cell(with_commas[0])} may list several answers"
            # Ticked boxes are listed in their order, and a scale with halves has only ,5.
            is_sorted = all(first < second for first, second in pairs)
            self.may_be_lists = is_sorted and any(second != 5 for _, second in pairs)
        elif "." in self._rules.file_marks():
            reason = "other columns have a decimal point"
        else:
            return
        message = f"Its commas were read as decimal marks, though {reason}."
        advice = (
            "If it lists several answers in a cell, write factor() around it. If they are decimal "
            "marks, add `decimal: comma`."
        )
        self.warnings.append(Note("decimal_mark", message, advice))


def _mark_without_proof(ambiguous: list[str], count: int, rules: CellRules) -> str | None:
    """Guess the decimal mark of a column in which three digits follow every mark, as in 1.250.

    `count` is the number of its distinct numbers. The result is None if no guess is safe.
    """
    only_points = not any("," in text for text in ambiguous)
    elsewhere = rules.file_marks()
    if only_points and rules.separator == ",":
        return None if elsewhere == {","} else "."
    if elsewhere:
        return next(iter(elsewhere)) if len(elsewhere) == 1 else None
    # Grouped thousands would hardly be all of a column, and semicolons go with decimal commas.
    is_plain = only_points and rules.separator != ";" and len(ambiguous) == count
    return "." if is_plain else None


class CellValue(NamedTuple):
    """What one distinct cell of a column means."""

    text: str | None  # as written, or as recoded; None if missing
    number: float | None = None
    label: str | None = None  # the file's value label
    problem: str | None = None  # why what looks like a number cannot be read as one
    recoded: bool = False


MISSING = CellValue(None)


@dataclass
class DistinctValues:
    """A column as the meanings of its distinct cells, and each row's position among them."""

    codes: Indices  # (n,), into `distinct`
    distinct: list[CellValue]
    order: dict[str, float | None]  # the levels that the file declares, with their codes
    notes: list[str]
    warnings: list[Note]
    may_be_lists: bool = False  # whether a cell such as 1,2 more likely lists two answers
    kept_apart: frozenset[str] = frozenset()  # the spellings that `recode` maps to themselves


def read_distinct_values(cells: Cells, rules: CellRules, as_numbers: bool) -> DistinctValues:
    """Read each distinct cell of a column, applying `missing` and `recode`.

    With `as_numbers`, the number is also taken out of a cell such as `62 kg`.
    """
    codes, values = _distinct_values(cells)
    missing = _Matcher(dict.fromkeys(rules.missing))
    recode = _Matcher(rules.recode)
    texts = {value: tidy_text(value) for value in values if isinstance(value, str)}
    # A value that the config names is no evidence on how the others are written.
    unnamed = [
        text
        for text in texts.values()
        if not cells.levels and not missing.names(text) and not recode.names(text)
    ]
    readings = {text: reading for text in unnamed if (reading := read_number(text))}
    in_unit, unit_notes = _without_unit(unnamed) if as_numbers else ({}, [])
    readings |= in_unit
    notation = Notation(readings, cells.numbers is not None, rules)
    notation.notes += unit_notes
    entries = DistinctValues(
        codes, [], {}, notation.notes, notation.warnings, notation.may_be_lists
    )
    entries.kept_apart = frozenset(old for old, new in rules.recode.items() if old == new)
    marks, declared_codes = set(), set()
    for value in values:
        if value is None:
            entries.distinct.append(MISSING)
            continue
        if isinstance(value, str):
            text = texts[value]
            read = notation.value(readings[text]) if text in readings else None
            entry = (
                CellValue(text, problem=read) if isinstance(read, str) else CellValue(text, read)
            )
        else:
            entry = CellValue(level_label(value), value)
        if value in cells.labels:
            entry = entry._replace(label=tidy_text(cells.labels[value]) or None)
        named = missing.key_for(entry)
        if (key := recode.key_for(entry)) is not None:
            entry = _recoded(rules.recode[key])
        elif named is not None or (is_certainly_missing(str(entry.text)) and entry.label is None):
            marks.add(entry.text or "")
            if named and entry.label is None and (code := setting_number(named)) is not None:
                declared_codes.add(code)
            entry = MISSING
        entries.distinct.append(entry)
    # Among numbers, NA is missing. Among words, that is decided for each study.
    stored_count = sum(isinstance(value, float | int) for value in values)
    number_count = len(readings) + stored_count
    word_count = sum(is_word(text) for text in texts.values() if text not in readings)
    if number_count and number_count >= word_count:
        marks |= _drop_missing_words(entries)
    entries.notes += _missing_note(marks)
    numbers = np.array([entry.number for entry in entries.distinct], float)
    for text in map(level_label, _codes_among(declared_codes, numbers)):
        entries.warnings.append(
            Note(
                "missing_mark",
                f"{quoted_cell(text)} counted as missing, but lies among its other values.",
                f"Say which it is here: {recode_setting(rules.name, {text: text})} keeps it, and "
                f"{recode_setting(rules.name, {text: None})} makes it missing.",
            )
        )
    if unused := [key for key in rules.recode if key not in recode.used]:
        entries.notes.append(f"`recode` names {quoted(unused)}, which the column does not hold.")
    entries.order = _declared_order(cells, rules, missing, recode)
    return entries


def _without_unit(texts: Iterable[str]) -> tuple[dict[str, WrittenNumber], list[str]]:
    """Return the numbers in texts such as `62 kg` and a note, provided that all have one unit."""
    parts = {text: split for text in texts if not read_number(text) and (split := split_unit(text))}
    if len(units := {unit for _, unit in parts.values()}) != 1:
        return {}, []
    note = f"The unit '{units.pop()}' was taken off its numbers."
    return {text: number for text, (number, _) in parts.items()}, [note]


def _declared_order(
    cells: Cells, rules: CellRules, missing: "_Matcher", recode: "_Matcher"
) -> dict[str, float | None]:
    """Return the levels that a file declares, in order, each with its numeric code if it has one.

    They are a factor's levels, or value labels sorted by code. A `recode` adds to the labels.
    """
    labels: dict[Any, str] = dict(cells.labels)
    if labels and not cells.levels and not any(isinstance(code, str) for code in labels):
        for old, new in rules.recode.items():
            if new and (code := setting_number(old)) is not None and setting_number(new) is None:
                labels.setdefault(code, new)
    declared = [CellValue(tidy_text(level)) for level in cells.levels] + [
        CellValue(level_label(code), None if isinstance(code, str) else code, tidy_text(label))
        for code, label in sorted(labels.items())
    ]
    order: dict[str, float | None] = {}
    for entry in declared:
        if (key := recode.key_for(entry)) is not None:
            entry = _recoded(rules.recode[key])
        elif missing.key_for(entry) is not None:
            continue
        if (level := entry.label or entry.text) and not is_certainly_missing(level):
            order.setdefault(level, entry.number)
    return order


def _recoded(new: str | None) -> CellValue:
    if new is None:
        return MISSING
    return CellValue(tidy_text(new), setting_number(new) if "," not in new else None, recoded=True)


def _drop_missing_words(entries: DistinctValues) -> set[str]:
    """Make NA and similar words missing in a column of numbers, and return those words."""
    words = {
        index: entry.text
        for index, entry in enumerate(entries.distinct)
        if entry.text and entry.number is None and not entry.recoded and entry.label is None
        if is_missing_word(entry.text)
    }
    for index in words:
        entries.distinct[index] = MISSING
    return set(words.values())


def _distinct_values(cells: Cells) -> tuple[Indices, list[str | float | None]]:
    """Return each row's code and the distinct texts and numbers. Code 0 is an empty cell."""
    values: list[str | float | None] = [None]
    codes = np.zeros(1, np.intp)
    if cells.text is not None:
        positions, texts = distinct_texts(cells.text)
        codes = np.add(positions, 1, dtype=np.intp)
        values += texts.to_pylist()
    if cells.numbers is not None:
        number_codes, numbers = pd.factorize(cells.numbers)
        codes = np.where(number_codes < 0, codes, number_codes + len(values))
        values += numbers.tolist()
    return codes, values


class _Matcher:
    """Finds the key of `missing` or `recode` that names a cell: by text, label or value."""

    def __init__(self, keys: Mapping[str, object]) -> None:
        self._exact = {tidy_text(key): key for key in keys}
        self._loose = {level_key(text): key for text, key in self._exact.items()}
        numbers = {n: key for key in keys if (n := setting_number(key)) is not None}
        # A long identifier is named by its digits, since its neighbours are the same float.
        self._numbers = {n: key for n, key in numbers.items() if not is_long_number(key)}
        self.used: set[str] = set()

    def names(self, text: str) -> bool:
        return bool(self._loose) and level_key(text) in self._loose

    def key_for(self, entry: CellValue) -> str | None:
        """Return the key that names a cell, if there is one, and record that it was used."""
        if not self._exact:
            return None
        texts = [text for text in (entry.text, entry.label) if text is not None]
        candidates = [self._exact.get(text) for text in texts]
        candidates += [self._loose.get(level_key(text)) for text in texts]
        number = setting_number(texts[0]) if entry.number is None else entry.number
        if number is not None and entry.problem is None:
            candidates.append(self._numbers.get(number))
        key = next((key for key in candidates if key is not None), None)
        if key is not None:
            self.used.add(key)
        return key


class PlainNumbers(NamedTuple):
    """A column's numbers (n,), with the notes on how they were read."""

    values: Array
    notes: list[str]


def plain_numbers(cells: Cells, rules: CellRules) -> PlainNumbers | None:
    """Read a column that holds only plain numbers and marks for missing, or else return None."""
    if rules.recode or cells.labels or cells.levels or any(map(is_long_number, rules.missing)):
        return None
    if cells.numbers is None:
        plain = _cast(cells.text, rules)
    else:
        is_plain = cells.text is None and not np.isinf(cells.numbers).any()
        plain = PlainNumbers(cells.numbers, []) if is_plain else None
    if plain is None:
        return None
    values, notes = plain
    if rules.missing and (declared := np.isin(values, rules.missing_codes)).any():
        used_codes = np.unique(values[declared]).tolist()
        notes += _missing_note(map(level_label, used_codes))
        values = np.where(declared, np.nan, values)
        if _codes_among(used_codes, values):
            return None
    return PlainNumbers(values, notes)


def _cast(text: pa.Array, rules: CellRules) -> PlainNumbers | None:
    """Convert a text column to numbers, with the decimal mark that its first cells prove."""
    # Most columns have no gaps and show their notation at once, which counts in a wide file.
    first = [cell or "" for cell in text[:_FIRST_CELLS].to_pylist()]
    has_point = rules.decimal != "," and any(map(_PROVES_POINT.fullmatch, first))
    is_clear = has_point or all(map(str.isdecimal, first))
    if is_clear and (values := _to_floats(text, "." if has_point else None)) is not None:
        return PlainNumbers(values, [])
    probe = set(text[:_PROBED_CELLS].to_pylist()) - {None}
    if any(cell != cell.strip() for cell in probe):
        text, probe = pc.utf8_trim_whitespace(text), {cell.strip() for cell in probe}
    mark, notes = rules.decimal, []
    for cell in sorted(probe - _MARKS):
        if cell.isascii() and cell.isdigit():
            continue
        if (reading := read_number(cell)) is None:
            return None
        if mark := mark or next(iter(marks_proven([reading])), None):
            break
    if mark == "," and rules.decimal is None:
        if rules.separator == ",":
            return None
        notes.append(_mark_note(mark))
    is_mark = pc.is_in(text, pa.array(_MARKS, pa.string()))
    if (values := _to_floats(pc.if_else(is_mark, NO_TEXT, text), mark)) is None:
        return None
    return PlainNumbers(values, notes + _missing_note(text.filter(is_mark).unique().to_pylist()))


def _to_floats(text: pa.Array, mark: str | None) -> Array | None:
    """Convert text with this decimal mark to finite numbers, or return None if any cell fails.

    Without a known mark, only whole numbers are accepted.
    """
    if mark != "." and pc.any(pc.match_substring(text, ".")).as_py():
        return None
    if mark == ",":
        text = pc.replace_substring(text, ",", ".")
    try:
        values = np.array(text.cast(pa.float64()))
    except pa.ArrowInvalid:
        return None
    return values if np.count_nonzero(np.isfinite(values)) + text.null_count == len(text) else None


def plain_identifiers(cells: Cells, rules: CellRules) -> Factor | None:
    """Read identifiers that are all whole numbers or all like S001, or else return None."""
    if rules.recode or cells.labels or cells.levels or not (distinct := _distinct(cells)):
        return None
    codes, texts = distinct
    filled = pc.indices_nonzero(pc.binary_length(texts)).to_numpy()
    count = len(texts)
    texts = texts.take(filled)
    if not len(texts):
        return None
    if _all_match(texts, r"^\d{1,15}$"):
        keys = texts.cast(pa.int64())
        numbers = keys.to_numpy()
        if np.isin(numbers, rules.missing_codes).any() or numbers.max() in MISSING_CODES:
            return None
    elif _all_match(texts, r"^[A-Za-z][\w:/-]*\d[\w:/-]*$"):
        keys = pc.ascii_lower(texts)
        declared_keys = pa.array(list(map(level_key, rules.missing)), pa.string())
        if len(pc.unique(keys)) < len(keys) or pc.any(pc.is_in(keys, declared_keys)).as_py():
            return None
    else:
        return None
    both = pa.table({"key": keys, "text": texts})
    order = pc.sort_indices(both, [("key", "ascending"), ("text", "ascending")]).to_numpy()
    ranks = np.full(count + 1, -1)
    ranks[filled[order]] = np.arange(len(order))
    levels = texts.take(order).to_numpy(zero_copy_only=False)
    return Factor(rules.name, ranks[codes], tuple(levels))


def in_rows(factor: Factor, rows: Indices | None) -> Factor:
    """Return a factor in these rows, with only the levels that occur there."""
    if rows is None:
        return factor
    used, codes = np.unique(factor.codes[rows], return_inverse=True)
    levels = tuple(factor.levels[code] for code in used.tolist() if code >= 0)
    return replace(factor, codes=codes - (len(used) - len(levels)), levels=levels)


def _distinct(cells: Cells) -> tuple[Indices, pa.Array] | None:
    """Return each row's position among a column's distinct texts (-1 if empty), and those texts."""
    if cells.numbers is None:
        return distinct_texts(cells.text)
    codes, numbers = pd.factorize(cells.numbers)
    if cells.text is not None or not (np.abs(numbers) < 1e15).all() or (numbers % 1).any():
        return None
    return codes, pa.array(numbers.astype(np.int64)).cast(pa.string())


def _all_match(texts: pa.Array, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(texts, pattern)).as_py())
