"""The faults of studies' names, which only the whole collection shows."""

from collections import defaultdict
from collections.abc import Sequence

from resi.collection.config.config_file import Config
from resi.collection.planning.status import (
    FileStatus,
    StudyStatus,
    file_status,
    study_status,
    unfitted_analysis,
)
from resi.data.study_spec import StudySpec
from resi.messages.errors import quoted
from resi.tables.levels import level_key


def with_name_faults(config: Config, sources: Sequence[FileStatus]) -> list[FileStatus]:
    """Studies that share a name fail as one, and so does an unknown name in a model's `studies`."""
    holders: dict[str, list[tuple[str, StudyStatus]]] = defaultdict(list)
    for source in sources:
        for study in source["studies"]:
            holders[level_key(study["name"])].append((source["path"], study))
    checked = []
    for source in sources:
        studies = []
        for study in source["studies"]:
            sharing = holders[level_key(study["name"])]
            if study is sharing[0][1]:
                studies.append(
                    study if len(sharing) == 1 else _refused(study, [p for p, _ in sharing])
                )
        checked.append(source | {"studies": studies})
    return [
        *checked,
        *_unknown_studies(config, [entries[0][1]["name"] for entries in holders.values()]),
    ]


def _refused(study: StudyStatus, files: list[str]) -> StudyStatus:
    message = (
        f"{len(files)} studies are named '{study['name']}': {quoted(files)}. "
        "Rename a file, or give each its own `name`."
    )
    analyses = [
        unfitted_analysis(each["model"], each["outcome"], message) for each in study["analyses"]
    ]
    return study | {"analyses": analyses or [unfitted_analysis("", "", message)]}


def _unknown_studies(config: Config, names: list[str]) -> list[FileStatus]:
    known = [*names, *(source.study_name for source in config.sources)]
    unknown = defaultdict(list)
    for model in config.models:
        for pattern, message in model.unknown_studies(known).items():
            unknown[pattern].append(unfitted_analysis(model.name, model.outcome_label, message))
    studies = [study_status(name, {}, own) for name, own in unknown.items()]
    return [file_status(StudySpec(""), studies)] if studies else []
