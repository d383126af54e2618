"""What the config and the rest of the file say about a column's cells."""

import json
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from resi.data.number_text import read_number
from resi.messages.errors import quoted
from resi.tables.arrays import Array


@dataclass(frozen=True)
class CellRules:
    """What the config and the rest of the file say about a column."""

    name: str
    missing: tuple[str, ...]
    recode: Mapping[str, str | None]
    decimal: str | None
    separator: str | None
    file_marks: Callable[[], set[str]]  # the decimal marks that the file's columns prove


def setting_number(text: str) -> float | None:
    """A number in the config, where the decimal mark is the point."""
    reading = read_number(text.strip())
    return reading.by_mark.get(".") if reading and not reading.unit else None


def as_setting(text: str) -> str:
    """A name or value as it must be written in the config."""
    is_plain = re.fullmatch(r"-?[1-9]\d*(\.\d*[1-9])?|0|[^\W\d][\w ./]*", text)
    is_keyword = text.lower() in ("null", "true", "false")
    return text if is_plain and not is_keyword else json.dumps(text, ensure_ascii=False)


def recode_setting(column: str, values: Mapping[str, str | None]) -> str:
    """The `recode` to paste into the config, in backticks."""
    pairs = ", ".join(
        f"{as_setting(old)}: {'null' if new is None else as_setting(new)}"
        for old, new in values.items()
    )
    return f"`recode: {{{as_setting(column)}: {{{pairs}}}}}`"


def codes_among(codes: Iterable[float], values: Array) -> list[float]:
    """The codes of `missing` that lie between a column's other values, so may be real ones."""
    codes = list(codes)
    if not codes or np.isnan(values).all():
        return []
    low, high = np.nanmin(values), np.nanmax(values)
    return sorted(code for code in codes if low < code < high)


def missing_note(marks: Iterable[str]) -> list[str]:
    written = sorted(mark for mark in marks if mark.strip())
    return [f"{quoted(written)} counted as missing."] if written else []
