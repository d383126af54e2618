"""Stacks: the records of m outcomes, held as one record of arrays.

A stack has the class of an ordinary record, such as `Result`. Each field that the class declares
as `PerOutcome` is an array (m,), even if m is 1 or all values are equal.
"""

import json
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from types import UnionType
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints, is_typeddict

import numpy as np

from resi.tables.arrays import Indices

MANY_OUTCOMES = 100  # A model with more is analysed in arrays, and reported by its largest effects.

_Record = TypeVar("_Record")
_Answer = TypeVar("_Answer")
_Change = Callable[[Any, type], Any]  # from a field's value and its array type to its new value


def objects(items: Sequence[Any]) -> np.ndarray:
    """An array (m,) with one element for each item, even where the items are tuples."""
    return np.fromiter(items, object, len(items))


def as_stack(record: _Record, size: int = 1) -> _Record:
    """A record as a stack of `size` outcomes. A field that is no array yet gets its value repeated.

    A repeated value is a view of one element, so it takes no more memory than it did.
    """

    def as_array(value: Any, dtype: type) -> np.ndarray:
        if isinstance(value, np.ndarray):
            return value
        one: np.ndarray = np.fromiter([value], dtype, 1)
        return one if size == 1 else np.broadcast_to(one, size)

    return _changed(record, as_array)


def taken(stack: _Record, chosen: int | Indices, kind: Any = None) -> _Record:
    """The ordinary record at one position of a stack, or the stack at an array of positions.

    If `stack` is a container and no record, `kind` gives its type.
    """
    if isinstance(chosen, int | np.integer):
        return _changed(stack, lambda values, _: values.item(chosen), kind)

    def at_positions(values: np.ndarray, _: type) -> np.ndarray:
        is_repeated = values.strides == (0,)
        return np.broadcast_to(values[:1], len(chosen)) if is_repeated else values[chosen]

    return _changed(stack, at_positions, kind)


def joined(stacks: Iterable[_Record]) -> list[_Record]:
    """The outcomes of some stacks in as few stacks as possible.

    Two stacks become one if they agree in every field that is not `PerOutcome`.
    """
    alike: dict[str, list[tuple[_Record, list[np.ndarray]]]] = {}
    for stack in stacks:
        shared, arrays = _taken_apart(stack)
        alike.setdefault(shared, []).append((stack, arrays))
    return [_concatenated(group) for group in alike.values()]


def _taken_apart(stack: Any) -> tuple[str, list[np.ndarray]]:
    """All that the outcomes of a stack share, as text to compare, and the stack's arrays."""
    arrays: list[np.ndarray] = []
    shared = _changed(stack, lambda values, _: arrays.append(values))
    text = json.dumps(shared, default=lambda part: vars(part) if is_dataclass(part) else repr(part))
    return text, arrays


def _concatenated(group: list[tuple[_Record, list[np.ndarray]]]) -> _Record:
    first = group[0][0]
    if len(group) == 1:
        return first
    columns = zip(*(arrays for _, arrays in group), strict=True)
    return _changed(first, lambda *_: np.concatenate(next(columns)))


def _changed(record: _Record, change: _Change, kind: Any = None) -> _Record:
    """A copy of a record in which `change` is applied to each `PerOutcome` field, at any depth."""
    kind = kind or type(record)
    rebuild = _rebuilder(cast(Hashable, kind))
    return rebuild(record, change) if rebuild else record


@cache
def _rebuilder(kind: Any) -> Callable[[Any, _Change], Any] | None:
    """The function that copies a value of this type and changes its `PerOutcome` fields.

    It is None for a type that has no such field at any depth.
    """
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        dtype = parts[0] if parts[0] in (float, int, bool) else object
        return lambda value, change: change(value, dtype)
    if is_dataclass(kind) or is_typeddict(kind):
        return _record_rebuilder(kind)
    if origin not in (tuple, list, dict, UnionType):
        return None
    if (inner := _rebuilder(parts[1] if origin is dict else parts[0])) is None:
        return None
    if origin is dict:
        return lambda items, change: {key: inner(item, change) for key, item in items.items()}
    if origin is UnionType:
        return lambda item, change: None if item is None else inner(item, change)
    return lambda items, change: origin([inner(item, change) for item in items])


def _record_rebuilder(kind: Any) -> Callable[[Any, _Change], Any] | None:
    hints = get_type_hints(kind, include_extras=True)
    varying = {name: inner for name, hint in hints.items() if (inner := _rebuilder(hint))}
    if not varying:
        return None
    if is_typeddict(kind):
        return lambda items, change: (
            items | {name: inner(items[name], change) for name, inner in varying.items()}
        )
    shared = [field.name for field in fields(kind) if field.name not in varying]

    def rebuild(record: Any, change: _Change) -> Any:
        # The constructor of a frozen class sets its fields one by one, which would take longer
        # than all the rest.
        copy = object.__new__(kind)
        values = vars(copy)
        for name in shared:
            values[name] = getattr(record, name)
        for name, inner in varying.items():
            values[name] = inner(getattr(record, name), change)
        return copy

    return rebuild


def paired(left: Iterable[Any], right: Sequence[Any]) -> Iterator[tuple[Any, Any]]:
    """Pairs of stacks with the same outcomes in the same order, cut from two lists of stacks.

    An outcome that one of the lists lacks is left out.
    """
    where = {
        name: (number, position)
        for number, stack in enumerate(right)
        for position, name in enumerate(stack.outcome)
    }
    for stack in left:
        matches: dict[int, list[tuple[int, int]]] = {}
        for position, name in enumerate(stack.outcome):
            if name in where:
                matches.setdefault(where[name][0], []).append((position, where[name][1]))
        for number, positions in matches.items():
            in_left, in_right = np.transpose(positions)
            yield taken(stack, in_left), taken(right[number], in_right)


class OutcomesDiffer(Exception):
    """A decision that should hold for a whole stack would not be the same for all its outcomes."""

    def __init__(self, values: np.ndarray) -> None:
        positions: dict[Any, list[int]] = {}
        for position, value in enumerate(values.tolist()):
            positions.setdefault(value, []).append(position)
        self.parts = [np.array(part) for part in positions.values()]


def same(values: Any) -> Any:
    """The one value that all outcomes of a stack have in `values` (m,), to base a decision on.

    If they differ, `in_parts` splits the stack and starts again. So code that decides with `same`
    can be written as for one outcome, and is right for any stack. A value must not be NaN.
    """
    values = np.ravel(values)
    if len(values) > 1 and (values != values[:1]).any():
        raise OutcomesDiffer(values)
    return values.item(0)


def in_parts(
    work: Callable[[_Record], _Answer], stack: _Record, take: Callable[[_Record, Indices], _Record]
) -> list[_Answer]:
    """Call `work` on a stack, split as far as needed for each `same` in it to hold.

    There is one answer for each part. `take` gives the part of the stack at some positions. `work`
    may be abandoned halfway and called again, so it must not change what it is given.
    """
    try:
        return [work(stack)]
    except OutcomesDiffer as difference:
        parts = difference.parts
    return [answer for part in parts for answer in in_parts(work, take(stack, part), take)]
