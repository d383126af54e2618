"""A collection's jobs in this process, for the commands that need no workflow."""

from collections.abc import Iterator
from contextlib import suppress

from resi.collection.coding.agreement import codings_of
from resi.collection.coding.profiles import StudyCoding
from resi.collection.config.config_file import Assignment, Config
from resi.collection.jobs.study_job import FileJob
from resi.collection.packs.pack_job import PackJob
from resi.collection.planning.cache import Cache
from resi.data.studies.study import Study, load_studies
from resi.messages.errors import DataError

# Smaller files are kept between the two passes; larger ones are read again, to bound the memory.
_MOST_CELLS_KEPT = 20_000_000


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
        summaries.append(job.profile(studies))
        cells += sum(study.rows * len(study.column_names) for study in studies)
        kept.append(studies if cells < _MOST_CELLS_KEPT else [])
    for job, codings, studies in zip(jobs, codings_of(config, summaries), kept, strict=True):
        yield job, codings, studies or _studies(job)


def _studies(job: FileJob | PackJob) -> list[Study]:
    with suppress(DataError):
        return load_studies(job.source, job.root) if isinstance(job, FileJob) else []
    return []
