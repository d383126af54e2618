"""The one record of a warning, and the one way to group warnings and failures by their cause."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from resi.messages.flags import Severity, flag_named, rank

_MOST_COLUMNS_APART = 2


@dataclass(frozen=True)
class Note:
    """A warning. The terminal shows its message and its advice, and a report the message alone."""

    flag: str  # the cause, as a key of `FLAGS`; empty for a failure or a mere remark
    message: str  # what was found, and what that does to the numbers
    advice: str = ""  # what to change in the file or the config
    column: str = ""  # the column concerned, if there is one

    @classmethod
    def of_error(cls, text: str) -> "Note":
        """An error's text as a note: the first sentence is the cause, and the rest advice."""
        return cls("", *re.split(r"(?<=[.?])\s+(?=[A-Z])", text, maxsplit=1))

    @classmethod
    def from_site(cls, flag: str, column: str) -> "Note":
        """A warning as a site sends it: only the cause, since a message may quote a cell."""
        where = f" ('{column}')" if column else ""
        return cls(flag, f"At the site: {flag_named(flag).title}{where}.", "Ask the site.", column)

    @property
    def is_serious(self) -> bool:
        """Whether the warning can change a conclusion."""
        return flag_named(self.flag).severity == Severity.SERIOUS

    def __str__(self) -> str:
        return f"{self.message} {self.advice}".strip()


class Occurrence(NamedTuple):
    """A note, with the analysis in which it was raised."""

    note: Note
    study: str
    model: str = ""
    outcome: str = ""
    file: str = ""


@dataclass(frozen=True)
class Group:
    """All the occurrences of warnings or failures that have one cause."""

    cause: Hashable  # a key by which groups from separate calls of `grouped` can be matched
    occurrences: list[Occurrence]

    @property
    def note(self) -> Note:
        """The first of the warnings that were grouped, which is shown as their example."""
        return self.occurrences[0].note

    @property
    def studies(self) -> list[str]:
        return list(dict.fromkeys(item.study for item in self.occurrences))

    @property
    def columns(self) -> list[str]:
        return list(filter(None, dict.fromkeys(item.note.column for item in self.occurrences)))

    @property
    def varies(self) -> bool:
        """Whether the group's messages differ, so that the first is only an example."""
        return any(item.note.message != self.note.message for item in self.occurrences)


def grouped(occurrences: Iterable[Occurrence], ignoring: str = "") -> list[Group]:
    """Group warnings and failures by their cause, with the most serious flag first.

    The cause of a warning is its flag and column. A note without a flag has only its text, so two
    of those have one cause if they differ in nothing but their file and outcome, and in what the
    pattern `ignoring` matches.
    """
    by_flag: dict[str, dict[str, list[Occurrence]]] = defaultdict(lambda: defaultdict(list))
    for occurrence in occurrences:
        detail = (
            occurrence.note.column if occurrence.note.flag else _bare_text(occurrence, ignoring)
        )
        by_flag[occurrence.note.flag][detail].append(occurrence)
    groups = []
    for flag in sorted(by_flag, key=rank):
        parts = by_flag[flag]
        if flag and len(parts) > _MOST_COLUMNS_APART:
            groups.append(
                Group(flag, [occurrence for part in parts.values() for occurrence in part])
            )
        else:
            groups += [Group((flag, detail), part) for detail, part in parts.items()]
    return groups


def _bare_text(occurrence: Occurrence, ignoring: str) -> str:
    """A note's message without its file and outcome, and if asked without its numbers."""
    text = occurrence.note.message.replace(occurrence.file, "")
    text = text.replace(f"'{occurrence.outcome}'", "")
    return re.sub(ignoring, "", text)
