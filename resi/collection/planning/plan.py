"""The jobs of a run, from the config and the state of its files. No study is opened as a table."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from resi.collection.config.config_file import Assignment, Config
from resi.collection.planning import work_files
from resi.collection.planning.fingerprints import (
    digest,
    file_marks,
    file_state,
    package_digest,
    slug,
)
from resi.data.study_spec import StudySpec
from resi.meta import meta_settings as meta
from resi.report import report_settings as report

# Up to this many small files get a job each. More are spread over this many jobs by their names,
# so that a scheduler is not flooded and a new file disturbs one job.
MOST_SMALL_JOBS = 32
LARGE_FILE_BYTES = 2 * 2**20

_PLAIN_SUFFIXES = (".csv", ".tsv", ".txt", ".dta", ".xpt", ".sas7bdat")
_UNPACKING = 6  # Other formats are compressed, and are taken to hold this many times their size.


@dataclass(frozen=True)
class PlannedFile:
    """A study file of the config, with the models to fit to it and its state when planned."""

    spec: StudySpec
    size: int  # bytes, with an allowance for unpacking
    fingerprint: str  # of its files, its settings, its models and the code
    assignment: Assignment
    marks: dict[Path, tuple[int, ...]]  # the `file_marks` of this file and of any joined to it
    column_summary: Path  # the working file that records the types and levels of its columns

    @property
    def change_message(self) -> str:
        """A sentence naming a study file that has changed since it was planned, or "" if none."""
        return changed_since(self.marks)

    @property
    def effort(self) -> float:
        """The rough cost of analysing this file, where a linear model of a small study is 1."""
        return (1 + 2 * self.size / 2**20) * sum(
            (20 if model.outcomes else 1)
            * (1 if model.options.is_linear else 6)
            * model.options.replicates
            / 1000
            for model in self.assignment.models
        )


def changed_since(marks: dict[Path, tuple[int, ...]]) -> str:
    """Return a sentence naming the first file whose `file_marks` have changed, or "" if none."""
    for path, before in marks.items():
        if file_marks(path) != before:
            return f"{path.name} was changed during the run."
    return ""


@dataclass(frozen=True)
class Batch:
    """The study files that one Snakemake job analyses."""

    name: str
    sources: tuple[PlannedFile, ...]

    @property
    def is_large(self) -> bool:
        return self.sources[0].size >= LARGE_FILE_BYTES

    @property
    def effort(self) -> float:
        return sum(source.effort for source in self.sources)

    @property
    def fingerprint(self) -> str:
        return digest([source.fingerprint for source in self.sources])[:10]

    def manifest(self, attempt: int) -> Path:
        """Return the path of the file in which a batch's job lists its statuses and results."""
        return work_files.BATCHES / f"{self.name}.{self.fingerprint}.{attempt}.json"


def cache_states(files: list[str]) -> dict[str, Any]:
    """Return the size and modification time of each cache file, or None for a missing one."""
    states: dict[str, Any] = {}
    for file in files:
        try:
            status = Path(file).stat()
            states[file] = [status.st_size, status.st_mtime_ns]
        except OSError:
            states[file] = None
    return states


class Plan:
    """The study files of a run, their batches, and the names of each step's stamp and manifest.

    `schedules` is false in a cluster job, which takes the run's working files as it finds them.
    `watches_files` is false in a module, where a user's rule may yet make the study files. The
    fingerprints then leave out their content, and Snakemake watches them instead.
    """

    def __init__(self, config: Config, schedules: bool = True, watches_files: bool = True) -> None:
        self.config, self._schedules, self._watches_files = config, schedules, watches_files
        self._assignment = Assignment.of(config)
        self._states: dict[Path, tuple[tuple[int, ...], int, Any]] = {}
        self._digests: dict[tuple[str, ...], str] = {}
        self.sources = tuple(map(self._source, config.sources))
        self.batches = self._batches()
        self.user_files = self._marks([*config.pooling.files, *config.reports.files])

    def _state(self, path: Path) -> tuple[tuple[int, ...], int, Any]:
        """Return a file's `file_marks` and `file_state`, as they were when first asked for."""
        if path not in self._states:
            self._states[path] = (file_marks(path), *file_state(path))
        return self._states[path]

    def _marks(self, files: Iterable[Path]) -> dict[Path, tuple[int, ...]]:
        return {path: self._state(path)[0] for path in files}

    def _source(self, spec: StudySpec) -> PlannedFile:
        root = self.config.root
        assignment = self._assignment
        if not spec.names_its_studies:
            assignment = assignment.for_study(spec.study_name)
        if (models := tuple(assignment.focus)) not in self._digests:
            self._digests[models] = digest(assignment.as_dict())
        states = {file: self._state(root / file)[1:] for file in assignment.files_of(spec, root)}
        size = sum(
            size * (1 if file.lower().endswith(_PLAIN_SUFFIXES) else _UNPACKING)
            for file, (size, _) in states.items()
        )
        settings = digest(package_digest(), spec, self._digests[models])
        fingerprint = digest(settings, states)
        marks = self._marks(root / file for file in states)
        summary = work_files.COLUMN_SUMMARIES / f"{fingerprint}.json"
        if self._watches_files:
            return PlannedFile(spec, size, fingerprint, assignment, marks, summary)
        return PlannedFile(spec, 0, settings, assignment, marks, summary)

    def refreshed(self, sources: tuple[PlannedFile, ...]) -> tuple[PlannedFile, ...]:
        """Return planned files, looked at afresh if a user's rule may have made them meanwhile."""
        if self._watches_files:
            return sources
        self._states = {}
        return tuple(self._source(source.spec) for source in sources)

    def _batches(self) -> dict[str, Batch]:
        grouped = sum(source.size < LARGE_FILE_BYTES for source in self.sources) > MOST_SMALL_JOBS
        members = defaultdict(list)
        for source in self.sources:
            name = slug(source.spec.study_name)
            if grouped and source.size < LARGE_FILE_BYTES:
                name = f"batch-{int(digest(name), 16) % MOST_SMALL_JOBS + 1:02}"
            members[name.lower()].append(source)
        return {name: Batch(name, tuple(sources)) for name, sources in members.items()}

    @cached_property
    def manifests(self) -> dict[str, Path]:
        """The path of each batch's manifest, by the batch's name.

        A batch that must be done again gets the next attempt's path, which Snakemake finds missing.
        """
        attempts: dict[str, int] = {}
        for path in work_files.BATCHES.glob("*.*.*.json"):
            stem, _, number = path.stem.rpartition(".")
            if number.isdecimal():
                attempts[stem] = max(int(number), attempts.get(stem, 0))
        manifests = {}
        for name, batch in self.batches.items():
            attempt = attempts.get(f"{name}.{batch.fingerprint}", 0)
            is_stale = attempt == 0 or (self._schedules and not _is_intact(batch.manifest(attempt)))
            manifests[name] = batch.manifest(attempt + 1 if is_stale else attempt)
        return manifests

    def pending_batches(self) -> list[Batch]:
        """Return the batches that have not been analysed yet."""
        return [batch for name, batch in self.batches.items() if not self.manifests[name].exists()]

    @cached_property
    def _models_digest(self) -> str:
        return digest(package_digest(), self._assignment.as_dict())

    @property
    def has_checked_formulas(self) -> bool:
        """Whether an earlier run got past checking these same models, with whichever studies."""
        return any(self.stamps["coding"].parent.glob(f"{self._models_digest}-*"))

    @cached_property
    def stamps(self) -> dict[str, Path]:
        """The path of each step's stamp, named by a fingerprint of all that the step depends on."""
        given = self.config.given
        sources = [source.fingerprint for source in self.sources]
        tables = digest(sources, self._assignment.as_dict(), self.config.comparable)

        def states(files: tuple[Path, ...]) -> list[Any]:
            return [self._state(path)[1:] for path in files]

        pooled = digest(
            tables, [given.get(key) for key in meta.KEYS], states(self.config.pooling.files)
        )
        reports = digest(
            pooled, [given.get(key) for key in report.KEYS], states(self.config.reports.files)
        )
        fingerprints = {
            "coding": f"{self._models_digest}-{tables}",
            "merge": tables,
            "pool": pooled,
            "html": reports,
            "pdf": reports,
            "docx": reports,
            "verdict": reports,
        }
        return {step: work_files.stamp(step, value) for step, value in fingerprints.items()}


def _is_intact(manifest: Path) -> bool:
    """Say whether a manifest's batch needs no retry and its cache files are untouched."""
    content = work_files.read_json(manifest)
    try:
        if any(source["retry"] for source in content["sources"].values()):
            return False
        return bool(cache_states(list(content["cache"])) == content["cache"])
    except (TypeError, KeyError, AttributeError):
        return False
