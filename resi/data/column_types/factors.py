"""Levels from text: spellings merged, order settled. DistinctValues are keyed by their code."""

import re
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from resi.data.column_types import meanings
from resi.data.column_types.cell_rules import recode_setting
from resi.data.column_types.distinct_values import CellValue
from resi.data.column_types.draft import Draft
from resi.data.column_types.meanings import NO_ANSWER, natural_order, synonyms
from resi.messages.errors import quoted
from resi.messages.notes import Note
from resi.tables.arrays import Indices
from resi.tables.levels import level_key, level_label, sort_levels
from resi.tables.table import Column, Factor

ZERO_PADDED = re.compile(r"0\d+")
_PLAIN_NUMBER = re.compile(r"[-+−\d.,eE]+")
_WHOLE_AS_FLOAT = re.compile(r"^(\d+)[.,]0$")
_ROUNDED_BY_SPREADSHEET = re.compile(r"\d[.,]\d+E\+\d\d")
_MOST_MERGES_NOTED = 20
_MOST_PAIRS_NAMED = 5
_MOST_LEVELS_COMPARED = 60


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


def synonyms_message(same: dict[str, str]) -> str:
    pairs = ", ".join(f"'{old}' and '{new}'" for old, new in list(same.items())[:_MOST_PAIRS_NAMED])
    return f"Some levels seem to mean the same, but were analysed as different groups: {pairs}."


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
