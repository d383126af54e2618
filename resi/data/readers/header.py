"""Finding the column names in a text file or sheet.

The header may stand under titles, and may have several rows: groups above their columns, or
questions and units below the names.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from resi.data.cells import Cells, tidy_text
from resi.data.column_types.meanings import (
    NO_ANSWER,
    is_formula,
    is_placeholder,
    is_word,
    read_number,
)
from resi.data.study_spec import StudySpec
from resi.messages.errors import DataError

Rows = Sequence[Sequence[str]]

_COLUMNS_JUDGED = 300  # The first columns of a wide table show how its header is laid out.
_MOST_ROWS = 4
_ROWS_COMPARED = 60
_QUALTRICS = '{"ImportId"'
_SURVEY_MONKEY = ("Response", "Open-Ended Response")
_DASHES = re.compile("[-–—=]+")
_STARTS_AS_AMOUNT = re.compile(r"[<>~≤≥]? ?\d")
_SAMPLE_ROWS = 100
_FEWEST_SAMPLE_ROWS = 12
_SAMPLE_CELLS = 50_000
_FACT = re.compile(r"^\s*\d|:\s*$")
_LABELLED_FACT = re.compile(r"[^:]{1,40}:(\s|$)")


class Merged(NamedTuple):
    """A merged cell of a sheet, by its first and last row and column, which count from 0."""

    top: int
    left: int
    bottom: int
    right: int


class Header(NamedTuple):
    """The header of a text file or sheet: where it ends, its names, and remarks on reading it."""

    last: int  # the position of its last row; -1 if the file has none
    names: list[str]  # empty if the config gives them
    aliases: list[tuple[str, int]]
    notes: list[str]
    is_one_row: bool = True

    def aliases_among(self, names: list[str]) -> tuple[tuple[str, int], ...]:
        """Return the columns' other names, with positions that count only the named columns."""
        places = {at: place for place, at in enumerate(i for i, name in enumerate(names) if name)}
        return tuple((text, places[at]) for text, at in self.aliases if at in places)


def sample_rows(width: int) -> int:
    """Return how many of a file's first rows are searched for its header, given its width."""
    return min(_SAMPLE_ROWS, max(_FEWEST_SAMPLE_ROWS, _SAMPLE_CELLS // max(width, 1)))


def find_header(rows: Rows, spec: StudySpec, merged: Sequence[Merged] = ()) -> Header:
    """Find the header among a file's first rows, or take the row that `header_row` gives."""
    if spec.columns and spec.header_row is None:
        return Header(-1, [], [], [])
    width = _COLUMNS_JUDGED if any(any(row[:_COLUMNS_JUDGED]) for row in rows) else None
    filled = {}
    for index, row in enumerate(rows):
        if cells := {column for column, text in enumerate(row[:width]) if text.strip()}:
            filled[index] = cells
    if spec.header_row is not None and spec.header_row - 1 not in filled:
        raise DataError(f"`header_row` is {spec.header_row}, but that row is empty.")
    if not filled:
        raise DataError("It is empty.")
    names_row = spec.header_row - 1 if spec.header_row else _likeliest_header(rows, filled)
    if spec.columns:
        return Header(names_row, [], [], [])
    block = _HeaderRows(rows, names_row, merged)
    block.extend_up(by_merged_cells_only=spec.header_row is not None)
    block.extend_down(skipped=[row - 1 for row in (*spec.skip_rows, *spec.keep_rows)])
    if spec.header_row is None and all(
        read_number(rows[block.top][c].strip()) for c in filled[block.top]
    ):
        raise DataError(
            f"Row {block.top + 1} holds only numbers, where column names are expected. If the file "
            "has no header, list the names under `columns`; else set `header_row`."
        )
    names, aliases = block.names()
    notes = []
    if spec.header_row is None and block.top != next(iter(filled)):
        notes.append(
            f"The column names were taken from row {block.top + 1}, and the rows above were "
            "skipped. If that is wrong, set `header_row`."
        )
    if block.top < block.bottom:
        notes.append(_note_on_rows(block, names))
    return Header(block.bottom, names, aliases, notes, block.top == block.bottom)


def _likeliest_header(rows: Sequence[Sequence[str]], filled: dict[int, set[int]]) -> int:
    """Return the position of the row that most likely holds the column names.

    `filled` gives the filled columns of each row that is not empty. A fact is a line above the
    table such as "Exported: 2024-05-01".
    """
    later = list(filled.values())[len(filled) // 2 :]
    counts = Counter(column for cells in later for column in cells)
    usual = sorted(column for column, count in counts.items() if count >= len(later) / 2)
    if len(usual) < 2:
        fullest = max(filled.values(), key=len)
        usual = sorted(fullest)
    # R leaves the first column unnamed, or writes a header that is one cell short.
    needed = max(len(usual) * 0.6, min(len(usual), 2))

    def cover(index: int) -> int:
        cells = filled[index]
        covered = len(cells.intersection(usual))
        return covered + 1 if usual and usual[0] not in cells else covered

    @cache
    def words(index: int) -> int:
        return sum(is_word(rows[index][column].strip()) for column in filled[index])

    def is_comment(index: int) -> bool:
        return rows[index][min(filled[index])].startswith("# ")

    def is_fact(index: int) -> bool:
        return is_comment(index) or bool(_LABELLED_FACT.match(rows[index][min(filled[index])]))

    candidates = [index for index in filled if cover(index) >= needed] or list(filled)
    header = candidates[0]
    # A title may be as wide as a narrow table ("Exported:, 2024-05-01"). So a later row of words
    # alone wins if it is fuller or set apart, unless the row after it has only words as well.
    for index, following in pairwise(candidates[1:]):
        if words(index) < len(filled[index]):
            if len(filled[index]) >= len(usual) > 2 and not is_fact(index):
                break
            continue
        better = len(filled[index]) > len(filled[header]) and cover(index) > cover(header)
        is_preamble = is_fact(header) or (header != next(iter(filled)) and following == index + 1)
        set_apart = index - 1 not in filled and (len(filled[header]) <= 2 or is_preamble)
        replaces_facts = len(filled[header]) <= 2 and any(map(_FACT.search, rows[header]))
        replaces_facts |= (
            is_fact(header)
            and is_fact(max(i for i in filled if i < index))
            and header != next(iter(filled))
        )
        replaces_facts |= is_comment(header) and not is_comment(index)
        if (better or set_apart or replaces_facts) and words(following) < len(filled[following]):
            header = index
    return header


def header_names(row: Sequence[str], width: int) -> list[str]:
    """Return a header's tidied names, padded with empty names to `width` columns."""
    names = [tidy_text(text) for text in row]
    if not any(names):
        raise DataError("Its header has no column names. Set `header_row` to the row with them.")
    return names + [""] * (width - len(names))


def given_names(given: Sequence[str], columns: Sequence[Cells]) -> list[str]:
    """Return the names that the key `columns` gives, with "" for empty columns around the table."""
    if len(given) == 1 < len(columns):  # On the command line, the names come as one text.
        given = [name.strip() for name in given[0].split(",")]
    used = [position for position, cells in enumerate(columns) if cells.filled().any()]
    if not used:
        raise DataError("It is empty.")
    first = 0 if used[-1] < len(given) <= len(columns) else used[0]
    if not used[-1] < first + len(given) <= len(columns):
        raise DataError(
            f"`columns` lists {len(given)} names, but the file has {used[-1] + 1 - first} columns. "
            "Give one name for each column, in the file's order. If the columns were not told "
            "apart, set `separator`."
        )
    return header_names([""] * first + list(given), len(columns))


class _HeaderRows:
    """The rows `top` to `bottom` of a header, which grow from the one row that was found first."""

    def __init__(self, rows: Rows, names: int, merged: Sequence[Merged]) -> None:
        self._rows, self._merged = rows, merged
        self.top = self.bottom = self._first_found = names

    def extend_down(self, skipped: Collection[int]) -> None:
        """Add the rows below that continue the header, up to the first of the `skipped` rows."""
        while self._may_grow and self.bottom + 1 not in skipped and self._continues():
            self.bottom += 1

    def extend_up(self, by_merged_cells_only: bool) -> None:
        """Add the rows above that are merged with the header or that name groups of its columns."""
        while self._may_grow and self.top > 0:
            is_joined = any(cell.top < self.top <= cell.bottom for cell in self._merged)
            if not is_joined and (by_merged_cells_only or not self._has_groups_above()):
                return
            self.top -= 1

    @property
    def is_from_qualtrics(self) -> bool:
        return self._is_import_row(self.bottom)

    @property
    def texts(self) -> set[str]:
        return {tidy_text(text) for row in self._rows[self.top : self.bottom + 1] for text in row}

    def names(self) -> tuple[list[str], list[tuple[str, int]]]:
        """Return each column's name, and its other names as pairs of a name and a position."""
        if self.top == self.bottom:
            return list(map(tidy_text, self._rows[self.top])), []
        width = max(len(self._rows[row]) for row in range(self.top, self.bottom + 1))
        levels = [
            self._spread(row, width)
            for row in range(self.top, self.bottom + 1)
            if not self._is_import_row(row)
        ]
        parts = [list(dict.fromkeys(filter(None, column))) for column in zip(*levels, strict=True)]
        joined = [" ".join(titles) for titles in parts]
        lowest = [titles[-1] if titles else "" for titles in parts]
        uses = Counter(titles[0] for titles in parts if titles)
        bottom_names = set(filter(None, levels[-1]))
        if self._first_found == self.bottom and len(bottom_names) == sum(map(bool, joined)):
            names = lowest
        else:
            names = [
                titles[0] if titles and uses[titles[0]] == 1 else " ".join(titles)
                for titles in parts
            ]
        others = [(text, at) for texts in (joined, lowest) for at, text in enumerate(texts)]
        taken = Counter(text for text, _ in set(others))
        return names, [(text, at) for text, at in others if text and taken[text] == 1]

    @property
    def _may_grow(self) -> bool:
        return self.bottom - self.top + 1 < _MOST_ROWS

    def _filled(self, row: int, width: int | None = None) -> dict[int, str]:
        """Return the texts of a row's filled cells, by the position of their column."""
        cells = self._rows[row][:width] if row < len(self._rows) else ()
        return {column: text for column, cell in enumerate(cells) if (text := cell.strip())}

    def _is_import_row(self, row: int) -> bool:
        """Return whether a row holds the import ids that Qualtrics writes below its questions."""
        return row < len(self._rows) and any(c.startswith(_QUALTRICS) for c in self._rows[row][:3])

    def _values_below(self, row: int, column: int) -> list[str]:
        below = self._rows[row + 1 : row + 1 + _ROWS_COMPARED]
        return [text for cells in below if column < len(cells) and (text := cells[column].strip())]

    def _spread(self, row: int, width: int) -> list[str]:
        """Return a header row's names, with each group's name repeated over all of its columns."""
        names = list(map(tidy_text, self._rows[row]))
        names += [""] * (width - len(names))
        merged = [cell for cell in self._merged if cell.top == row and cell.left < cell.right]
        for cell in merged:
            for column in range(cell.left + 1, min(cell.right + 1, width)):
                names[column] = names[cell.left]
        if not merged and row < self.bottom:
            below = self._filled(row + 1)
            above = {column for other in range(self.top, row) for column in self._filled(other)}
            for column in range(1, width):
                if (
                    not names[column]
                    and {column - 1, column} <= below.keys()
                    and column not in above
                ):
                    names[column] = names[column - 1]
        return names

    def _continues(self) -> bool:
        """Return whether the row below the header holds names too, and no observation."""
        row = self.bottom + 1
        if self._is_import_row(row) or self._is_import_row(row + 1):
            return True
        if any(self.top <= cell.top < row <= cell.bottom for cell in self._merged):
            return row < len(self._rows)
        cells, upper = (
            self._filled(row, _COLUMNS_JUDGED),
            self._filled(self.bottom, _COLUMNS_JUDGED),
        )
        if not cells or not upper or row + 1 >= len(self._rows) or self.is_from_qualtrics:
            return False
        # A row of units has dashes where there is no unit.
        if not (cells := {at: text for at, text in cells.items() if not _DASHES.fullmatch(text)}):
            return True
        # A shared column has the name of the column to its left, and the two form a group.
        shared = {
            column
            for column in cells
            if min(upper) < column < len(self._rows[self.bottom])
            if column not in upper or upper[column] == upper.get(column - 1)
        }
        grouped = shared | {column - 1 for column in shared}
        blank = [column for column in upper if column not in cells]
        leaves_gaps = any(self._is_always_filled(row, column) for column in blank[:_MOST_ROWS])
        if not all(map(_is_name, cells.values())):
            # Numbers belong to a header only as years or waves under the name of their variable.
            differ = all(cells.get(column) != cells.get(column - 1) for column in shared)
            return bool(shared) and cells.keys() <= grouped and differ and leaves_gaps
        below = {column: self._values_below(row, column) for column in cells}
        if any(text in below[column] for column, text in cells.items()):
            return False
        over_numbers = [cells[column] for column in cells if _are_numbers(below[column])]
        if shared and (over_numbers or leaves_gaps):
            return True
        if any(map(_STARTS_AS_AMOUNT.match, over_numbers)):
            return len(over_numbers) > 2 and not all(map(_STARTS_AS_AMOUNT.match, over_numbers))
        restated = [c for c in cells if c in upper and _squeezed(cells[c]) == _squeezed(upper[c])]
        is_survey_monkey = any(text in _SURVEY_MONKEY for text in cells.values())
        names_the_index = self.top < self.bottom and not cells.keys() & upper.keys()
        return (
            len(over_numbers) + leaves_gaps > 1
            or len(restated) > 1
            or any(cells[column] != upper[column] for column in restated if " " in cells[column])
            or (leaves_gaps and (is_survey_monkey or names_the_index))
        )

    def _is_always_filled(self, row: int, column: int) -> bool:
        rows = sum(map(any, self._rows[row + 1 : row + 1 + _ROWS_COMPARED]))
        return len(self._values_below(row, column)) >= 0.9 * rows

    def _has_groups_above(self) -> bool:
        """Return whether the row above the header names groups of columns, and is no title."""
        above, names = self._filled(self.top - 1), self._filled(self.top)
        if not above:
            return False
        first = above[min(above)]
        if first.endswith(":") or ": " in first[:20]:
            return False
        if max(above) > max(names) + 1 and not self._values_below(self.bottom, max(above)):
            return False
        if len(above) == 1 and min(above) <= min(names):
            return False
        is_spaced = any(b - a > 1 for a, b in pairwise([*above, max(names) + 1]))
        return (
            is_spaced or len(set(above.values())) < len(above) or bool(above.keys() - names.keys())
        )


def _is_name(text: str) -> bool:
    is_no_value = NO_ANSWER.fullmatch(text) or is_placeholder(text, ()) or is_formula(text)
    return is_word(text) and not is_no_value


def _are_numbers(texts: list[str]) -> bool:
    sample = texts[:10]
    return 2 * sum(bool(read_number(text)) for text in sample) > len(sample)


def _squeezed(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())


def _note_on_rows(block: _HeaderRows, names: list[str]) -> str:
    """Return the remark that tells the user how a header of several rows was read."""
    rows = f"Rows {block.top + 1} to {block.bottom + 1} were read as the header"
    if block.is_from_qualtrics:
        return f"{rows}, as Qualtrics writes it."
    texts = block.texts
    joined = [name for name in names if name and name not in texts]
    example = (
        f", with names such as '{joined[0]}'"
        if joined
        else " (names, then questions or units, which were skipped)"
    )
    return (
        f"{rows}{example}. If row {block.bottom + 1} is an observation, list it under `keep_rows`."
    )
