"""Failures and warnings for the terminal: each cause once, with the studies that it concerns."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from resi.collection.planning.status import FileStatus, analyses_in, count_of
from resi.messages import flags
from resi.messages.notes import Note

_MOST_NAMED = 4
_MOST_FAILURES_LISTED = 8
_MOST_COLUMNS_APART = 3
_PARTICULARS = re.compile(r"(?<![\w'])\d[\d,.]*|(?<= = )[^,(]+")  # numbers, and the values of keys


@dataclass
class Complaint:
    text: str  # as the first study has it
    studies: dict[str, None] = field(default_factory=dict)
    models: dict[str, None] = field(default_factory=dict)
    columns: dict[str, None] = field(default_factory=dict)
    varies: bool = False
    note: Note | None = None  # of a warning

    def add(self, text: str, study: str, model: str, column: str = "") -> None:
        self.varies |= text != self.text
        self.studies[study] = self.models[model or "no model"] = self.columns[column] = None

    def __str__(self) -> str:
        columns = list(filter(None, self.columns))
        more = f" The like holds for {some(columns[1:])}." * (len(columns) > 1)
        first = f"In {next(iter(self.studies))}: " * (self.varies and len(self.studies) > 1)
        return f"{some(self.studies)} ({some(self.models)}): {first}{self.text}{more}"


def some(names: Iterable[str], most: int = _MOST_NAMED) -> str:
    names = list(names)
    if len(names) > most + 1:
        return f"{', '.join(names[:most])} and {len(names) - most:,} more"
    return ", ".join(names)


def failures(sources: Sequence[FileStatus], status: str = "failed") -> list[Complaint]:
    """Messages that differ only in their file, their outcome or their particulars are one."""
    found: dict[str, Complaint] = {}
    for source in sources:
        for study in source["studies"]:
            for analysis in (each for each in study["analyses"] if each["status"] == status):
                text, outcome = analysis["message"], analysis["outcome"]
                cause = text.replace(source["path"] or "\0", "").replace(f"'{outcome}'", "")
                complaint = found.setdefault(_PARTICULARS.sub("", cause), Complaint(text))
                complaint.add(
                    text, study["name"], analysis["model"], outcome * (f"'{outcome}'" in text)
                )
    return list(found.values())


def warnings(sources: Sequence[FileStatus], changing_conclusions: bool) -> list[Complaint]:
    """Those that can change a conclusion, or the others. The most harmful come first."""
    notes = [
        (Note(**fields), study["name"], analysis["model"])
        for source in sources
        for study in source["studies"]
        for analysis in study["analyses"]
        for fields in analysis["warnings"]
        if flags.changes_conclusions(fields["flag"]) == changing_conclusions
    ]
    columns: dict[str, set[str]] = {}
    for note, _, _ in notes:
        columns.setdefault(note.flag, set()).add(note.column)
    found: dict[tuple[str, str], Complaint] = {}
    for note, study, model in sorted(notes, key=lambda each: flags.rank(each[0].flag)):
        key = note.flag, note.column * (len(columns[note.flag]) <= _MOST_COLUMNS_APART)
        found.setdefault(key, Complaint(str(note), note=note)).add(
            str(note), study, model, note.column
        )
    return list(found.values())


def failure_summary(sources: Sequence[FileStatus]) -> str:
    """A few lines on what failed; empty if nothing did."""
    analyses = [analysis for _, analysis in analyses_in(sources)]
    failed = sum(analysis["status"] == "failed" for analysis in analyses)
    lines = list(map(str, failures(sources)))
    if len(lines) > _MOST_FAILURES_LISTED:
        lines[_MOST_FAILURES_LISTED:] = [f"and {len(lines) - _MOST_FAILURES_LISTED} more."]
    title = f"{failed:,} of {sum(map(count_of, analyses)):,} analyses failed:"
    return "\n  ".join([title, *lines]) if lines else ""
