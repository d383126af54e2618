"""A spreadsheet of published studies, whose columns are the keys of a row of `published`."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from resi.data.number_text import is_word, marks_proven, read_number
from resi.data.readers.formats import read_cells
from resi.data.study_spec import StudySpec
from resi.messages.errors import ConfigError, DataError, quoted
from resi.results.published import NAME_KEYS, ROW_KEYS
from resi.tables.levels import level_key

_NOT_GIVEN = re.compile(r"nr|n\.r\.|[-–—?]", re.IGNORECASE)
_COUNTS = ("n", "n1", "n2", "events1", "events2")


def read_published_sheet(path: Path, shown: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Read each row of a spreadsheet of published studies, with its place for messages.

    A column that is no key of a published row goes into `about`.
    """
    try:
        table = read_cells(path, StudySpec(shown))
    except DataError as error:
        raise ConfigError(f"'published': {error}") from None
    keys = ROW_KEYS.keys() - {"about"}
    names = [level_key(name) if level_key(name) in keys else name for name in table.names]
    if twice := {name for name in names if names.count(name) > 1}:
        raise ConfigError(f"'published': {shown} has two columns {quoted(twice)}. Remove one.")
    places = table.row_numbers.tolist()
    columns = {
        name: [table.cells(position).written(row).strip() for row in range(len(places))]
        for position, name in enumerate(names)
    }
    numeric = [name for name in names if name in keys and name not in (*NAME_KEYS, "df")]
    marks = marks_proven(read_number(text) for name in numeric for text in columns[name])
    mark = "," if marks.count(",") > marks.count(".") else "."
    for index, number in enumerate(places):
        row: dict[str, Any] = {}
        for name, text in ((name, cells[index]) for name, cells in columns.items() if cells[index]):
            if name not in keys:
                row.setdefault("about", {})[name] = _fact(text, mark)
            elif name in NAME_KEYS:
                row[name] = text
            elif name == "df" and len(parts := _two_numbers(text, mark)) == 2:
                row[name] = [_value(part, mark) for part in parts]
            elif read_number(text) or (is_word(text) and not _NOT_GIVEN.fullmatch(text)):
                row[name] = _value(text, mark, is_count=name in _COUNTS)
        if row:
            yield f"{shown}, row {number}", row


def _two_numbers(text: str, mark: str) -> list[str]:
    """Split an F test's degrees of freedom: `2, 57`, or `2; 57` with a decimal comma."""
    return re.split(r"\s*[;,]\s*" if mark == "." else r"\s*;\s*|,\s+", text.strip("[]()"))


def _fact(text: str, mark: str) -> float | str:
    """A cell as a value of `about`: a number, unless it is text or has a leading zero."""
    value = _value(text, mark)
    return text if isinstance(value, str) or re.match(r"0\d", text) else value


def _value(text: str, mark: str, is_count: bool = False) -> float | str:
    """A cell's number, or else its text in lower case, which `read_row` then checks."""
    if (reading := read_number(text)) is None or reading.unit:
        return text.lower()
    if is_count and reading.is_ambiguous:  # 1,250 people
        return max(reading.by_mark.values())
    return reading.by_mark.get(mark, next(iter(reading.by_mark.values())))
