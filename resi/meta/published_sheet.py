"""A spreadsheet of published studies, whose columns are the keys of a row of `published`."""

import re
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from resi.data.column_types.meanings import CERTAIN_MISSING_MARKS, marks_proven, read_number
from resi.data.readers.formats import read_cells
from resi.data.study_spec import StudySpec
from resi.messages.errors import ConfigError, DataError, quoted
from resi.results.published import NAME_KEYS, ROW_KEYS, takes_direction
from resi.tables.levels import level_key

_DASH = re.compile(r"[-−–—‐‑‒]")
_NOT_GIVEN = re.compile(r"n/?[ar]|n\.[ar]\.?|nan|null|\.[a-z_]|\?+|[-−–—‐‑‒]", re.IGNORECASE)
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
    lower = {level_key(name): name for name in names}
    if "direction" not in names and (near := get_close_matches("direction", lower, 1, 0.85)):
        raise ConfigError(
            f"'published': {shown} has a column '{lower[near[0]]}'. Call it 'direction' if it "
            "gives the signs of the effects, or else give it a name that is less like that."
        )
    places = table.row_numbers.tolist()
    columns = {
        name: [table.cells(position).written(row).strip() for row in range(len(places))]
        for position, name in enumerate(names)
    }
    numeric = [name for name in names if name in keys and name not in (*NAME_KEYS, "df")]
    marks = marks_proven(read_number(text) for name in numeric for text in columns[name])
    mark = "," if marks.count(",") > marks.count(".") else "."
    rows = []
    for index in range(len(places)):
        row: dict[str, Any] = {}
        for name, text in ((name, cells[index]) for name, cells in columns.items() if cells[index]):
            if name not in keys:
                row.setdefault("about", {})[name] = _fact(text, mark)
            elif name in NAME_KEYS:
                row[name] = text
            elif name == "df" and len(parts := _two_numbers(text, mark)) == 2:
                row[name] = [_value(part, mark) for part in parts]
            elif name == "direction" and (_DASH.fullmatch(text) or "?" in text):
                row[name] = _DASH.sub("-", text)
            elif text not in CERTAIN_MISSING_MARKS and not _NOT_GIVEN.fullmatch(text):
                row[name] = _value(text, mark, is_count=name in _COUNTS)
        rows.append(row)
    has_blank_dashes = any(
        _DASH.fullmatch(text)
        for name in keys & {*numeric, "df"} - {"direction"}
        for text in columns.get(name, ())
    )
    _settle_dashes(rows, places, shown, has_blank_dashes)
    for number, row in zip(places, rows, strict=True):
        if row:
            yield f"{shown}, row {number}", row


def _settle_dashes(
    rows: list[dict[str, Any]], places: list[int], shown: str, has_blank_dashes: bool
) -> None:
    """Remove each `direction` of "-" that is a blank, and refuse one that may or may not be.

    A dash is a minus sign, unless the sheet also puts dashes in cells that do not apply.
    """
    for row in rows:
        if row.get("direction") in ("-", "?") and not takes_direction(row):
            has_blank_dashes |= row.pop("direction") == "-"
    if not has_blank_dashes or any(row.get("direction") == "+" for row in rows):
        return
    for number, row in zip(places, rows, strict=True):
        if row.get("direction") != "-":
            continue
        values = (row.get(name) for name in ("t", "z", "d"))
        df = row.get("df")
        test_df = df[0] if isinstance(df, list) else None if "t" in row or "d" in row else df
        is_negative = any(isinstance(value, float) and value <= 0 for value in values)
        if not is_negative and test_df in (None, 1):
            raise ConfigError(
                f"'published', {shown}, row {number}: the `direction` '-' may be a minus sign or "
                "a blank, since other cells have a dash for a blank. Write negative or positive."
            )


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
