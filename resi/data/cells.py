"""A file's cells as they are written, which every reader returns, and finding columns by name."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from string import ascii_letters, digits
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from resi.messages.errors import DataError, ResiError, quoted, suggest
from resi.messages.notes import Note
from resi.tables import limits
from resi.tables.arrays import Array, Indices, Mask
from resi.tables.levels import LARGEST_EXACT_INTEGER, level_label

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
_FULL_WIDTH = {ord(plain) + 0xFEE0: plain for plain in ascii_letters + digits}
NO_ROWS = "It has no rows of data: it is empty or truncated."
NO_TEXT = pa.scalar(None, pa.string())  # Arrow is slow to work out the type of a plain None.
_MOST_STORED_ROWS_CHECKED = 100_000
_SHOWN_CHARACTERS = 40
_MOST_SUGGESTED = 3
# Names are compared in these spellings, from strict to lenient. The last still keeps item1.1 apart
# from item11.
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    lambda name: name.casefold().replace(" ", ""),
    lambda name: re.sub(r"[ _.]+", " ", name.casefold()).strip(),
)


@dataclass(frozen=True, eq=False)
class Cells:
    """One column of a file. A cell holds text, or a number that is stored as such, or nothing."""

    text: pa.Array | None = None  # (n,), null where there is no text
    numbers: Array | None = None  # (n,), NaN where there is no number
    labels: Mapping[float | str, str] = field(default_factory=dict)  # value labels, as in SPSS
    levels: tuple[str, ...] = ()  # an R factor's or a pandas category's, in their order
    ordered: bool = False  # the file says that the order of `levels` is one of size
    zone: str = ""  # the time zone of times, whose text is what its clocks show

    def take(self, rows: Indices | slice) -> "Cells":
        text = self.text
        if text is not None:
            text = text[rows] if isinstance(rows, slice) else text.take(rows)
        return replace(
            self, text=text, numbers=None if self.numbers is None else self.numbers[rows]
        )

    def filled(self) -> Mask:
        """Return which cells hold a number or more than white space: (n,)."""
        masks = [] if self.numbers is None else [~np.isnan(self.numbers)]
        if self.text is not None:
            lengths = pc.binary_length(pc.utf8_trim_whitespace(self.text)).fill_null(0)
            masks.append(lengths.to_numpy() > 0)
        return np.logical_or.reduce(masks)

    def written(self, row: int) -> str:
        """Return one cell's text as the user sees it in the file."""
        if self.numbers is not None and not np.isnan(self.numbers[row]):
            return level_label(float(self.numbers[row]))
        return "" if self.text is None else tidy_text(self.text[row].as_py() or "")


class RowWarning(NamedTuple):
    """A warning about some rows of a file, for the studies that hold any of them among others."""

    note: Note
    row_numbers: Indices


@dataclass(frozen=True, eq=False)
class CellTable:
    """The columns of one file before they are typed, with what was learned in reading them."""

    names: list[str]
    row_numbers: Indices  # (n,), as the user sees them in the file's program
    cells: Callable[[int], Cells]  # by a column's position; may do its work only when called
    notes: tuple[str, ...] = ()
    warnings: tuple[Note, ...] = ()
    separator: str | None = None  # of a delimited file
    na_is_text: bool | None = None  # whether the file itself says what the letters NA mean
    other_sheets: tuple[str, ...] = ()
    row_warnings: tuple[RowWarning, ...] = ()
    aliases: tuple[tuple[str, int], ...] = ()  # other names, each with its column's position
    first_rows: Sequence[Sequence[str]] = ()  # of text or a sheet, titles and header included
    doubtful_encoding: str | None = None  # a guess that may have garbled letters
    rough_cells: Callable[[int], Cells] | None = None  # as `cells`, with dates unconverted

    @property
    def is_worth_checking(self) -> bool:
        """Whether to look for totals and copies among the table's rows.

        The checks unpack many columns, which would slow down a large file of a format such as
        Parquet. Text files and sheets are always checked.
        """
        return bool(self.first_rows) or len(self.row_numbers) <= _MOST_STORED_ROWS_CHECKED

    def cells_to_compare(self, position: int) -> Cells:
        """Return a column for the checks of rows, as empty cells if it cannot be read.

        An unreadable column is an error only for a model that uses it.
        """
        try:
            return (self.rough_cells or self.cells)(position)
        except DataError:
            return Cells(numbers=np.full(len(self.row_numbers), np.nan))


def tidy_text(text: str) -> str:
    """Remove a text's padding and invisible characters, and normalise its accents and widths."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE).translate(_FULL_WIDTH))
    return " ".join(text.split())


def shortened(text: str) -> str:
    """Cut a cell's text to a length that can be quoted in a message."""
    return text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "…"


def distinct_texts(text: pa.Array) -> tuple[Indices, pa.Array]:
    """Return each row's position among the distinct texts (-1 for a null), and those texts."""
    encoded = pc.dictionary_encode(text)
    if isinstance(encoded, pa.ChunkedArray):
        encoded = encoded.combine_chunks()
    codes = encoded.indices.fill_null(-1) if encoded.null_count else encoded.indices
    return codes.to_numpy(), encoded.dictionary


def cells_from_arrow(array: pa.Array) -> Cells:
    """Turn an Arrow array into cells. Truth values, dates and very long integers become text.

    A duration becomes its number of seconds.
    """
    kind = array.type
    if pa.types.is_timestamp(kind):
        return _time_cells(array)
    if pa.types.is_duration(kind):
        return Cells(numbers=array.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s"))
    if pa.types.is_integer(kind):
        extremes = pc.min_max(array).as_py().values()
        if any(abs(extreme or 0) > LARGEST_EXACT_INTEGER for extreme in extremes):
            return Cells(text=array.cast(pa.string()))
    if pa.types.is_decimal(kind) or pa.types.is_float32(kind) or pa.types.is_float16(kind):
        # Going through text keeps 0.1 from becoming 0.10000000149.
        array = array.cast(pa.string()).cast(pa.float64())
        kind = array.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_null(kind):
        return Cells(numbers=array.cast(pa.float64()).to_numpy(zero_copy_only=False))
    if pa.types.is_boolean(kind):
        return Cells(text=pc.if_else(array, "TRUE", "FALSE"))
    not_plain = f"It holds values of the type {kind}. Save it as plain numbers or text."
    if pa.types.is_nested(kind):
        raise DataError(not_plain)
    try:
        return Cells(text=array.cast(pa.string()))
    except pa.ArrowException:
        raise DataError(not_plain) from None


def _time_cells(array: pa.Array) -> Cells:
    """Write times as the clocks of their zone show them, such as 2023-12-31 20:00:00.

    In the hour that occurs twice when the clocks go back, the second time has its offset too.
    """
    times, zone = pd.DatetimeIndex(array.to_pandas()), array.type.tz or ""
    clock = times.tz_localize(None)
    text = pa.array(clock).cast(pa.timestamp("us"), safe=False).cast(pa.string())
    text = pc.replace_substring_regex(text, r"\.0+$", "")
    if zone in ("", "UTC"):
        return Cells(text=text)
    is_named = zone[0] not in "+-"
    first = clock.tz_localize(times.tz, np.ones(len(clock), bool))
    if (needs_offset := times.notna() & ((first != times) | (not is_named))).any():
        offsets = pa.array(times.strftime("%z"), pa.string(), from_pandas=True)
        text = pc.if_else(needs_offset, pc.binary_join_element_wise(text, offsets, ""), text)
    return Cells(text=text, zone=zone if is_named else "")


def labelled_cells(
    cells: Cells, labels: Mapping[Any, str | None], missing: list[tuple[Any, Any]]
) -> Cells:
    """Give a column its value labels, and blank the ranges (low, high) declared as missing."""
    is_text = cells.numbers is None
    missing = [span for span in missing if isinstance(span[0], str) == is_text]
    kept = {
        code if is_text else float(code): label
        for code, label in labels.items()
        # Stata also labels its missing values, which come as letters or as NaN.
        if label and isinstance(code, str) == is_text and not pd.isna(code)
        if not any(low <= code <= high for low, high in missing)
    }
    if cells.numbers is None:
        declared = pa.array([low for low, _ in missing], pa.string())
        return Cells(pc.if_else(pc.is_in(cells.text, declared), None, cells.text), labels=kept)
    numbers = cells.numbers
    for low, high in missing:
        numbers = np.where((low <= numbers) & (numbers <= high), np.nan, numbers)
    return Cells(numbers=numbers, labels=kept)


def weights_note(column: str) -> Note:
    """Return the warning that a file weights its rows by a column, which reading it ignores."""
    return Note(
        "weight_by",
        f"The file weights its rows by '{column}', but each row counted once.",
        f"If '{column}' counts people, add `frequency: {column}` to the model; if it holds "
        f"sampling weights, add `survey: {{weights: {column}}}`.",
        column,
    )


def choose_table(names: Sequence[str], wanted: str | None, kind: str) -> str:
    """Return the name of the table in a file that `wanted` gives by its name or position."""
    if wanted is None:
        if len(names) > 1:
            raise DataError(f"It holds the {kind}s {quoted(names)}. Choose one with `sheet`.")
        return names[0]
    for spell in (str, str.casefold):
        if matches := [name for name in names if spell(name) == spell(wanted)]:
            return matches[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise DataError(f"It holds no {kind} '{wanted}'. {suggest(wanted, names)}")


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table with more rows, columns or cells than the limits allow."""
    for count, limit, what in (
        (columns, limits.FILE_COLUMNS, "columns"),
        (rows, limits.FILE_ROWS, "rows"),
        (rows * columns, limits.FILE_CELLS, "cells"),
    ):
        if count > limit:
            raise DataError(
                f"It has {count:,} {what}, and the limit is {limit:,}. "
                "Save only the part that the models use."
            )


@contextmanager
def about_place(place: str) -> Iterator[None]:
    """Begin the message of an error with the file or column that it concerns."""
    try:
        yield
    except ResiError as error:
        raise DataError(f"{place}: {error}") from None


@contextmanager
def reading_as(kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises on a broken file into one message."""
    try:
        yield
    except (ResiError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in a Rust library is no Exception.
        raise DataError(
            f"It cannot be read as {kind}: it is truncated, damaged or of another format. "
            "Copy or save it again."
        ) from error


class NameIndex:
    """An index that finds a column by a name that may be spelled a little differently.

    An alias, which is given with its column's position, counts only if no name fits.
    """

    def __init__(self, names: Sequence[str], aliases: Iterable[tuple[str, int]] = ()) -> None:
        self.names = list(names)
        self._known = [(name, position) for position, name in enumerate(names)], list(aliases)
        self._tiers: dict[tuple[int, int], dict[str, list[int]]] = {}

    def find(self, name: str) -> list[int]:
        """Return the positions of the columns that match a name best, which may be several."""
        name = tidy_text(name)
        for kind, known in enumerate(self._known):
            for tier, spell in enumerate(_SPELLINGS):
                if (kind, tier) not in self._tiers:
                    self._tiers[kind, tier] = defaultdict(list)
                    for known_name, position in known:
                        self._tiers[kind, tier][spell(known_name)].append(position)
                if positions := self._tiers[kind, tier].get(spell(name)):
                    return list(dict.fromkeys(positions))
        return []


def suggest_column(name: str, names: Sequence[object]) -> str:
    """Return a sentence that suggests which column was meant by an unknown name.

    A formula cuts a name such as `Left-Hippocampus` at its dash unless it is in backticks. So the
    columns that contain the unknown name are suggested first, with advice on backticks.
    """
    part = re.compile(rf"(?<![\w.]){re.escape(name)}(?![\w.])", re.IGNORECASE)
    texts = [text for text in map(str, names) if part.search(text) and text.lower() != name.lower()]
    if not texts:
        return suggest(name, names)
    listed = " or ".join(f"`{text}`" for text in texts[:_MOST_SUGGESTED])
    if len(texts) > _MOST_SUGGESTED:
        listed += f" or one of {len(texts) - _MOST_SUGGESTED} more"
    return (
        f"Did you mean {listed}? In a formula, write such a name with its backticks; in a "
        "terminal, put that formula in single quotes."
    )
