"""A collection's failures and warnings for the terminal: each cause once, with its studies."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from resi.collection.config.config_file import Config
from resi.collection.planning.work_files import FileStatus, StudyStatus, failure, studies_in
from resi.messages.errors import quoted
from resi.messages.notes import Group, Note, Occurrence, grouped
from resi.results.status import AnalysisStatus
from resi.tables.levels import level_key

_MOST_NAMED = 4
_MOST_FAILURES_LISTED = 8
# If one flag is raised for more columns, they form one group.
_PARTICULARS = r"(?<![\w'])\d[\d,.]*|(?<= = )[^,(]+"  # numbers, and the values of keys


def short_list(names: Iterable[str], most: int = _MOST_NAMED) -> str:
    """Join names with commas. A long list ends after `most` names, with a count of the rest."""
    names = list(names)
    if len(names) > most + 1:
        return f"{', '.join(names[:most])} and {len(names) - most:,} more"
    return ", ".join(names)


def complaint(group: Group) -> str:
    """Return one line on a cause: its studies and models, and the first study's message."""
    models = dict.fromkeys(case.model or "no model" for case in group.occurrences)
    text = str(group.note)
    if len(group.studies) > 1 and any(case.note != group.note for case in group.occurrences):
        text = f"In {group.studies[0]}: {text}"
    if len(group.columns) > 1:
        text += f" The like holds for {short_list(group.columns[1:])}."
    return f"{short_list(group.studies)} ({short_list(models)}): {text}"


def failures(sources: Sequence[FileStatus], status: str = "failed") -> list[str]:
    """Return a line for each cause that gave analyses this status, "failed" or "excluded"."""
    occurrences = []
    for file, study, analysis in _analyses(sources):
        if analysis.status == status:
            is_named = f"'{analysis.outcome}'" in analysis.message
            note = Note("", analysis.message, column=analysis.outcome if is_named else "")
            occurrences.append(Occurrence(note, study, analysis.model, analysis.outcome, file))
    return list(map(complaint, grouped(occurrences, ignoring=_PARTICULARS)))


def warnings(sources: Sequence[FileStatus], serious: bool) -> list[Group]:
    """Group by cause the serious warnings, which can change a conclusion, or the minor ones."""
    # A subgroup repeats its model's warnings about the data, and adds only that it is smaller.
    subgroups = {each.name for _, study in studies_in(sources) for each in study.subgroups}
    return grouped(
        Occurrence(note, study, analysis.model)
        for _, study, analysis in _analyses(sources)
        if analysis.model not in subgroups
        for note in analysis.warnings
        if note.is_serious == serious
    )


def _analyses(sources: Sequence[FileStatus]) -> Iterator[tuple[str, str, AnalysisStatus]]:
    for source, study in studies_in(sources):
        for analysis in study.analyses:
            yield source.path, study.name, analysis.status


def failure_summary(sources: Sequence[FileStatus]) -> str:
    """Return a few lines on the analyses that failed, or empty text if none did."""
    if not (lines := failures(sources)):
        return ""
    if len(lines) > _MOST_FAILURES_LISTED:
        lines[_MOST_FAILURES_LISTED:] = [f"and {len(lines) - _MOST_FAILURES_LISTED} more."]
    analyses = [analysis for _, study in studies_in(sources) for analysis in study.analyses]
    failed = sum(analysis.status.status == "failed" for analysis in analyses)
    total = sum(analysis.count for analysis in analyses)
    return "\n  ".join([f"{failed:,} of {total:,} analyses failed:", *lines])


def with_name_faults(config: Config, sources: Sequence[FileStatus]) -> list[FileStatus]:
    """Add to the files' statuses the failures that only the whole collection shows.

    Studies that share a name fail as one. So does an unknown name in a model's `studies`.
    """
    by_name: dict[str, list[tuple[str, StudyStatus]]] = defaultdict(list)
    for source, study in studies_in(sources):
        by_name[level_key(study.name)].append((source.path, study))
    checked = []
    for source in sources:
        studies = []
        for study in source.studies:
            sharing = by_name[level_key(study.name)]
            if len(sharing) == 1:
                studies.append(study)
            elif study is sharing[0][1]:
                studies.append(_refused(study, [path for path, _ in sharing]))
        checked.append(replace(source, studies=studies))
    names = [sharing[0][1].name for sharing in by_name.values()]
    return [*checked, *_unknown_studies(config, names)]


def _refused(study: StudyStatus, files: list[str]) -> StudyStatus:
    message = (
        f"{len(files)} studies are named '{study.name}': {quoted(files)}. "
        "Rename a file, or give each its own `name`."
    )
    analyses = [
        failure(analysis.status.model, analysis.status.outcome, message)
        for analysis in study.analyses
    ]
    return replace(study, analyses=analyses or [failure("", "", message)], stacks=[])


def _unknown_studies(config: Config, names: list[str]) -> list[FileStatus]:
    known = [*names, *(source.study_name for source in config.sources)]
    unknown = defaultdict(list)
    for model in config.models:
        for pattern, message in model.unknown_studies(known).items():
            unknown[pattern].append(failure(model.name, model.outcome_label, message))
    studies = [StudyStatus(name, {}, analyses) for name, analyses in unknown.items()]
    return [FileStatus("", studies)] if studies else []
