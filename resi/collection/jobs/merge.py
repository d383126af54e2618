"""Merges the cached analyses into the collection's record, tables and provenance."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from resi.analysis.simultaneous import with_bounds
from resi.collection.config.model_spec import ModelSpec
from resi.collection.planning.cache import Cache
from resi.collection.planning.fingerprints import (
    digest,
    engine_digest,
    package_digest,
    slug,
    versions,
)
from resi.collection.planning.work_files import FileStatus, StudyStatus, studies_in, write_json
from resi.data.about import read_about
from resi.files import paths
from resi.files.csv_tables import write_csv
from resi.files.glossary import (
    DESCRIPTIVE_COLUMNS,
    EFFECT_COLUMNS,
    FLOW_COLUMNS,
    RELIABILITY_COLUMNS,
    STATUS_COLUMNS,
    FlowStep,
)
from resi.messages.errors import ResiError
from resi.messages.notes import Note
from resi.messages.private_text import concealer
from resi.results.collection_record import (
    AnalysisRecord,
    AnalysisStack,
    CollectionRecord,
    StudyRecord,
)
from resi.results.stacks import as_stack, objects, paired, taken

FORMAT_VERSION = 1  # of everything under results/


class DamagedCacheError(ResiError):
    """Cache files were damaged after their job ended. Removing them makes the job run again."""

    def __init__(self, files: list[Path]) -> None:
        super().__init__(f"{files[0]} was damaged and has been removed. Run again.")
        self.files = files


def collection_record(
    sources: Sequence[FileStatus], models: Sequence[ModelSpec], cache: Cache
) -> CollectionRecord:
    """Build the record of a collection from its jobs' statuses and the cache files they name."""
    stored: dict[str, Any] = {}
    for _, study in studies_in(sources):
        stored |= {file: cache.read_difference(file) for file in study.differences.values()}
        stored |= {a.result.file: cache.read(a.result.file) for a in study.analyses if a.result}
        for files in study.stacks:
            stored |= {file: cache.read_stacks(file) for file in (files.results, files.statuses)}
    if damaged := [Path(file) for file, content in stored.items() if content is None]:
        raise DamagedCacheError(damaged)
    split_by = [source.settings.get("split_by", ()) for source in sources]
    about, warnings = read_about(
        {study.name: study.about for _, study in studies_in(sources)},
        as_text={
            name for names in split_by for name in ([names] if isinstance(names, str) else names)
        },
    )
    by_name = {model.name: model for model in models}
    # A study that has every level of a modifier gives the order of its subgroups.
    for _, study in sorted(studies_in(sources), key=lambda pair: -len(pair[1].subgroups)):
        by_name |= {each.name: by_name[each.model].of_subgroup(each) for each in study.subgroups}
    variant_of = {name: model.variant for name, model in by_name.items() if model.variant}

    studies = tuple(
        StudyRecord(
            name=study.name,
            slug=slug(study.name),
            source=source.path,
            about=about[study.name],
            notes=tuple(study.notes),
            stacks=tuple(_stacks_of(study, stored)),
            differences={name: stored[file] for name, file in study.differences.items()},
            fingerprint=digest(package_digest(), source.hashes, study),
            private=source.private,
            reliability=tuple(study.reliability),
        )
        for source, study in studies_in(sources)
    )
    provenance = _provenance(sources, models)

    def part(are_variants: bool, **fields: Any) -> CollectionRecord:
        """Make the record of the models as they are written, or that of their variants."""

        def belongs(model: str) -> bool:
            return (model in variant_of) == are_variants

        kept = (
            replace(study, stacks=tuple(stack for stack in study.stacks if belongs(stack.model)))
            for study in studies
        )
        formulas = {name: model.formula for name, model in by_name.items() if belongs(name)}
        return CollectionRecord(tuple(kept), formulas, provenance, **fields).restacked()

    variants = part(are_variants=True, variant_of=variant_of) if variant_of else None
    return part(are_variants=False, warnings=tuple(warnings), variants=variants)


def _stacks_of(study: StudyStatus, stored: dict[str, Any]) -> Iterator[AnalysisStack]:
    """Yield a study's analyses as stacks, whether its job stored them singly or in stacks."""
    for analysis in (analysis for analysis in study.analyses if not analysis.stands_for):
        result = stored[analysis.result.file] if analysis.result else None
        if result and analysis.result and (bounds := analysis.result.simultaneous):
            result = taken(with_bounds(as_stack(result), np.array([bounds])), 0)
        record = AnalysisRecord(**vars(analysis.status), study=study.name, result=result)
        yield AnalysisStack.of_one(record)
    for files in study.stacks:
        for statuses, results in paired(stored[files.statuses], stored[files.results]):
            yield AnalysisStack(AnalysisRecord(**vars(statuses), study=study.name, result=results))


def for_reports(collection: CollectionRecord) -> CollectionRecord:
    """Return a collection's record without the cells and the filters' values in its messages."""
    by_file: dict[int, Callable[[str], str]] = {}  # The studies of a split file share their marks.
    studies = []
    for study in collection.studies:
        if study.private:
            if id(study.private) not in by_file:
                by_file[id(study.private)] = concealer(study.private)
            study = _concealed(study, by_file[id(study.private)])
        studies.append(study)
    variants = collection.variants and for_reports(collection.variants)
    return replace(collection, studies=tuple(studies), variants=variants)


def _concealed(study: StudyRecord, conceal: Callable[[str], str]) -> StudyRecord:
    """Return a study's record with `conceal` applied to each of its messages."""

    @lru_cache
    def warnings(notes: tuple[Note, ...]) -> tuple[Note, ...]:
        return tuple(
            replace(n, message=conceal(n.message), advice=conceal(n.advice)) for n in notes
        )

    @lru_cache
    def flow(steps: tuple[FlowStep, ...]) -> tuple[FlowStep, ...]:
        return tuple(replace(step, reason=conceal(step.reason)) for step in steps)

    def concealed(stack: AnalysisStack) -> AnalysisStack:
        record = stack.arrays
        changes: dict[str, Any] = {"message": conceal, "warnings": warnings, "flow": flow}
        texts: Any = {n: objects(list(map(f, getattr(record, n)))) for n, f in changes.items()}
        if result := record.result:
            notes: Any = result.notes
            texts["result"] = replace(result, notes=objects(list(map(warnings, notes))))
        return AnalysisStack(replace(record, **texts))

    return replace(
        study,
        notes=tuple(map(conceal, study.notes)),
        stacks=tuple(map(concealed, study.stacks)),
        differences={
            name: replace(difference, message=conceal(difference.message))
            for name, difference in study.differences.items()
        },
    )


def _provenance(sources: Sequence[FileStatus], models: Sequence[ModelSpec]) -> dict[str, Any]:
    """Return the content of provenance.json.

    It holds no time and no machine's name, so that equal runs give equal files.
    """
    return {
        "format_version": FORMAT_VERSION,
        "versions": versions(),
        "engine": engine_digest(),
        "models": {model.name: model.as_dict() for model in models},
        "studies": {study.name: _origin(source, study) for source, study in studies_in(sources)},
    }


def _origin(source: FileStatus, study: StudyStatus) -> dict[str, Any]:
    """Return a study's entry in provenance.json."""
    other_files = {path: sha256 for path, sha256 in source.hashes.items() if path != source.path}
    return {
        "path": source.path,
        "sha256": source.hashes.get(source.path),
        **({"other_files": other_files} if other_files else {}),
        "settings": source.settings,
        "notes": study.notes,
        "cache_files": study.result_files,
    }


def write_tables(collection: CollectionRecord) -> None:
    tables = {
        paths.EFFECTS: (EFFECT_COLUMNS, collection.effect_rows()),
        paths.STATUS: (STATUS_COLUMNS, collection.status_rows()),
        paths.FLOW: (FLOW_COLUMNS, collection.flow_rows()),
        paths.DESCRIPTIVES: (DESCRIPTIVE_COLUMNS, collection.descriptive_rows()),
        paths.RELIABILITY: (RELIABILITY_COLUMNS, collection.reliability_rows()),
    }
    for path, (columns, rows) in tables.items():
        write_csv(path, columns, rows, collection.study_layout)
    write_json(paths.PROVENANCE, collection.provenance, indent=1)
