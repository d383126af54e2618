"""Whether a study's column is numbers or a factor, when its cells are not all plain numbers."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

import numpy as np

from resi.data.column_types import identifiers, meanings
from resi.data.column_types.distinct_values import (
    CellValue,
    DistinctValues,
    as_setting,
    recode_setting,
)
from resi.data.column_types.draft import AS_LEVELS, IDENTIFIER, INFINITE, Draft
from resi.data.column_types.meanings import (
    NO_ANSWER,
    is_placeholder,
    natural_order,
    synonyms,
    synonyms_message,
)
from resi.data.number_text import is_formula, is_infinity, is_missing_word
from resi.expression.nodes import quote_name
from resi.messages.errors import quoted
from resi.messages.notes import Note
from resi.tables import limits
from resi.tables.arrays import Indices
from resi.tables.levels import level_key, level_label, sort_levels
from resi.tables.table import Column, Factor

_NOT_AVAILABLE = ("n/a", "n.a.", "n.a")
_UNCALCULATED = (
    "is a formula that was never calculated. Open the file in a spreadsheet program, recalculate "
    "it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice) and save it."
)
_NOT_RECODED = "is not among the values of its `recode`. Add it there, or list it under `missing`."
ZERO_PADDED = re.compile(r"0\d+")
_PLAIN_NUMBER = re.compile(r"[-+−\d.,eE]+")
_WHOLE_AS_FLOAT = re.compile(r"^(\d+)[.,]0$")
_ROUNDED_BY_SPREADSHEET = re.compile(r"\d[.,]\d+E\+\d\d")
_MOST_MERGES_NOTED = 20
_MOST_LEVELS_COMPARED = 60


class Occurrences:
    """The entries that a study's rows hold, by their code, missing ones aside."""

    def __init__(self, draft: Draft, entries: DistinctValues, rows: Indices | slice) -> None:
        self.draft, self.entries = draft, entries
        self.codes = entries.codes[rows]
        self.counts = np.bincount(self.codes, minlength=len(entries.distinct))
        self.present = {
            code: entry
            for code in np.flatnonzero(self.counts).tolist()
            if (entry := entries.distinct[code]).text is not None
        }
        self._as_category = f"If it is a category, write factor({quote_name(draft.name)})."

    def settle_missing_words(
        self, na_is_text: bool | None, na_is_usual: Callable[[], bool]
    ) -> None:
        """Among words, NA may be North America. `na_is_usual`: numeric columns use it too."""
        self._settle_placeholders()
        marks = self._where(
            lambda entry: (
                is_missing_word(str(entry.text))
                and not (entry.recoded or entry.label or entry.text in self.entries.order)
            )
        )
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
                self._warn_of_mark(code, "counted as missing, as in numeric columns.")
                del self.present[code]
            else:
                self._warn_of_mark(code, "is kept as a level.")

    def _settle_placeholders(self) -> None:
        """Among words, a dash is missing. Among numbers it may be 0, and so is refused later."""
        texts = [str(entry.text) for entry in self.present.values()]
        marks = self._where(
            lambda entry: (
                is_placeholder(text := str(entry.text), texts)
                and not (entry.recoded or entry.label)
                and not (text[-1].isalpha() and text in self.entries.order)
            )
        )
        if not marks:
            return
        words = self._where(
            lambda e: e.number is None and not e.problem and not is_missing_word(str(e.text))
        )
        if set(words) - set(marks) or self.draft.role in ("factor", "identifier"):
            for code in marks:
                self._warn_of_mark(code, "counted as missing.")
                del self.present[code]

    def _warn_of_mark(self, code: int, message: str) -> None:
        text = str(self.present[code].text)
        advice = (
            f"Say which it is: `missing: [{as_setting(text)}]` makes it missing, and "
            f"{recode_setting(self.draft.name, {text: text})} a level."
        )
        self._warn(code, Note("missing_mark", message, advice))

    def column(self, as_codes: bool) -> Column:
        """`as_codes` sets value labels aside and insists on numbers."""
        draft, present = self.draft, self.present
        draft.notes += self.entries.notes
        if formulas := self._where(lambda entry: is_formula(str(entry.text)) and not entry.recoded):
            self._refuse(formulas, _UNCALCULATED)
        if present and draft.role == "identifier":
            return as_identifiers(draft, present, self.codes)
        if not as_codes and self._is_labelled():
            draft.notes.append("Its value labels are its levels. For the codes, set `numeric`.")
        elif self._is_numeric(as_codes):
            draft.warnings += self.entries.warnings
            self._check_labelled_numbers(as_codes)
            numbers = np.full(len(self.counts), np.nan)
            numbers[list(present)] = [entry.number for entry in present.values()]
            return draft.as_numbers(numbers[self.codes])
        if draft.role != "key":
            if draft.role != "factor":
                self._check_amounts()
            self._check_level_count()
            self._check_numbers_among_levels()
        return as_factor(draft, present, self.codes, self.counts, self.entries.order)

    def _is_labelled(self) -> bool:
        """All of the study's values have labels, and most of the file's."""
        if not self._where(lambda entry: entry.label) or self._where(_is_bare_number):
            return False
        in_file = self.entries.distinct
        return sum(map(_is_bare_number, in_file)) < sum(bool(entry.label) for entry in in_file)

    def _is_numeric(self, as_codes: bool) -> bool:
        """Numbers, or else levels. Refuses a mix that could be either."""
        unclear = self._where(lambda entry: entry.problem)
        words = self._where(lambda entry: entry.number is None and not entry.problem)
        if self.draft.role in AS_LEVELS:
            padded = self._where(lambda entry: ZERO_PADDED.fullmatch(str(entry.text)))
            return not (unclear or words or padded)
        if not words:
            if unclear:
                self._refuse(unclear, None)
            return True
        numeric = self._where(lambda entry: entry.number is not None or entry.problem)
        left_over = [code for code in numeric if not self.present[code].recoded]
        if left_over and any(self.present[code].recoded for code in words):
            self._refuse(left_over, _NOT_RECODED)
        is_text = (
            len(words) > len(numeric) and self.counts[words].sum() > self.counts[numeric].sum()
        )
        is_declared = all(e.recoded or e.text in self.entries.order for e in self.present.values())
        if as_codes or not (is_text or is_declared):
            if infinite := self._where(lambda entry: is_infinity(str(entry.text))):
                self._refuse(infinite, INFINITE)
            found = meanings.amounts_among([str(entry.text) for entry in self.present.values()])
            in_unit = found and found.kind == "one unit" and not as_codes
            in_unit = (
                in_unit and found and all(self.present[code].text in found.texts for code in words)
            )
            advice = self._advice_on(found) if found and in_unit else self._as_category
            more = f" It has {len(words):,} different such values." if len(words) > 1 else ""
            self._refuse(
                words,
                f"is not a number, in a column of numbers.{more} If it means missing, list it "
                "under `missing`; otherwise correct it, `recode` it, or list its row under "
                f"`skip_rows`. {advice}",
            )
        return False

    def _check_labelled_numbers(self, as_codes: bool) -> None:
        labelled, bare = self._where(lambda entry: entry.label), self._where(_is_bare_number)
        for code in labelled:
            if NO_ANSWER.search(label := str(self.present[code].label)):
                self._warn_of_code(code, f"is labelled '{label}'")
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
            self._warn(bare[0], note)

    def _check_amounts(self) -> None:
        """Dates, times and numbers with their unit are no categories, unless they are few."""
        unnamed = self._where(lambda entry: not (entry.label or entry.recoded))
        if len(unnamed) <= len(self.present) / 2:
            return
        texts = [str(self.present[code].text) for code in unnamed]
        dates = [text for text in texts if meanings.DATE_OR_TIME.fullmatch(text)]
        if len(dates) > len(self.present) / 2 and not self.entries.order:
            self._refuse_amounts(meanings.Amounts(dates, "time", True))
        found = meanings.amounts_among(texts)
        if found and found.are_many and not (found.kind == "time" and self.entries.order):
            self._refuse_amounts(found)
        if found and not self.entries.order:
            note = Note("amounts_as_levels", found.message, self._advice_on(found))
            self.draft.warnings.append(note)

    def _advice_on(self, found: meanings.Amounts) -> str:
        advice = {
            "time": "Turn it into a number with `derive`: as.Date(x) counts days, and "
            '24 * (as.POSIXct(x, "%H:%M") %% 1) gives the hours of a time of day.',
            "one unit": f"To use the numbers, add `numeric: [{as_setting(self.draft.name)}]`.",
            "several units": "Write the values as plain numbers in one unit, or `recode` them.",
        }
        return f"{advice[found.kind]} {self._as_category}"

    def _refuse_amounts(self, found: meanings.Amounts) -> NoReturn:
        texts = set(found.texts)
        what = "is a date or time." if found.kind == "time" else "is stored as text or as a level."
        codes = self._where(lambda entry: entry.text in texts)
        words = [code for code in codes if self.present[code].number is None]
        self._refuse(words or codes, f"{what} {self._advice_on(found)}")

    def _check_level_count(self) -> None:
        draft = self.draft
        levels = len({level_key(level_of(entry)) for entry in self.present.values()})
        if levels > limits.LEVELS:
            draft.refuse(
                f"It has {levels:,} levels, and the limit is {limits.LEVELS}. If it identifies "
                "participants or sites, use it as `cluster`, not as a predictor."
            )
        rows = int(self.counts[list(self.present)].sum())
        is_explained = any(warning.flag == "amounts_as_levels" for warning in draft.warnings)
        if draft.role == "outcome" or is_explained:
            return
        if identifiers.levels_look_like_identifier(levels, rows):
            draft.warnings.append(IDENTIFIER)

    def _check_numbers_among_levels(self) -> None:
        for code in self._where(lambda entry: entry.number is not None and not entry.recoded):
            number, label = self.present[code].number or 0.0, self.present[code].label
            is_conventional = number in meanings.MISSING_CODES
            if label:
                if is_conventional and NO_ANSWER.search(label):
                    self._warn_of_code(code, f"is labelled '{label}'")
            elif is_conventional and abs(number) > 90:
                self._warn_of_code(code, "is kept as a level")
            elif self.draft.role != "factor":
                note = Note(
                    "number_among_words",
                    "is a number among words, and is kept as a level.",
                    f"If it is none, use `missing` or `recode`. {self._as_category}",
                )
                self._warn(code, note)

    def _where(self, test: Callable[[CellValue], object]) -> list[int]:
        return [code for code, entry in self.present.items() if test(entry)]

    def _warn(self, code: int, note: Note) -> None:
        self.draft.warn_of_cell(self.codes == code, str(self.present[code].text), note)

    def _warn_of_code(self, code: int, reason: str) -> None:
        self.draft.warn_of_code(self.codes == code, str(self.present[code].text), reason)

    def _refuse(self, codes: list[int], problem: str | None) -> NoReturn:
        """Quote the first cell with one of these codes; without `problem`, the entry's own."""
        where = np.isin(self.codes, codes)
        entry = self.present[int(self.codes[where.argmax()])]
        self.draft.refuse_cell(where, str(entry.text), problem or str(entry.problem))


def _is_bare_number(entry: CellValue) -> bool:
    return entry.number is not None and not entry.label and not entry.recoded


def level_of(entry: CellValue) -> str:
    text = str(entry.text)
    if entry.label or entry.number is None or ZERO_PADDED.fullmatch(text):
        return entry.label or text
    return level_label(entry.number) if _PLAIN_NUMBER.fullmatch(text) else text


def as_factor(
    draft: Draft,
    present: dict[int, CellValue],
    codes: Indices,
    counts: Indices,
    order: dict[str, float | None],
) -> Column:
    """`order` is the file's own, which counts only if it has every level that occurs."""
    labels = {code: level_of(entry) for code, entry in present.items()}
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for code, label in labels.items():
        spellings[level_key(label)][label] += int(counts[code])
    declared: dict[str, str] = {}
    for level in order:
        declared.setdefault(level_key(level), level)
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
    if declared.keys() >= chosen.keys():
        levels = [level for key, level in declared.items() if key in chosen]
    else:
        alphabetical = sort_levels(chosen.values())
        levels, declared = natural_order(alphabetical, draft.role == "outcome"), {}
        if levels != alphabetical:  # declared, so that the whole collection follows it
            declared = {level_key(level): level for level in levels}
            draft.notes.append(f"'{levels[0]}' is its first level, because of its meaning.")
    merged = {code: chosen[level_key(label)] for code, label in labels.items()}
    factor = replace(
        _factor(draft.name, merged, codes, levels), numbers=_codes_of(present, merged, order)
    )
    if not any(entry.label for entry in present.values()):
        sizes = {level: spellings[level_key(level)].total() for level in levels}
        _warn_of_synonyms(draft, sizes, {merged[c] for c, e in present.items() if e.recoded})
    return draft.finish(factor, tuple(declared.values()))


def _warn_of_synonyms(draft: Draft, counts: dict[str, int], recoded: set[str]) -> None:
    if len(counts) > _MOST_LEVELS_COMPARED:
        return
    same = {old: new for old, new in synonyms(counts).items() if {old, new} - recoded}
    if same:
        keep = {level: level for pair in same.items() for level in pair}
        advice = (
            f"If so, add {recode_setting(draft.name, same)}. To keep them apart and end this "
            f"warning, add {recode_setting(draft.name, keep)}."
        )
        draft.warnings.append(Note("synonyms", synonyms_message(same), advice))


def _codes_of(
    present: dict[int, CellValue], levels: dict[int, str], declared: dict[str, float | None]
) -> dict[str, float]:
    """The code behind each value label, unused ones too, provided every level has exactly one."""
    numbers = {levels[code]: e.number for code, e in present.items() if e.number is not None}
    if len(numbers) < len(present) or not any(entry.label for entry in present.values()):
        return {}
    return {level: code for level, code in declared.items() if code is not None} | numbers


def as_identifiers(draft: Draft, present: dict[int, CellValue], codes: Indices) -> Column:
    """As written: 007 is not 7, 1.10 is not 1.1, and case counts."""
    labels = {code: _WHOLE_AS_FLOAT.sub(r"\1", str(entry.text)) for code, entry in present.items()}
    levels = sort_levels(set(labels.values()))
    if len({level.casefold() for level in levels}) < len(levels):
        draft.warnings.append(
            Note(
                "identifier_spelling",
                "Some identifiers differ only in case, and were kept apart.",
                "If they are the same, spell them alike in the file.",
            )
        )
    if any(map(_ROUNDED_BY_SPREADSHEET.fullmatch, levels)):
        draft.warnings.append(
            Note(
                "identifier_spelling",
                "Some identifiers are written like 1.23E+11: a spreadsheet has rounded them, so "
                "different ones may have become the same.",
                "Export them as text.",
            )
        )
    for code in _codes_among_identifiers(present):
        if (where := codes == code).sum() > 1:
            draft.warn_of_code(where, labels[code], "was taken for one person or group")
    return draft.finish(_factor(draft.name, labels, codes, levels))


def _codes_among_identifiers(present: dict[int, CellValue]) -> list[int]:
    """The values such as -99 or "unknown", which several people may share."""
    numbers = np.array([entry.number for entry in present.values()], float)
    if np.isnan(numbers).mean() > 0.5:
        suspects = [code for code in meanings.MISSING_CODES if code < 0 or code > 90]
    else:
        suspects = meanings.likely_missing_codes(numbers)
    is_code = np.isin(numbers, suspects)
    return [
        code
        for (code, entry), is_suspect in zip(present.items(), is_code.tolist(), strict=True)
        if is_suspect or (entry.number is None and NO_ANSWER.fullmatch(str(entry.text)))
        if not entry.recoded
    ]


def _factor(name: str, labels: dict[int, str], codes: Indices, levels: list[str]) -> Factor:
    position = {level: index for index, level in enumerate(levels)}
    new_codes = np.full(codes.max() + 1, -1)
    new_codes[list(labels)] = [position[label] for label in labels.values()]
    return Factor(name, new_codes[codes], tuple(levels))
