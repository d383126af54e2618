"""What an analysis gives: its rows, how they are shown, and how they are stored."""

from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, TypeVar

_Value = TypeVar("_Value")

# Marks a field that holds one value in the record of one outcome, and an array (m,) of such values
# in a stack of m outcomes. The outcomes of a stack share every other field. See `stacks`.
if TYPE_CHECKING:
    PerOutcome: TypeAlias = _Value | Any
else:
    PerOutcome = Annotated[_Value, "per outcome"]
