"""The cache: a stored result per analysis, named by all that decides its numbers."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from uuid import uuid4

from resi.collection.planning import work_files
from resi.collection.planning.fingerprints import digest, engine_digest, slug
from resi.files import paths
from resi.messages.errors import DataError
from resi.options import Options
from resi.results import stack_storage, storage
from resi.results.collection_record import AnalysisRecord, Descriptive
from resi.results.difference import Difference
from resi.results.result import Result
from resi.results.stacks import objects

_TRIAL_REPLICATES = 6
_INTERVAL_FLAGS = ("replicates_dropped", "no_interval", "no_standard_error", "heavy_tails")


class Cache:
    has_intervals = True

    def options_for(self, options: Options) -> Options:
        return options

    def file_for(
        self, study: str, model: str, outcome: str, formula: str, options: Options, columns: str
    ) -> str:
        """`columns` is the fingerprint of the data; the two names set the random stream."""
        key = digest(
            storage.FORMAT_VERSION,
            engine_digest(),
            study,
            model,
            formula,
            options.as_dict(),
            columns,
        )
        return str(paths.CACHE / slug(study) / f"{slug(model)}.{slug(outcome)}.{key}.resi")

    def read(self, file: str) -> Result | None:
        """None if it is missing, damaged, or another analysis's file under this name."""
        try:
            return storage.read(Result, Path(file), Path(file).name)
        except DataError:
            return None

    def reuse(self, file: str) -> Result | None:
        return None if work_files.is_outdated(Path(file)) else self.read(file)

    def write(self, file: str, result: Result) -> Result:
        storage.save(result, Path(file), Path(file).name)
        print(f"Computed {file}")
        return result

    def kept(self, result: Result) -> Result:
        """A result or a stack as it would be read back."""
        return result

    def stacks_file(
        self,
        study: str,
        model: str,
        formula: str,
        options: Options,
        contents: object,
        is_work: bool,
    ) -> str:
        """It `is_work` if each outcome has a cache file too."""
        version = stack_storage.FORMAT_VERSION
        key = digest(version, engine_digest(), study, model, formula, options.as_dict(), contents)
        folder = work_files.STACKS if is_work else paths.CACHE
        return str(folder / slug(study) / f"{slug(model)}.{key}{stack_storage.SUFFIX}")

    def read_stacks(self, file: str, reuse: bool = False) -> list[Any] | None:
        if reuse and work_files.is_outdated(Path(file)):
            return None
        try:
            kinds = Result, AnalysisRecord, Descriptive
            return stack_storage.read(Path(file), *kinds, comment=Path(file).name)
        except DataError:
            return None

    def write_stacks(self, file: str, stacks: list[Any]) -> list[Any]:
        stack_storage.save(stacks, Path(file))
        print(f"Computed {file}")
        return stacks

    def write_records(self, study: str, model: str, records: list[AnalysisRecord]) -> str:
        """Under a new name, so that nothing that was read from an earlier file is taken for it."""
        name = f"{slug(model)}.{uuid4().hex}{stack_storage.SUFFIX}"
        self.write_stacks(file := str(work_files.STACKS / slug(study) / name), records)
        return file

    def difference_file(self, study: str, name: str, inputs: object) -> str:
        key = digest(storage.FORMAT_VERSION, engine_digest(), study, name, inputs)
        return str(paths.CACHE / slug(study) / f"{slug(name)}.{key}.json")

    def read_difference(self, file: str, reuse: bool = False) -> Difference | None:
        try:
            is_outdated = reuse and work_files.is_outdated(Path(file))
            return (
                None
                if is_outdated
                else Difference(**work_files.read_json(Path(file))["difference"])
            )
        except (TypeError, KeyError):
            return None

    def write_difference(self, file: str, difference: Difference) -> None:
        content = {"format_version": storage.FORMAT_VERSION, "difference": vars(difference)}
        work_files.write_json(Path(file), content)


class TrialCache(Cache):
    """For a check, which writes nothing and needs no interval."""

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

    def write(self, file: str, result: Result) -> Result:
        return self._results.setdefault(file, self.kept(result))

    def kept(self, result: Result) -> Result:
        def others(notes: Any) -> Any:
            return tuple(note for note in notes if note.flag not in _INTERVAL_FLAGS)

        is_stack = not isinstance(result.notes, tuple)
        notes: Any = objects(list(map(others, result.notes))) if is_stack else others(result.notes)
        return replace(result, notes=notes)

    def read_stacks(self, file: str, reuse: bool = False) -> list[Any] | None:
        return self._stacks.get(file)

    def write_stacks(self, file: str, stacks: list[Any]) -> list[Any]:
        return self._stacks.setdefault(file, stacks)

    def read_difference(self, file: str, reuse: bool = False) -> Difference | None:
        return self._differences.get(file)

    def write_difference(self, file: str, difference: Difference) -> None:
        self._differences[file] = difference
