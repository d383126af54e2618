"""What a worker can be asked to do. Arguments and results are plain data.

Each task imports what it needs, so that a cluster job that only analyses never loads WeasyPrint.
"""

import json
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import msgspec

from resi.collection.coding.profiles import StudyCoding
from resi.collection.config.config_file import Assignment
from resi.collection.config.model_spec import ModelSpec, read_model
from resi.collection.planning.status import read_statuses
from resi.data.study_spec import read_spec

Progress = Callable[[float], None]


def _models(given: dict[str, Any]) -> list[ModelSpec]:
    return [read_model(name, model, {}) for name, model in given.items()]


def _job(source: dict[str, Any], root: str, assignment: dict[str, Any], **more: Any) -> Any:
    from resi.collection.jobs.study_job import FileJob
    from resi.collection.packs.pack_job import PackJob
    from resi.collection.planning.cache import Cache

    print(f"Reading {source['path']}")
    spec = read_spec(source)
    given = (spec, Path(root), Assignment.from_dict(assignment), Cache())
    return PackJob(*given) if spec.is_pack else FileJob(*given, **more)


def _profile(progress: Progress, **file: Any) -> Any:
    return _job(**file).profile()


def _analyse(progress: Progress, codings: Any, **file: Any) -> Any:
    return _job(**file, progress=progress).analyse(msgspec.convert(codings, dict[str, StudyCoding]))


@lru_cache(maxsize=1)
def _collection_of(index: bytes) -> Any:
    from resi.collection.jobs.merge import collection_record
    from resi.collection.planning.cache import Cache

    content = json.loads(index)
    return collection_record(read_statuses(content["sources"]), _models(content["models"]), Cache())


def _collection(index: str) -> Any:
    """The merge, the pooling and the reports often share a worker, and so one reading."""
    from resi.collection.jobs.merge import DamagedCacheError

    try:
        return _collection_of(Path(index).read_bytes())
    except DamagedCacheError as error:
        for file in error.files:
            file.unlink(missing_ok=True)
        raise


def _merge(progress: Progress, index: str) -> None:
    from resi.collection.jobs.merge import write_tables

    write_tables(_collection(index))


def _pool(progress: Progress, index: str, config: dict[str, Any], root: str) -> list[str]:
    from resi.meta.meta_settings import read_settings
    from resi.meta.synthesis import Synthesis
    from resi.report.output.report_files import write_pooled

    return write_pooled(Synthesis(_collection(index), read_settings(config, Path(root))), Path())


def _settings(config: dict[str, Any], root: str) -> tuple[Any, Any]:
    from resi.meta import meta_settings
    from resi.report import report_settings

    return meta_settings.read_settings(config, Path(root)), report_settings.read_settings(
        config, Path(root)
    )


def _report(
    form: str, progress: Progress, index: str, config: dict[str, Any], root: str
) -> list[str]:
    from resi.report.output import report_files

    write = getattr(report_files, f"write_{form}")
    return write(_collection(index), *_settings(config, root), Path())


def _findings(progress: Progress, index: str, config: dict[str, Any], root: str) -> Any:
    from resi.report.view import terminal_lines

    return terminal_lines(_collection(index), *_settings(config, root))


def _simulate(progress: Progress, config: dict[str, Any], scenario: str, path: str) -> None:
    from resi.simulation.simulation_settings import read_settings
    from resi.simulation.summary_files import write_scenario

    write_scenario(read_settings(config), scenario, Path(path))


def _simulation_output(
    progress: Progress, form: str, config: dict[str, Any], files: list[str]
) -> list[str]:
    from resi.simulation.simulation_settings import read_settings
    from resi.simulation.summary_files import write_output

    return write_output(form, read_settings(config), list(map(Path, files)))


TASKS: dict[str, Callable[..., Any]] = {
    "profile": _profile,
    "analyse": _analyse,
    "merge": _merge,
    "pool": _pool,
    **{form: partial(_report, form) for form in ("html", "pdf", "docx")},
    "findings": _findings,
    "simulate": _simulate,
    "simulation_output": _simulation_output,
}
