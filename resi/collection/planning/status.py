"""What the jobs of a run tell each other about files, studies and analyses. It is sent as JSON."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec

from resi.collection.config.model_spec import ModelSpec
from resi.data.study_spec import StudySpec
from resi.results.status import AnalysisStatus


@dataclass(frozen=True)
class StoredResult:
    """Where the result of one analysis is cached."""

    file: str
    # These are each row's simultaneous bounds and p-value. They depend on the model's other
    # outcomes, so the cache file cannot hold them.
    simultaneous: list[list[float]] = field(default_factory=list)


@dataclass(frozen=True)
class StoredStacks:
    """Where the analyses of a model with many outcomes are cached, as stacks."""

    results: str
    statuses: str
    single_results: list[str]  # the cache file of each outcome, unless the model has `only`


@dataclass(frozen=True)
class JobAnalysis:
    """The status of one analysis and the place of its result, as its job reports them."""

    status: AnalysisStatus
    result: StoredResult | None = None
    # If this is not 0, the status stands for that many outcomes with the same warnings. Their
    # separate statuses are in `StoredStacks`, which keeps the JSON small.
    stands_for: int = 0

    @property
    def count(self) -> int:
        return self.stands_for or 1


@dataclass
class StudyStatus:
    """What a job did for one study: its analyses, its comparisons and where they are stored."""

    name: str
    about: dict[str, Any] = field(default_factory=dict)
    analyses: list[JobAnalysis] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was guessed or merged in reading
    differences: dict[str, str] = field(default_factory=dict)  # comparison -> its cache file
    stacks: list[StoredStacks] = field(default_factory=list)

    @property
    def result_files(self) -> list[str]:
        """The files under results/cache that hold the study's analyses."""
        files = [analysis.result.file for analysis in self.analyses if analysis.result]
        for stored in self.stacks:
            files += stored.single_results or [stored.results]
        return files


@dataclass(frozen=True)
class FileStatus:
    """What a job did for one file, which may hold several studies."""

    path: str
    studies: list[StudyStatus]
    settings: dict[str, Any] = field(default_factory=dict)  # how it was read
    hashes: dict[str, str | None] = field(default_factory=dict)  # SHA-256, also of joined files
    retry: bool = False  # whether the job failed by no fault of the file or the config

    @classmethod
    def of(cls, source: StudySpec, studies: list[StudyStatus], **more: Any) -> "FileStatus":
        settings = {key: value for key, value in vars(source).items() if value and key != "path"}
        return cls(source.path, studies, settings, **more)


def read_statuses(plain: Any) -> list[FileStatus]:
    """Rebuild the statuses of study files from the lists and dicts that JSON gives."""
    return msgspec.convert(plain, list[FileStatus])


def failure(model: str, outcome: str, message: str) -> JobAnalysis:
    """Return the record of an analysis that failed before any row was read."""
    return JobAnalysis(AnalysisStatus(model, outcome, "failed", message))


def failed_file(
    source: StudySpec, models: Sequence[ModelSpec], message: str, retry: bool = False
) -> FileStatus:
    """Return the status of a file that could not be analysed: each model fails with `message`."""
    name = source.study_name
    analyses = [
        failure(model.name, model.outcome_label, message)
        for model in models
        if model.is_for([name])
    ]
    study = StudyStatus(name, source.about, analyses or [failure("", "", message)])
    return FileStatus.of(source, [study], retry=retry)


def studies_in(sources: Sequence[FileStatus]) -> Iterator[tuple[FileStatus, StudyStatus]]:
    return ((source, study) for source in sources for study in source.studies)


def cache_files(sources: Sequence[FileStatus]) -> list[str]:
    """List every file of results or statuses that the analyses left for the later steps."""
    files = []
    for _, study in studies_in(sources):
        files += [*study.result_files, *study.differences.values()]
        files += [file for stored in study.stacks for file in (stored.results, stored.statuses)]
    return list(dict.fromkeys(files))
