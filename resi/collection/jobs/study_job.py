"""The work on one data file: first a summary of its columns, and later its analyses.

A run hands these jobs to workers. The commands that need no workflow get them from `coded_jobs`.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from resi.analysis.comparison import ComparedEffect, compare_effects
from resi.analysis.engine import Execution
from resi.collection.config.config_file import Assignment, Config
from resi.collection.config.model_spec import ModelSpec
from resi.collection.jobs.agreement import StudyCoding, StudySummary, codings_of, scope_of
from resi.collection.jobs.column_summaries import summarise_study
from resi.collection.jobs.model_job import ModelJob, part_of
from resi.collection.jobs.pack_job import PackJob
from resi.collection.jobs.requests import filled
from resi.collection.jobs.selection import select_columns
from resi.collection.planning.cache import Cache
from resi.collection.planning.fingerprints import file_hash
from resi.collection.planning.work_files import FileStatus, StudyStatus, failed_file
from resi.data.steps.views import PreparedTable
from resi.data.study import Study, load_studies
from resi.data.study_spec import StudySpec
from resi.inference.resampling import Progress
from resi.messages.errors import DataError, ResiError
from resi.messages.private_text import recording
from resi.results.result import Difference

# Smaller files are kept between the two passes; larger ones are read again, to bound the memory.
_MOST_CELLS_KEPT = 20_000_000


@dataclass(frozen=True)
class FileJob:
    """The work on one data file, which may hold several studies. Its results are plain data."""

    source: StudySpec
    root: Path
    assignment: Assignment
    cache: Cache
    threads: int = 1
    progress: Progress = lambda share: None

    def load(self) -> list[Study]:
        """Read the file's studies. Its steps work within the imputed data sets of its models."""
        source = self.source
        # The names of a split file's studies are not known yet, so any model may be for them.
        assignment = (
            self.assignment if source.split_by else self.assignment.for_study(source.study_name)
        )
        imputations = (model.options.imputation for model in assignment.models)
        return load_studies(source, self.root, tuple(dict.fromkeys(filter(None, imputations))))

    def for_study(self, study: Study) -> Assignment:
        return self.assignment.for_study(study.name, self.source.study_name)

    def for_model(
        self, study: Study, model: ModelSpec, coding: StudyCoding, progress: Progress | None = None
    ) -> ModelJob:
        focus, execution = self.assignment.focus[model.name], Execution((), self.threads, progress)
        return ModelJob(study, model, coding[scope_of(model)], focus, self.cache, execution)

    def model_jobs(
        self, study: Study, coding: StudyCoding, progress: Progress = lambda share: None
    ) -> Iterator[ModelJob]:
        """Yield a job for each of a study's models, and for each subgroup of their modifiers."""
        models = {model.name: model for model in self.for_study(study).models}
        for number, model in enumerate(models.values()):
            job = self.for_model(study, model, coding, part_of(progress, number, len(models)))
            yield job
            if model.modifier:
                yield from job.subgroups(models[model.written_name])

    def summarise_columns(self, studies: list[Study] | None = None) -> list[StudySummary]:
        try:
            studies = studies or self.load()
        except DataError:
            return []  # `analyse` meets the same error and reports it.
        return [summarise_study(study, self.for_study(study).models) for study in studies]

    def analyse(
        self, codings: dict[str, StudyCoding], studies: list[Study] | None = None
    ) -> FileStatus:
        """Run every analysis of a file's studies, reusing those that the cache holds."""
        with recording() as private:
            return replace(self._analyse(codings, studies), private=private)

    def _analyse(self, codings: dict[str, StudyCoding], studies: list[Study] | None) -> FileStatus:
        source, models = self.source, self.assignment.models
        try:
            studies = studies or self.load()
        except DataError as error:
            return failed_file(source, models, str(error))
        if absent := [study.name for study in studies if study.name not in codings]:
            message = f"{source.path}: '{absent[0]}' could not be read a moment ago. Run again."
            return failed_file(source, models, message, retry=True)
        statuses = [
            self._analyse_study(
                study, codings[study.name], part_of(self.progress, done, len(studies))
            )
            for done, study in enumerate(studies)
        ]
        files = self.assignment.files_of(source, self.root)
        return FileStatus.of(source, statuses, hashes={f: file_hash(self.root / f) for f in files})

    def _analyse_study(self, study: Study, coding: StudyCoding, progress: Progress) -> StudyStatus:
        assignment = self.for_study(study)
        status = StudyStatus(study.name, study.about, notes=list(study.notes))
        for job in self.model_jobs(study, coding, progress):
            job.run(assignment.described, status)
        status.notes = list(dict.fromkeys(status.notes))
        fitted = {each.status.model for each in status.analyses if each.status.rows_used}
        comparable = assignment.of_models(m for m in assignment.models if m.name in fitted)
        status.differences = dict(differences(study, comparable, coding, self.cache, self.threads))
        return status


def differences(
    study: Study, assignment: Assignment, coding: StudyCoding, cache: Cache, threads: int
) -> Iterator[tuple[str, str]]:
    """Make the comparisons of `compare` in one study, and yield each name and cache file."""
    by_name = {model.name: model for model in assignment.models}
    for name, sides in assignment.compare.items():
        models = [by_name[side.model] for side in sides]
        effects, parts = [], []
        try:
            table = _shared_table(study, *models)
            for side, model in zip(sides, models, strict=True):
                model_coding = coding[scope_of(model)]
                formula, options = filled(model, side.outcome, model_coding)
                selection = select_columns(table, formula, options, model_coding)
                options = cache.options_for(options)
                effects.append(
                    ComparedEffect(
                        selection, formula, options, side.term, side.component, side.reverse
                    )
                )
                parts.append((side, formula, options.as_dict(), selection.fingerprint()))
            file = cache.difference_file(study.name, name, parts)
            if cache.read_difference(file, reuse=True) is None:
                execution = Execution((study.name, name), threads)
                cache.write_difference(file, compare_effects(effects[0], effects[1], execution)[0])
        except ResiError as error:
            file = cache.difference_file(study.name, name, str(error))
            cache.write_difference(file, Difference(message=str(error)))
        yield name, file


def _shared_table(study: Study, first: ModelSpec, second: ModelSpec) -> PreparedTable:
    """Return the table on which two models are compared: the rows that pass both their filters.

    The models' other steps must be the same.
    """
    first_steps, second_steps = ([step for _, step in model.steps] for model in (first, second))
    if [s for s in first_steps if "filter" not in s] != [
        s for s in second_steps if "filter" not in s
    ]:
        raise DataError(
            f"The models '{first.name}' and '{second.name}' prepare their rows in different ways, "
            "so they have no rows in common. Give both the same `prepare`."
        )
    steps, rest = [], list(second.steps)
    for place, step in first.steps:
        while "filter" not in step and "filter" in rest[0][1]:
            steps.append(rest.pop(0))
        steps.append((place, step))
        if rest and rest[0][1] == step:
            rest.pop(0)
    return study.prepared([*steps, *rest], first.options.imputation)


def coded_jobs(
    config: Config, cache: Cache
) -> Iterator[tuple[FileJob | PackJob, dict[str, StudyCoding], list[Study]]]:
    """Yield each file's job, with its studies' codings and its studies, all in this process.

    The list of studies is empty for a pack, and for a file that cannot be read.
    """
    assignment = Assignment.of(config)
    summaries, kept = [], []
    cells = 0
    jobs = [
        (PackJob if source.is_pack else FileJob)(source, config.root, assignment, cache)
        for source in config.sources
    ]
    for job in jobs:
        studies = _studies(job)
        summaries.append(job.summarise_columns(studies))
        cells += sum(study.rows * len(study.column_names) for study in studies)
        kept.append(studies if cells < _MOST_CELLS_KEPT else [])
    for job, codings, studies in zip(jobs, codings_of(config, summaries), kept, strict=True):
        yield job, codings, studies or _studies(job)


def _studies(job: FileJob | PackJob) -> list[Study]:
    with suppress(DataError):
        return job.load() if isinstance(job, FileJob) else []
    return []
