"""Failures and warnings, grouped by cause and ranked by flags. Advice is left to the terminal."""

from collections import defaultdict
from collections.abc import Hashable, Iterable

from resi.messages import flags
from resi.messages.notes import Group, Note, Occurrence, grouped
from resi.meta.pools import Pool
from resi.report.content import wording
from resi.report.content.context import Context
from resi.report.drawing.page_table import Cell, PageTable
from resi.results.collection_record import AnalysisRecord

_ROOM_FOR_NAMES = 60  # letters


def warnings_of(analysis: AnalysisRecord) -> list[Note]:
    """List an analysis's warnings, the most serious first.

    Where a column holds a code for missing values, the mere symptoms of that code are left out.
    """
    notes = analysis.warnings or (analysis.result.notes if analysis.result else ())
    coded = {note.column for note in notes if note.flag == "missing_code"}
    causes = (n for n in notes if n.flag not in flags.SYMPTOMS_OF_CODES or n.column not in coded)
    return sorted(causes, key=lambda note: flags.rank(note.flag))


def _where(context: Context, occurrences: Iterable[Occurrence]) -> str:
    """Name the models and outcomes in which a failure or warning occurred."""
    names = dict.fromkeys(
        context.analysis_name(place.model, place.outcome) for place in occurrences
    )
    everything = set(map(context.labels.heading, context.collection.models))
    return "all models" if len(names) > 1 and set(names) == everything else wording.listed(names, 3)


def failure_groups(context: Context) -> list[tuple[list[str], str, str]]:
    """List the failures as (studies, models, cause), with studies that fail alike in one row."""
    alike: dict[Hashable, list[Occurrence]] = defaultdict(list)
    for study in context.collection.studies:
        failures = (
            Occurrence(Note.of_error(a.message), study.name, a.model, a.outcome, study.source)
            for a in study.analyses
            if a.status == "failed"
        )
        for group in grouped(failures):
            alike[_where(context, group.occurrences), group.cause] += group.occurrences
    rows = []
    for group in (Group(cause, occurrences) for cause, occurrences in alike.items()):
        text = f"For example: {group.note.message}" if group.varies else group.note.message
        studies = list(map(context.labels, group.studies))
        rows.append((studies, _where(context, group.occurrences), text))
    return rows


def by_cause(warnings: Iterable[tuple[AnalysisRecord, Note]]) -> list[Group]:
    """Group the warnings of analyses by their cause, with the most serious first."""
    return grouped(Occurrence(note, a.study, a.model, a.outcome) for a, note in warnings)


def title_of(context: Context, group: Group) -> str:
    """Name the cause of a group of warnings in a few words, with the columns concerned."""
    title, columns = flags.flag_named(group.note.flag).title, map(context.labels, group.columns)
    return f"{title} ({wording.listed(columns, 3)})" if group.columns else title


def example_of(context: Context, group: Group) -> str:
    """Quote the first message of a group of warnings, and name its study if the others differ."""
    if group.varies:
        return f"For example, in {context.labels(group.studies[0])}: {group.note.message}"
    return group.note.message


def comparison_warnings(context: Context, pool: Pool) -> list[str]:
    """List each warning about a comparison of two effects once, with the studies concerned."""
    pooled, studies = {entry.study for entry in pool.entries}, defaultdict(list)
    for study in (study for study in context.collection.studies if study.name in pooled):
        studies[study.differences[pool.key.model].message].append(context.labels(study.name))
    return [f"{wording.listed(names, 3)}: {text}" for text, names in studies.items() if text]


def _first_studies(context: Context, group: Group) -> str:
    """Name the first few studies of a group of warnings, and fewer if their names are long."""
    studies = list(map(context.labels, group.studies))
    return wording.listed(studies, min(max(_ROOM_FOR_NAMES // max(map(len, studies)), 1), 4))


def message_table(context: Context) -> PageTable | None:
    """Tabulate every failure, every cause of a warning and every remark on how a file was read."""
    fitted = [*(a for a in context.analyses if a.result), *context.warned_unseen]
    warned = ((analysis, note) for analysis in fitted for note in warnings_of(analysis))
    remarks = (
        Occurrence(Note("", text), study.name)
        for study in context.collection.studies
        for text in study.notes
    )
    rows: list = [
        [Cell("failed", "failed"), wording.listed(names), where, message]
        for names, where, message in failure_groups(context)
    ]
    for group in by_cause(warned):
        kind = Cell("warning", "warning") if group.note.is_serious else "minor"
        text = Cell(title_of(context, group), detail=example_of(context, group))
        rows.append(
            [kind, _first_studies(context, group), _where(context, group.occurrences), text]
        )
    for group in grouped(remarks, ignore_numbers=True):
        rows.append(["note", _first_studies(context, group), "", example_of(context, group)])
    most = context.limits.messages
    footnote = "A warning can change a conclusion; a minor one bears at most on a study’s own "
    footnote += "interval. Each study’s page has its messages, and results/status.csv has all."
    if len(rows) > most:
        footnote += f" {len(rows) - most:,} more stand only there."
    heads: list = ["Kind", "Study", "Model", "Message"]
    title = "Failures, warnings and notes"
    table = PageTable(title, heads, rows[:most], words=4, style="messages", footnote=footnote)
    return table if rows else None
