"""A table of typed columns: what a file or a DataFrame becomes, and what a model frame is made of.

A column is typed once, on its way in. From there on it is numbers (n,) with NaN for a missing
value, or a factor. Numbers that are dates, times or durations have a `TimeKind` beside them.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from resi.messages.notes import Note
from resi.tables.arrays import Array, Indices, Mask
from resi.tables.levels import is_number, level_key, level_label

# What a column is wanted for, which bears on how its cells are read.
# "factor": the formula wraps it in factor(). "key": it chooses rows, in a filter or a split.
Role = Literal["any", "factor", "identifier", "outcome", "key"]


@dataclass(frozen=True, eq=False)
class Factor:
    """A categorical column: its levels, and each row's position among them."""

    name: str
    codes: Indices  # (n,), into `levels`; -1 is missing
    levels: tuple[str, ...]
    ordered: bool = False  # the order of the levels is one of size, and was asked for
    # The number that each level stands for, in a file with value labels
    numbers: Mapping[str, float] = field(default_factory=dict)
    order: tuple[str, ...] = ()  # all the levels, unused ones too, if their order was spelled out
    zone: str = ""  # the time zone, if the levels are times that a file stores with one

    def recoded(self, levels: list[str]) -> "Factor":
        """Return the factor with these levels in this order. Any other level becomes missing."""
        position = {level: index for index, level in enumerate(levels)}
        new_codes = np.array([*(position.get(level, -1) for level in self.levels), -1])
        return replace(self, codes=new_codes[self.codes], levels=tuple(levels))

    def respelled(self, spellings: Mapping[str, str]) -> "Factor":
        return replace(
            self,
            levels=tuple(spellings.get(level, level) for level in self.levels),
            numbers={spellings.get(level, level): code for level, code in self.numbers.items()},
            order=tuple(spellings.get(level, level) for level in self.order),
        )

    def find(self, level: str) -> str | None:
        """Return the level that a text names, in any case or padding or by its numeric code."""
        if level in self.levels:
            return level
        alike = (known for known in self.levels if level_key(known) == level_key(level))
        words = (known for known in self.levels if known in self.numbers and not is_number(known))
        coded = (known for known in words if level_label(self.numbers[known]) == level)
        return next(alike, None) or next(coded, None)

    def counts(self) -> dict[str, int]:
        counts = np.bincount(self.codes[self.codes >= 0], minlength=len(self.levels))
        return dict(zip(self.levels, counts.tolist(), strict=True))


Values = Array | Factor


@dataclass(frozen=True)
class TimeKind:
    """What numbers that measure time stand for.

    A date or a time counts the days since 1970 began in UTC. A duration is a difference of two of
    them, and a period is a length that was written out, as in hours(2). Calendar days, from
    days(2), keep the time of day when the clocks change.
    """

    name: Literal["date", "time", "duration", "period", "calendar days"]
    unit: str = "days"
    zone: str = ""  # the time zone in which a time is shown; UTC if empty

    @property
    def is_moment(self) -> bool:
        return self.name in ("date", "time")


class Timed(np.ndarray):
    """Numbers that carry their `TimeKind` through an expression."""

    kind: TimeKind | None

    def __array_finalize__(self, source: Any) -> None:
        self.kind = getattr(source, "kind", None)


def time_kind_of(value: Any) -> TimeKind | None:
    return value.kind if isinstance(value, Timed) else None


def timed(numbers: Any, kind: TimeKind | None) -> Array:
    """Return numbers as an array of this kind of time, or as a plain array for None."""
    plain = np.asarray(numbers, dtype=float)
    if kind is None:
        return plain
    marked = plain.view(Timed)
    marked.kind = kind
    return marked


def only_in(rows: Mask, values: Values) -> Values:
    """Return a column that keeps its values in these rows and is missing in all others."""
    if isinstance(values, Factor):
        return replace(values, codes=np.where(rows, values.codes, -1))
    return timed(np.where(rows, values, np.nan), time_kind_of(values))


class Score(NamedTuple):
    """A mean or sum of items that a step has made, with what its reliability is computed from."""

    name: str
    items: tuple[str, ...]
    values: Array  # (items, all the rows of that step)
    rows: Mask  # those of them that a column was read in


@dataclass(frozen=True, eq=False)
class Column:
    """A typed column, with the notes and warnings from reading it."""

    values: Values
    declared_levels: tuple[str, ...] = ()  # in the file's own order, unused ones too
    notes: tuple[str, ...] = ()
    warnings: tuple[Note, ...] = ()
    holds_dates: bool = False  # its numbers are days, from as.Date() in a step
    warned_values: frozenset[str] = frozenset()  # the values that its warnings are about
    time_kind: TimeKind | None = None
    scores: tuple[Score, ...] = ()  # those that its values were computed from


class Table(ABC):
    """Named columns of equal length, each typed for the role in which it is asked for."""

    @property
    @abstractmethod
    def rows(self) -> int: ...

    @property
    @abstractmethod
    def column_names(self) -> list[str]: ...

    @abstractmethod
    def column(self, name: str, role: Role = "any") -> Column:
        """Return a typed column. One that is absent or cannot be typed raises a DataError."""

    @property
    def unfiltered(self) -> "Table":
        """The same study before any filter, from which a survey's design is taken."""
        return self
