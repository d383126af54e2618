"""What jobs tell each other about studies and analyses: plain data, written as JSON."""

from collections.abc import Iterator, Sequence
from typing import Any, TypedDict

from resi.collection.config.model_spec import ModelSpec
from resi.data.study_spec import StudySpec
from resi.messages.notes import Note
from resi.tables.flow import FlowStep


class AnalysisStatus(TypedDict):
    model: str
    outcome: str
    status: str
    rows_read: int | None
    rows_used: int | None
    message: str
    warnings: list[dict[str, str]]  # the fields of each Note
    cache: str | None
    flow: list[dict[str, Any]]
    descriptives: list[dict[str, Any]]  # of its outcome
    sample: int | None  # the place of its predictors' descriptives among the study's `samples`
    place: int  # among the model's outcomes
    simultaneous: list[list[float]]  # for each row; no cache file can know them
    stacked: int  # if not 0, it only stands for so many analyses, whose records are in stacks


class StackFiles(TypedDict):
    """Of a model whose outcomes are stacked."""

    results: str
    records: str  # all but the results
    each: list[str]  # the cache files of the single outcomes, if they have any


class SampleStatus(TypedDict):
    """The rows that one or more analyses use."""

    descriptives: list[dict[str, Any]]
    group_by: str
    constants: dict[str, str | float]


class StudyStatus(TypedDict):
    name: str
    about: dict[str, Any]
    notes: list[str]
    analyses: list[AnalysisStatus]
    samples: list[SampleStatus]
    differences: dict[str, str]  # comparison -> its cache file
    stacks: list[StackFiles]


class FileStatus(TypedDict):
    path: str
    sha256: str | None
    other_files: dict[str, str | None]  # those that it stacks or joins, each with its SHA-256
    settings: dict[str, Any]  # how it was read
    studies: list[StudyStatus]
    retry: bool  # it failed by no fault of the file or the config


def unfitted_analysis(
    model: str, outcome: str, message: str, rows: int | None = None, flow: Sequence[FlowStep] = ()
) -> AnalysisStatus:
    """As a failure."""
    return AnalysisStatus(
        model=model,
        outcome=outcome,
        status="failed",
        rows_read=rows,
        rows_used=None,
        message=message,
        warnings=[],
        cache=None,
        flow=[vars(step) for step in flow],
        descriptives=[],
        sample=None,
        place=0,
        simultaneous=[],
        stacked=0,
    )


def status_and_message(warnings: Sequence[Note]) -> tuple[str, str]:
    """The status and the message of an analysis that was fitted."""
    return "warning" if warnings else "ok", " ".join(map(str, warnings))


def fitted(
    status: AnalysisStatus,
    rows_used: int,
    warnings: list[Note],
    file: str | None,
    sample: int | None,
) -> AnalysisStatus:
    word, message = status_and_message(warnings)
    return status | {
        "status": word,
        "rows_used": rows_used,
        "message": message,
        "warnings": [vars(note) for note in warnings],
        "cache": file,
        "sample": sample,
    }


def study_status(name: str, about: dict[str, Any], analyses: list[AnalysisStatus]) -> StudyStatus:
    return StudyStatus(
        name=name, about=about, notes=[], analyses=analyses, samples=[], differences={}, stacks=[]
    )


def failed_file(
    source: StudySpec, models: Sequence[ModelSpec], message: str, retry: bool = False
) -> FileStatus:
    """A failed row for each of its models, or one with no model if it has none."""
    name = source.study_name
    own = [model for model in models if model.is_for([name])]
    analyses = [unfitted_analysis(model.name, model.outcome_label, message) for model in own]
    analyses = analyses or [unfitted_analysis("", "", message)]
    study = study_status(name, source.about, analyses)
    return file_status(source, [study], retry=retry)


def file_status(
    source: StudySpec,
    studies: list[StudyStatus],
    hashes: dict[str, str | None] | None = None,
    retry: bool = False,
) -> FileStatus:
    others = dict(hashes or {})
    settings = {key: value for key, value in vars(source).items() if value and key != "path"}
    return FileStatus(
        path=source.path,
        sha256=others.pop(source.path, None),
        other_files=others,
        settings=settings,
        studies=studies,
        retry=retry,
    )


def analyses_in(sources: Sequence[FileStatus]) -> Iterator[tuple[StudyStatus, AnalysisStatus]]:
    for source in sources:
        for study in source["studies"]:
            for analysis in study["analyses"]:
                yield study, analysis


def count_of(analysis: AnalysisStatus) -> int:
    return analysis["stacked"] or 1


def result_files(study: StudyStatus) -> list[str]:
    """Those under results/cache that hold the study's analyses."""
    stacked = (file for own in study["stacks"] for file in own["each"] or [own["results"]])
    return [*filter(None, (analysis["cache"] for analysis in study["analyses"])), *stacked]


def cache_files(sources: Sequence[FileStatus]) -> list[str]:
    """Every file that the jobs left for the later steps."""
    files = []
    for study in (study for source in sources for study in source["studies"]):
        files += [*result_files(study), *study["differences"].values()]
        files += [file for own in study["stacks"] for file in (own["results"], own["records"])]
    return list(dict.fromkeys(files))
