"""The study sheet: a table with one row for each study of a large collection."""

import re
from pathlib import Path
from typing import Any

from resi.data.cells import Cells, NameIndex, tidy_text
from resi.data.column_types.meanings import read_number
from resi.data.readers.formats import read_cells
from resi.data.study_spec import STUDY_KEYS, StudySpec, read_spec
from resi.messages.errors import ConfigError, DataError, quoted

_LIST_KEYS = ("missing", "numeric", "skip_rows", "keep_rows")
_NESTED_KEYS = ("rename", "recode", "about")
_NOT_IN_A_SHEET = ("stack", "prepare", "columns")  # such a column is a fact about the studies


def read_study_sheet(path: Path, shown: str) -> list[dict[str, Any]]:
    """Return the keys of each study in the sheet, as a config would give them.

    A column that is not named like a key becomes a fact under `about`. `shown` names the sheet in
    messages.
    """
    try:
        table = read_cells(path, StudySpec(shown))
    except DataError as error:
        raise ConfigError(f"The study sheet {error}") from None
    index = NameIndex(table.names)
    keys = {
        position: key
        for key in STUDY_KEYS
        if key not in _NOT_IN_A_SHEET
        for position in index.find(key)
    }
    names = [keys.get(position, name) for position, name in enumerate(table.names)]
    if "path" not in names:
        raise ConfigError(
            f"The study sheet {shown} needs a column 'path' with each study's file. "
            f"It has {quoted(names)}."
        )
    for name in names:
        if names.count(name) > 1:
            raise ConfigError(f"The study sheet {shown} has two columns '{name}'. Remove one.")
        if name in _NESTED_KEYS:
            raise ConfigError(
                f"The study sheet {shown} has a column '{name}', which a cell cannot hold. "
                f"Set `{name}` in the config, or give the column another name."
            )
    studies = []
    for row, number in enumerate(table.row_numbers.tolist()):
        study: dict[str, Any] = {}
        for position, name in enumerate(names):
            if not (text := _cell(table.cells(position), row)):
                continue
            if position not in keys:
                study.setdefault("about", {})[name] = _fact(text)
            elif name in _LIST_KEYS:
                study[name] = [item.strip() for item in re.split("[,;]", text.strip("[]"))]
            else:
                study[name] = text.replace("\\", "/") if name == "path" else text
        try:
            read_spec(study)
        except ConfigError as error:
            raise ConfigError(f"The study sheet {shown}, row {number}: {error}") from None
        studies.append(study)
    return studies


def _cell(cells: Cells, row: int) -> str:
    """Return a cell's text with its inner spaces unchanged, since they count in a file's name."""
    text = None if cells.text is None else cells.text[row].as_py()
    return text.strip() if text else cells.written(row)


def _fact(text: str) -> str | int | float:
    """Return a fact as a number if its text can only be one. 007 and 1,250 stay text."""
    text = tidy_text(text)
    reading = read_number(text)
    if reading is None or reading.unit or reading.is_ambiguous or re.match(r"0\d", text):
        return text
    number = next(iter(reading.by_mark.values()))
    return int(number) if number.is_integer() else number
