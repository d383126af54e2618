"""The jobs of a run, from the config and the state of its files. No study is opened as a table."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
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
from resi.collection.planning.work_files import FileStatus, cache_files, read_statuses
from resi.data.study_spec import StudySpec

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

    @property
    def column_summary(self) -> Path:
        """The working file that records the types and levels of this file's columns."""
        return work_files.COLUMN_SUMMARIES / f"{self.fingerprint}.json"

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

    def manifest(self, attempt: int) -> Path:
        """Return the path of the file in which a batch's job lists its statuses and results."""
        return work_files.BATCHES / f"{self.name}.{attempt}.json"

    def reusable_statuses(self, codings: dict[str, str]) -> dict[str, FileStatus]:
        """Return the statuses in earlier manifests that still hold, so those files need no reading.

        `codings` has a fingerprint of each file's present coding. Its keys, like those of the
        result, are the files' fingerprints.
        """
        reusable = {}
        for manifest in work_files.BATCHES.glob(f"{self.name}.*.json"):
            earlier = None if work_files.is_outdated(manifest) else work_files.read_json(manifest)
            for key, coding in codings.items():
                # A file is simply read again if the manifest lacks it, or is damaged.
                with suppress(TypeError, KeyError, ValueError):
                    if earlier and earlier["codings"][key] == coding:
                        (status,) = read_statuses([earlier["sources"][key]])
                        cache = cache_states(cache_files([status])).items()
                        is_intact = all(
                            now and now == earlier["cache"][file] for file, now in cache
                        )
                        if is_intact and not status.retry:
                            reusable[key] = status
        return reusable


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
    """The study files of a run, their batches, and the name of each batch's manifest.

    `schedules` is false in a cluster job, which takes the run's working files as it finds them.
    `files_are_final` is false in a module, where a user's rule may yet make the study files. Their
    sizes then play no part, so that the batches stay the same throughout the run.
    """

    def __init__(
        self, config: Config, schedules: bool = True, files_are_final: bool = True
    ) -> None:
        self.config, self._schedules, self._files_are_final = config, schedules, files_are_final
        self.assignment = Assignment.of(config)
        self._digests: dict[tuple[str, ...], str] = {}
        self._look_at_files()

    def _look_at_files(self) -> None:
        self._states: dict[Path, tuple[tuple[int, ...], int, Any]] = {}
        made = None if self._files_are_final else work_files.read_json(work_files.MADE_BY_RULES)
        self._made_by_rules = made if isinstance(made, dict) else {}
        self.sources = tuple(map(self._source, self.config.sources))
        self.batches = self._batches()

    def refresh(self) -> None:
        """Look at the files again, if a user's rule may have made them since the run began."""
        if not self._files_are_final:
            self._look_at_files()

    def remember(self, made_by_rules: Iterable[Path]) -> None:
        """Record the state of the study files that a user's rules have made.

        Snakemake deletes those marked `temp()` once they are analysed, which is not a change.
        """
        states = {str(path): file_state(path) for path in made_by_rules}
        work_files.write_json(work_files.MADE_BY_RULES, states)

    def _state(self, path: Path) -> tuple[tuple[int, ...], int, Any]:
        """Return a file's `file_marks` and `file_state`, as they were when first asked for."""
        states = self._states
        if path not in states:
            marks = file_marks(path)
            remembered = None if marks else self._made_by_rules.get(str(path))
            states[path] = (marks, *(remembered or file_state(path)))
        return states[path]

    def marks_of(self, files: Iterable[Path]) -> dict[Path, tuple[int, ...]]:
        """Return the `file_marks` that some files had when they were planned."""
        return {path: self._state(path)[0] for path in files}

    def content_of(self, path: Path) -> Any:
        """Return the `file_state` that a file had when it was planned."""
        return self._state(path)[1:]

    def _source(self, spec: StudySpec) -> PlannedFile:
        root = self.config.root
        assignment = self.assignment
        if not spec.names_its_studies:
            assignment = assignment.for_study(spec.study_name)
        if (models := tuple(assignment.focus)) not in self._digests:
            self._digests[models] = digest(assignment.as_dict())
        states = {file: self.content_of(root / file) for file in assignment.files_of(spec, root)}
        size = sum(
            size * (1 if file.lower().endswith(_PLAIN_SUFFIXES) else _UNPACKING)
            for file, (size, _) in states.items()
        )
        size = size if self._files_are_final else 0
        fingerprint = digest(package_digest(), spec, self._digests[models], states)
        marks = self.marks_of(root / file for file in states)
        return PlannedFile(spec, size, fingerprint, assignment, marks)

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
        for path in work_files.BATCHES.glob("*.*.json"):
            stem, _, number = path.stem.rpartition(".")
            if number.isdecimal():
                attempts[stem] = max(int(number), attempts.get(stem, 0))
        manifests = {}
        for name, batch in self.batches.items():
            attempt = attempts.get(name, 0)
            is_stale = attempt == 0 or (self._schedules and not _is_current(batch, attempt))
            manifests[name] = batch.manifest(attempt + 1 if is_stale else attempt)
        return manifests

    def pending_batches(self) -> list[Batch]:
        """Return the batches that have not been analysed yet."""
        return [batch for name, batch in self.batches.items() if not self.manifests[name].exists()]


def _is_current(batch: Batch, attempt: int) -> bool:
    """Say whether a batch's manifest can be used as it stands.

    It must be made from the present files, settings and code, need no retry, and list only cache
    files that are untouched.
    """
    content = work_files.read_json(batch.manifest(attempt))
    try:
        if content["sources"].keys() != {source.fingerprint for source in batch.sources}:
            return False
        if any(source["retry"] for source in content["sources"].values()):
            return False
        return bool(cache_states(list(content["cache"])) == content["cache"])
    except (TypeError, KeyError, AttributeError):
        return False
