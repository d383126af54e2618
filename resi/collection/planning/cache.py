"""The cache: a stored result per analysis, named by all that decides its numbers."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from uuid import uuid4

import msgspec

from resi.collection.planning import work_files
from resi.collection.planning.fingerprints import digest, engine_digest, slug
from resi.files import paths
from resi.messages.errors import DataError
from resi.messages.notes import Note
from resi.options import Options
from resi.results import storage
from resi.results.result import Difference, Result
from resi.results.stacks import objects
from resi.results.status import AnalysisStatus

_TRIAL_REPLICATES = 6
_INTERVAL_FLAGS = ("replicates_dropped", "no_interval", "no_standard_error", "heavy_tails")


class Cache:
    """Names, reads and writes the files that keep results from one run to the next."""

    has_intervals = True

    def options_for(self, options: Options) -> Options:
        """Return the options with which to compute a result that is meant for this cache."""
        return options

    def file_for(
        self, study: str, model: str, outcome: str, formula: str, options: Options, columns: str
    ) -> str:
        """Return the path of the cache file for one analysis.

        `columns` is the fingerprint of the data. The names of the study and the model are part of
        the key because they seed the random numbers.
        """
        key = digest(
            storage.FORMAT_VERSION,
            engine_digest(),
            study,
            model,
            formula,
            options.as_dict(),
            columns,
        )
        return (paths.CACHE / slug(study) / f"{slug(model)}.{slug(outcome)}.{key}.resi").as_posix()

    def read(self, file: str) -> Result | None:
        """Return a cached result, or None if its file is missing, damaged or was renamed."""
        try:
            return storage.read(Result, Path(file), Path(file).name)
        except DataError:
            return None

    def reuse(self, file: str) -> Result | None:
        """Return a cached result, or None if it cannot be read or the user forced a rerun."""
        return None if work_files.is_outdated(Path(file)) else self.read(file)

    def write(self, file: str, result: Result) -> None:
        storage.save(result, Path(file), Path(file).name)
        print(f"Computed {file}")

    def as_read_back(self, stack: Result) -> Result:
        """Return a stack of results as it would be when read back from this cache."""
        return stack

    def stacks_file(
        self,
        study: str,
        model: str,
        formula: str,
        options: Options,
        contents: object,
        has_single_files: bool,
    ) -> str:
        """Return the path of the file that holds a model's results for many outcomes.

        With `has_single_files`, each outcome has a cache file too. The stacks are then only a
        copy that is quicker to read, and go among the working files.
        """
        version = storage.STACKS_FORMAT_VERSION
        key = digest(version, engine_digest(), study, model, formula, options.as_dict(), contents)
        folder = work_files.STACKS if has_single_files else paths.CACHE
        return (folder / slug(study) / f"{slug(model)}.{key}{storage.STACKS_SUFFIX}").as_posix()

    def read_stacks(self, file: str, reuse: bool = False) -> list[Any] | None:
        if reuse and work_files.is_outdated(Path(file)):
            return None
        try:
            return storage.read_stacks(Path(file), Result, AnalysisStatus, comment=Path(file).name)
        except DataError:
            return None

    def write_stacks(self, file: str, stacks: list[Any]) -> list[Any]:
        storage.save_stacks(stacks, Path(file))
        print(f"Computed {file}")
        return stacks

    def write_statuses(self, study: str, model: str, statuses: list[AnalysisStatus]) -> str:
        """Write the statuses of a model's many outcomes to a working file, and return its path.

        The name is new each time, so that a worker never takes an earlier reading for this file.
        """
        name = f"{slug(model)}.{uuid4().hex}{storage.STACKS_SUFFIX}"
        file = (work_files.STACKS / slug(study) / name).as_posix()
        self.write_stacks(file, statuses)
        return file

    def difference_file(self, study: str, name: str, inputs: object) -> str:
        key = digest(storage.FORMAT_VERSION, engine_digest(), study, name, inputs)
        return (paths.CACHE / slug(study) / f"{slug(name)}.{key}.json").as_posix()

    def read_difference(self, file: str, reuse: bool = False) -> Difference | None:
        """Return a cached comparison, or None if its file is missing, damaged or outdated."""
        if reuse and work_files.is_outdated(Path(file)):
            return None
        try:
            return msgspec.convert(work_files.read_json(Path(file))["difference"], Difference)
        except (TypeError, KeyError, msgspec.ValidationError):
            return None

    def write_difference(self, file: str, difference: Difference) -> None:
        content = {"format_version": storage.FORMAT_VERSION, "difference": vars(difference)}
        work_files.write_json(Path(file), content)


class TrialCache(Cache):
    """A cache in memory for trying the models, as `resi check` does, without real intervals."""

    has_intervals = False

    def __init__(self) -> None:
        self._stacks: dict[str, list[Any]] = {}
        self._results: dict[str, Result] = {}
        self._differences: dict[str, Difference] = {}

    def options_for(self, options: Options) -> Options:
        # A handful of replicates is the least work that every model can do.
        interval = "studentized" if options.interval == "studentized" else "percentile"
        return replace(options, interval=interval, replicates=_TRIAL_REPLICATES)

    def read(self, file: str) -> Result | None:
        return self._results.get(file)

    def write(self, file: str, result: Result) -> None:
        self._results.setdefault(file, replace(result, notes=_not_on_intervals(result.notes)))

    def as_read_back(self, stack: Result) -> Result:
        notes: Any = objects(list(map(_not_on_intervals, stack.notes)))
        return replace(stack, notes=notes)

    def read_stacks(self, file: str, reuse: bool = False) -> list[Any] | None:
        return self._stacks.get(file)

    def write_stacks(self, file: str, stacks: list[Any]) -> list[Any]:
        return self._stacks.setdefault(file, stacks)

    def read_difference(self, file: str, reuse: bool = False) -> Difference | None:
        return self._differences.get(file)

    def write_difference(self, file: str, difference: Difference) -> None:
        self._differences[file] = difference


def _not_on_intervals(notes: Any) -> tuple[Note, ...]:
    """Return a result's notes without those on intervals, which a trial's few replicates cause."""
    return tuple(note for note in notes if note.flag not in _INTERVAL_FLAGS)
