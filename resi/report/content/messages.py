"""Failures and warnings, grouped by cause and ranked by harm. Advice is left to the terminal."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from resi.messages import flags as harm
from resi.messages.notes import Note
from resi.meta.pools import Pool
from resi.report.content import wording
from resi.report.content.context import Context
from resi.report.drawing.page_table import Cell, PageTable
from resi.results.collection_record import AnalysisRecord

_MOST_COLUMNS_APART = 2  # with one flag; more are named together
_ROOM_FOR_NAMES = 60  # letters
_EXAMPLE = "For example: "


class Cause(NamedTuple):
    flag: str
    title: str
    studies: list[str]
    models: str
    example: str  # one of its messages


def warnings_of(analysis: AnalysisRecord) -> list[Note]:
    notes = analysis.warnings or (analysis.result.notes if analysis.result else ())
    coded = {note.column for note in notes if note.flag == "missing_code"}
    causes = (n for n in notes if n.flag not in harm.SYMPTOMS_OF_CODES or n.column not in coded)
    return sorted(causes, key=lambda note: harm.rank(note.flag))


def first_sentence(message: str) -> str:
    """An error names its cause first, and then what to change."""
    return re.split(r"(?<=[.?])\s+(?=[A-Z])", message, maxsplit=1)[0]


def _where(context: Context, analyses: Iterable[AnalysisRecord]) -> str:
    names = dict.fromkeys(context.analysis_name(a.model, a.outcome) for a in analyses)
    everything = set(map(context.labels.heading, context.collection.models))
    return "all models" if len(names) > 1 and set(names) == everything else wording.listed(names, 3)


def failure_groups(context: Context) -> list[tuple[list[str], str, str]]:
    """(studies, models, cause): one for all the studies that share a cause and its models."""
    analyses = defaultdict(list)
    studies: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    files = {study.name: study.source for study in context.collection.studies}
    for analysis in (analysis for analysis in context.analyses if analysis.status == "failed"):
        cause = first_sentence(analysis.message)
        analyses[analysis.study, cause.replace(f"'{analysis.outcome}'", "")].append(analysis)
    for (study, _), own in analyses.items():
        cause = first_sentence(own[0].message)
        cause = _EXAMPLE * any(cause not in each.message for each in own) + cause
        studies[_where(context, own), cause.replace(files[study], "")][study] = cause
    groups = []
    for (where, _), causes in studies.items():
        first, *others = dict.fromkeys(causes.values())
        first = _EXAMPLE + first.removeprefix(_EXAMPLE) if others else first
        groups.append((list(map(context.labels, causes)), where, first))
    return groups


def by_cause(context: Context, warnings: Iterable[tuple[AnalysisRecord, Note]]) -> list[Cause]:
    """One for each flag and column, the most harmful first."""
    flags: dict[str, dict[str, list[tuple[AnalysisRecord, Note]]]] = defaultdict(dict)
    for analysis, note in warnings:
        flags[note.flag].setdefault(note.column, []).append((analysis, note))
    causes = []
    for flag in sorted(flags, key=harm.rank):
        columns = flags[flag]
        runs = [[c] for c in columns] if len(columns) <= _MOST_COLUMNS_APART else [list(columns)]
        for run in runs:
            found = [each for column in run for each in columns[column]]
            studies = list(dict.fromkeys(context.labels(analysis.study) for analysis, _ in found))
            named = wording.listed(map(context.labels, filter(None, run)), 3)
            example = found[0][1].message
            if len({note.message for _, note in found}) > 1:
                example = f"For example, in {studies[0]}: {example}"
            where = _where(context, (analysis for analysis, _ in found))
            title = harm.cause(flag) + f" ({named})" * bool(named)
            causes.append(Cause(flag, title, studies, where, example))
    return causes


def comparison_warnings(context: Context, pool: Pool) -> list[str]:
    """Each once, with the studies that it concerns."""
    pooled, studies = {entry.study for entry in pool.entries}, defaultdict(list)
    for study in (study for study in context.collection.studies if study.name in pooled):
        studies[study.differences[pool.key.model].message].append(context.labels(study.name))
    return [f"{wording.listed(names, 3)}: {text}" for text, names in studies.items() if text]


def _some(studies: list[str]) -> str:
    """The first few of them; fewer when their names are long."""
    return wording.listed(studies, min(max(_ROOM_FOR_NAMES // max(map(len, studies)), 1), 4))


def message_table(context: Context) -> PageTable | None:
    """Every failure, every cause of a warning and every note of reading."""
    fitted = [*(a for a in context.analyses if a.result), *context.warned_unseen]
    warned = ((analysis, note) for analysis in fitted for note in warnings_of(analysis))
    noted: dict[str, dict[str, str]] = defaultdict(dict)  # notes that differ only in numbers
    for study in context.collection.studies:
        for note in study.notes:
            noted[re.sub(r"\d[\d,]*", "0", note)][context.labels(study.name)] = note
    rows: list = [
        [Cell("failed", "failed"), wording.listed(names), where, message]
        for names, where, message in failure_groups(context)
    ]
    for cause in by_cause(context, warned):
        kind = Cell("warning", "warning") if harm.changes_conclusions(cause.flag) else "minor"
        text = Cell(cause.title, detail=cause.example)
        rows.append([kind, _some(cause.studies), cause.models, text])
    for notes in noted.values():
        name, note = next(iter(notes.items()))
        example = f"For example, in {name}: " * (len(set(notes.values())) > 1)
        rows.append(["note", _some(list(notes)), "", example + note])
    most = context.limits.messages
    footnote = "A warning can change a conclusion; a minor one bears at most on a study’s own "
    footnote += "interval. Each study’s page has its messages, and results/status.csv has all."
    footnote += f" {len(rows) - most:,} more stand only there." * (len(rows) > most)
    heads: list = ["Kind", "Study", "Model", "Message"]
    title = "Failures, warnings and notes"
    table = PageTable(title, heads, rows[:most], words=4, style="messages", footnote=footnote)
    return table if rows else None
