"""The working files of a run, and the statuses that its jobs pass to each other in them as JSON.

The files can be deleted at any time, and are made again.
"""

import gzip
import json
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from resi.collection.config.model_spec import ModelSpec
from resi.data.study_spec import StudySpec
from resi.files import paths
from resi.files.paths import WORK
from resi.files.writing import write_whole
from resi.messages.errors import ResiError
from resi.results.status import AnalysisStatus, Reliability, Variant

CODING = WORK / "coding.json"
COLUMN_SUMMARIES = WORK / "profiles"
BATCHES = WORK / "batches"
STACKS = WORK / "stacks"
MADE_BY_RULES = WORK / "made_by_rules.json"  # the states of study files that a user's rules made
INDEX = WORK / "index.json"
FAILURES = WORK / "failures.txt"  # empty if no analysis failed
FINDINGS = WORK / "findings.txt"  # what the terminal shows at the end
RECOMPUTE = WORK / "recompute"  # While this file exists, older cache files are not reused.

_GZIP = b"\x1f\x8b"
_LARGE_BYTES = 2**20


def stamp(step: str) -> Path:
    """Return the path of the file that records what a step's outputs were made from."""
    return WORK / "stamps" / f"{step}.json"


def trigger(step: str) -> Path:
    """Return the path of the input that is renewed when a step's stamp is out of date.

    A dry run renews it too, so it is among Snakemake's own files and not among the results.
    """
    return paths.SNAKEMAKE_STATE / "resi" / f"{step}-is-out-of-date"


def is_outdated(file: Path) -> bool:
    """Say whether a file was written before the user asked to compute everything again."""
    try:
        return RECOMPUTE.stat().st_mtime_ns > file.stat().st_mtime_ns
    except OSError:
        return False


def log(name: str) -> str:
    return (paths.LOGS / f"{name}.log").as_posix()


def read_json(path: Path) -> Any:
    """Return the content of a JSON file, compressed or not, or None if it is missing or damaged."""
    try:
        content = path.read_bytes()
        return json.loads(gzip.decompress(content) if content.startswith(_GZIP) else content)
    except (OSError, ValueError, EOFError, zlib.error):
        return None


def write_json(path: Path, content: Any, indent: int | None = None) -> None:
    write_whole(path, json.dumps(content, indent=indent, default=vars) + "\n")


def write_compressed(path: Path, content: Any) -> None:
    """Write a JSON file, and compress it if it is large, as it is with thousands of outcomes."""
    text = json.dumps(content, default=vars).encode()
    write_whole(path, gzip.compress(text, 1, mtime=0) if len(text) > _LARGE_BYTES else text)


def keep_only(folder: Path, wanted: set[Path]) -> list[int]:
    """Remove the unwanted files and the empty folders below a folder. Return the files' sizes."""
    removed = []
    for path in sorted(folder.rglob("*"), reverse=True):
        if path.is_dir() and not path.is_symlink():
            if not any(path.iterdir()):
                path.rmdir()
        elif path not in wanted:
            removed.append(path.lstat().st_size)
            path.unlink()
    return removed


def prune_cache(folder: Path) -> list[int]:
    """Remove the cache files that the last finished run did not use, and return their sizes."""
    index = read_json(folder / INDEX)
    if index is None:
        raise ResiError("No finished run says which cache files are in use. Run `resi run` first.")
    cache = folder / paths.CACHE
    used = {folder / file for file in _texts_in(index)}
    # Newer files belong to a run that has not finished, which will need them when it carries on.
    finished = (folder / INDEX).stat().st_mtime_ns
    newer = {file for file in cache.glob("*/*") if file.stat().st_mtime_ns > finished}
    return keep_only(cache, used | newer)


def _texts_in(content: Any) -> Iterator[str]:
    """Yield every string in a run's index, which finds its cache files in any release's layout."""
    if isinstance(content, str):
        yield content
    elif isinstance(content, dict):
        yield from _texts_in(list(content.values()))
    elif isinstance(content, list):
        for item in content:
            yield from _texts_in(item)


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
    subgroups: list[Variant] = field(default_factory=list)  # the levels of its modifiers
    reliability: list[Reliability] = field(default_factory=list)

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
    # The parts of its messages that quote the data, each with what a report shows in its place
    private: dict[str, str] = field(default_factory=dict)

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
        if model.is_for([name]) and not model.variant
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
