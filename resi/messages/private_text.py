"""Marks the parts of messages that quote the data, so that reports can leave them out.

Reports are sent to other people, whereas the terminal and the logs stay with the data. Marking
changes no message. It records the marked text, with what a report is to show in its place.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from resi.messages.errors import quoted

OMITTED = "…"
_MARKED: ContextVar[dict[str, str] | None] = ContextVar("marked", default=None)


def private(text: str, stand_in: str = OMITTED) -> str:
    """Return part of a message unchanged, and record that reports must show `stand_in` for it."""
    if text and text != stand_in and (marked := _MARKED.get()) is not None:
        marked[text] = stand_in
    return text


def quoted_cell(text: object) -> str:
    """Put a value from the data in quotes for a message, and mark it as private."""
    return quoted_cells([text])


def quoted_cells(texts: Iterable[object]) -> str:
    """List values from the data in quotes for a message, and mark the list as private."""
    return private(quoted(texts), f"'{OMITTED}'")


@contextmanager
def recording() -> Iterator[dict[str, str]]:
    """Yield a dict that gathers each text that is marked within the block, with its stand-in."""
    marked: dict[str, str] = {}
    token = _MARKED.set(marked)
    try:
        yield marked
    finally:
        _MARKED.reset(token)


def concealer(marked: Mapping[str, str]) -> Callable[[str], str]:
    """Return a function that puts the stand-ins of some recorded texts into a message."""
    if not marked:
        return str
    pattern = re.compile("|".join(map(re.escape, sorted(marked, key=len, reverse=True))))
    return lambda message: pattern.sub(lambda match: marked[match[0]], message)
