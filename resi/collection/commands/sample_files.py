"""The analysis samples as CSV files: the only output that holds participants' rows."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from resi.collection.config.config_file import Assignment, Config
from resi.collection.jobs.requests import Request
from resi.collection.jobs.study_job import FileJob, coded_jobs
from resi.collection.planning.cache import TrialCache
from resi.collection.planning.fingerprints import slug
from resi.expression.values import as_factor, is_long_identifier, is_moment, taken, value_of
from resi.files import paths
from resi.files.csv_tables import csv_text
from resi.files.writing import write_whole
from resi.messages.errors import ConfigError, DataError
from resi.tables.table import Factor, Values


def write_samples(config: Config, folder: Path, out: Path) -> tuple[int, list[str]]:
    """Write the rows that each model uses in each study to `out`/MODEL/STUDY.csv.

    Returns the number of files written, and the reason for each that could not be. `folder` is
    the collection's folder.
    """
    _refuse_place(config, folder, out.resolve())
    count, problems = 0, []
    for job, codings, kept in coded_jobs(config, TrialCache()):
        if not isinstance(job, FileJob):
            continue  # A pack has no rows.
        try:
            studies = kept or job.load()
        except DataError as error:
            problems.append(str(error))
            continue
        for study in studies:
            for model in (model for model in job.for_study(study).models if not model.modifier):
                requests = []
                for request in job.for_model(study, model, codings[study.name]).requests():
                    if isinstance(request, Request):
                        requests.append(request)
                    elif request.status == "failed":
                        problems.append(f"{study.name}, {model.name}: {request.message}")
                if requests:
                    file = out / slug(model.name) / f"{slug(study.name)}.csv"
                    write_whole(file, _sample_text(requests))
                    count += 1
    return count, problems


def _refuse_place(config: Config, folder: Path, out: Path) -> None:
    """Refuse an output folder that is meant to be shared, or that holds study files."""
    for shared in (paths.RESULTS, paths.REPORTS):
        if out.is_relative_to((folder / shared).resolve()):
            raise ConfigError(
                f"{shared}/ is meant to be shared, so it holds no participant's row. "
                "Choose another folder for --out."
            )
    assignment = Assignment.of(config)
    files = (file for source in config.sources for file in assignment.files_of(source, config.root))
    if any((config.root / file).resolve().is_relative_to(out) for file in files):
        raise ConfigError(
            "The folder of --out holds study files, which could be overwritten. Choose a new one."
        )


def _sample_text(requests: list[Request]) -> str:
    """Return as CSV the rows that any outcome of one model uses, with every readable column."""
    table = requests[0].table
    rows = np.flatnonzero(np.any([request.rows for request in requests], axis=0))
    used = {
        name: values for request in requests for name, values in request.selection.columns.items()
    }
    used = {table.view.spelling_of(name): values for name, values in used.items()}
    columns = {}
    for name in table.column_names:
        with suppress(DataError):
            values = used[name] if name in used else table.column(name, "key").values
            written = values if isinstance(values, Factor) else value_of(table.column(name, "key"))
            if is_moment(written) or is_long_identifier(written):
                values = as_factor(written, name)
            columns[name] = _cells(taken(values, rows))
    cells = zip(*columns.values(), strict=True)
    return csv_text(columns, (dict(zip(columns, row, strict=True)) for row in cells))


def _cells(values: Values) -> Iterator[object]:
    if isinstance(values, Factor):
        return (values.levels[code] if code >= 0 else None for code in values.codes)
    return (int(number) if number.is_integer() else number for number in values.tolist())
