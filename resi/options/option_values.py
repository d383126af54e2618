"""How an option is declared, and how its value is read."""

import math
from collections.abc import Callable, Mapping
from dataclasses import field
from numbers import Real
from typing import Any

from resi.messages.errors import OptionError, suggest
from resi.tables.levels import level_label

Reader = Callable[[str, Any], Any]


def text(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise OptionError(f"Option '{name}' takes text, not {value!r}.")
    return value.strip()


def number(name: str, value: Any) -> float:
    try:
        if isinstance(value, Real | str) and not isinstance(value, bool):
            parsed = float(value)
            if math.isfinite(parsed):
                return parsed
    except (ValueError, OverflowError):
        pass
    raise OptionError(f"Option '{name}' takes a number such as 3 or 0.95, not {value!r}.")


def whole_number(lowest: int, highest: int) -> Reader:
    def read(name: str, value: Any) -> int:
        parsed = number(name, value)
        if parsed != int(parsed) or not lowest <= parsed <= highest:
            raise OptionError(
                f"Option '{name}' takes a whole number from {lowest} to {highest}, not {value!r}."
            )
        return int(parsed)

    return read


def read_level(name: str, value: Any) -> float:
    """Read a confidence level, which must be a proportion between 0 and 1."""
    level = number(name, value)
    if not 0 < level < 1:
        hint = f" Did you mean {level / 100:g}?" if 1 < level < 100 else ""
        raise OptionError(f"Option '{name}' must lie between 0 and 1, not {value!r}.{hint}")
    return level


def one_of(choices: tuple[Any, ...]) -> Reader:
    def read(name: str, value: Any) -> Any:
        for known in choices:
            if str(known) == str(value).strip().lower():
                return known
        raise OptionError(f"Option '{name}' cannot be '{value}'. {suggest(value, choices)}")

    return read


def mapping(read_value: Reader) -> Reader:
    def read(name: str, value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise OptionError(f"Option '{name}' takes pairs such as {{name: value}}: {value!r}.")
        return {str(key): read_value(f"{name}.{key}", item) for key, item in value.items()}

    return read


def factor_level(name: str, value: Any) -> str:
    if value is None or isinstance(value, Mapping | list | tuple):
        raise OptionError(f"Option '{name}' takes one level, not {value!r}.")
    return level_label(value)


def names(name: str, value: Any) -> tuple[str, ...]:
    items = value if isinstance(value, list | tuple) else [value]
    return tuple(text(name, item) for item in items)


def option(
    default: Any, summary: str, read: Reader = text, choices: tuple[Any, ...] = (), shape: str = ""
) -> Any:
    """Declare an option as a field of a dataclass, with its help text and the reader of its value.

    `shape` is "mapping" or "list" for an option that takes several values.
    """
    metadata = {"summary": summary, "read": read, "choices": choices, "shape": shape}
    if shape == "mapping":
        return field(default_factory=dict, metadata=metadata)
    return field(default=default, metadata=metadata)


def choice(summary: str, *choices: Any, optional: bool = False) -> Any:
    """Declare an option with fixed choices. The first is the default, unless it is `optional`."""
    return option(None if optional else choices[0], summary, one_of(choices), choices)


def pairs(summary: str, read_value: Reader) -> Any:
    """Declare an option that maps names to values."""
    return option(None, summary, mapping(read_value), shape="mapping")


def refuse(condition: object, message: str) -> None:
    if condition:
        raise OptionError(message)
