"""From the cached analyses to the collection's tables and provenance."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from resi.analysis.simultaneous import with_bounds
from resi.collection.config.model_spec import ModelSpec
from resi.collection.jobs.stacked_records import with_results
from resi.collection.planning.cache import Cache
from resi.collection.planning.fingerprints import (
    digest,
    engine_digest,
    package_digest,
    slug,
    versions,
)
from resi.collection.planning.status import FileStatus, StudyStatus, result_files
from resi.collection.planning.work_files import write_json
from resi.data.studies.about import read_about
from resi.files import paths
from resi.files.csv_tables import write_csv
from resi.files.glossary import EFFECT_COLUMNS, STATUS_COLUMNS
from resi.messages.errors import ResiError
from resi.messages.notes import Note
from resi.results.collection_record import (
    DESCRIPTIVE_COLUMNS,
    FLOW_COLUMNS,
    AnalysisRecord,
    CollectionRecord,
    Descriptive,
    StudyRecord,
)
from resi.results.result import Result
from resi.tables.flow import FlowStep

FORMAT_VERSION = 1  # of everything under results/


class DamagedCacheError(ResiError):
    """Cache files went bad after their job ended. Once they are removed, it will run again."""

    def __init__(self, files: list[Path]) -> None:
        super().__init__(f"{files[0]} was damaged and has been removed. Run again.")
        self.files = files


def collection_record(
    sources: Sequence[FileStatus], models: Sequence[ModelSpec], cache: Cache
) -> CollectionRecord:
    stored: dict[str, Any] = {}
    for study in (study for source in sources for study in source["studies"]):
        stored |= {file: cache.read_difference(file) for file in study["differences"].values()}
        stored |= {a["cache"]: cache.read(a["cache"]) for a in study["analyses"] if a["cache"]}
        stacked = (file for own in study["stacks"] for file in (own["results"], own["records"]))
        stored |= {file: cache.read_stacks(file) for file in stacked}
    if damaged := [Path(file) for file, content in stored.items() if content is None]:
        raise DamagedCacheError(damaged)
    split_by = [source["settings"].get("split_by", ()) for source in sources]
    about, warnings = read_about(
        {study["name"]: study["about"] for source in sources for study in source["studies"]},
        as_text={
            name for names in split_by for name in ([names] if isinstance(names, str) else names)
        },
    )
    studies = tuple(
        StudyRecord(
            name=study["name"],
            slug=slug(study["name"]),
            source=source["path"],
            about=about[study["name"]],
            notes=tuple(study["notes"]),
            analyses=tuple(_analysis_records(study, stored)),
            differences={name: stored[file] for name, file in study["differences"].items()},
            stacks=tuple(
                record
                for own in study["stacks"]
                for record in with_results(stored[own["records"]], stored[own["results"]])
            ),
            fingerprint=digest(package_digest(), source["sha256"], study),
        )
        for source in sources
        for study in source["studies"]
    )
    formulas = {model.name: model.formula for model in models}
    provenance = _provenance(sources, models)
    return CollectionRecord(studies, formulas, provenance, tuple(warnings)).restacked()


def _analysis_records(
    study: StudyStatus, results: dict[str, Result | None]
) -> Iterator[AnalysisRecord]:
    shared = [
        tuple(Descriptive(**row) for row in each["descriptives"]) for each in study["samples"]
    ]
    for status in (status for status in study["analyses"] if not status["stacked"]):
        fields: dict[str, Any] = dict(status)
        del fields["stacked"]
        fields["warnings"] = tuple(Note(**note) for note in status["warnings"])
        fields["flow"] = tuple(FlowStep(**step) for step in status["flow"])
        fields["descriptives"] = tuple(Descriptive(**row) for row in status["descriptives"])
        if (place := fields.pop("sample")) is not None:
            fields |= study["samples"][place] | {
                "descriptives": fields["descriptives"] + shared[place]
            }
        result, bounds = results.get(fields.pop("cache")), fields.pop("simultaneous")
        if result and bounds:
            result = with_bounds(result, np.array([bounds]))
        yield AnalysisRecord(study=study["name"], result=result, **fields)


def _provenance(sources: Sequence[FileStatus], models: Sequence[ModelSpec]) -> dict[str, Any]:
    """It holds no time and no machine's name, so equal runs give equal files."""
    return {
        "format_version": FORMAT_VERSION,
        "versions": versions(),
        "engine": engine_digest(),
        "models": {model.name: model.as_dict() for model in models},
        "studies": {
            study["name"]: {
                "path": source["path"],
                "sha256": source["sha256"],
                **({"other_files": source["other_files"]} if source["other_files"] else {}),
                "settings": source["settings"],
                "notes": study["notes"],
                "cache_files": result_files(study),
            }
            for source in sources
            for study in source["studies"]
        },
    }


def write_tables(collection: CollectionRecord) -> None:
    tables = {
        paths.EFFECTS: (EFFECT_COLUMNS, collection.effect_rows()),
        paths.STATUS: (STATUS_COLUMNS, collection.status_rows()),
        paths.FLOW: (FLOW_COLUMNS, collection.flow_rows()),
        paths.DESCRIPTIVES: (DESCRIPTIVE_COLUMNS, collection.descriptive_rows()),
    }
    for path, (columns, rows) in tables.items():
        write_csv(path, columns, rows, collection.study_layout)
    write_json(paths.PROVENANCE, collection.provenance, indent=1)
