"""A stamp for each step of a run, which records what the step's outputs were made from.

Snakemake runs a rule again when its inputs or its `params` have changed, but it can miss a change.
It overlooks a file that was replaced by one with an older date, and a lost file that no target
names. It compares no `params` once its own records are deleted, or under `--rerun-triggers mtime`.
What it always heeds is a newer input. So each step also has a trigger: an input that is written
afresh before the run whenever the step's stamp is out of date.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from resi.collection.planning import work_files
from resi.collection.planning.fingerprints import digest, file_marks, package_digest
from resi.collection.planning.plan import Plan
from resi.files import paths
from resi.files.writing import write_whole
from resi.meta import meta_settings as meta
from resi.report import report_settings as report
from resi.simulation import simulation_settings as simulation

_SIMULATION_STEPS = {f"simulation-{form}": file for form, file in paths.SIMULATION_OUTPUTS.items()}
# The main output of each step
MAIN_OUTPUTS = {
    "survey": work_files.CODING,
    "merge": paths.EFFECTS,
    "pool": paths.SPREADSHEET,
    "html": paths.HTML_REPORT,
    "pdf": paths.PDF_REPORT,
    "docx": paths.DOCX_REPORT,
    "verdict": work_files.FINDINGS,
    **_SIMULATION_STEPS,
}
_REPORTING_STEPS = ("html", "pdf", "docx", "verdict")
STEPS_AFTER_MERGE = ("pool", *_REPORTING_STEPS)
_COARSEST_FILE_TIME = 2  # seconds, on a FAT drive


class Stamps:
    """What each step depends on now, and whether its stamp says the same."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        config = plan.config

        def settings_of(keys: Iterable[str]) -> list[object]:
            return [config.given.get(key) for key in keys]

        self._models = digest(package_digest(), plan.assignment.as_dict())
        tables = digest(config.sources, plan.assignment.as_dict(), config.comparable)
        pooled = digest(tables, settings_of(meta.KEYS))
        # A fingerprint of the part of the config that each step depends on
        self.settings = {
            "survey": tables,
            "merge": tables,
            "pool": pooled,
            **dict.fromkeys(_REPORTING_STEPS, digest(pooled, settings_of(report.KEYS))),
            **dict.fromkeys(_SIMULATION_STEPS, digest(settings_of([*simulation.KEYS, "paper"]))),
        }
        # These are the steps that were out of date when the run began.
        self.due = {step for step in self.settings if not self.is_current(step)}
        self._marks_at_start = {step: file_marks(work_files.stamp(step)) for step in self.settings}

    def user_files(self, step: str) -> tuple[Path, ...]:
        """Return the files besides the studies that a step reads, such as a logo."""
        config = self._plan.config
        if step in _REPORTING_STEPS:
            return (*config.pooling.files, *config.reports.files)
        return config.pooling.files if step == "pool" else ()

    def fingerprint(self, step: str) -> str:
        """Return a fingerprint of the code, the settings and the files that a step depends on."""
        plan = self._plan
        files = [plan.content_of(file) for file in self.user_files(step)]
        if step not in _SIMULATION_STEPS:
            files += [source.fingerprint for source in plan.sources]
        if step == "merge" or step in STEPS_AFTER_MERGE:
            # A batch that has to be analysed again gets a manifest of a new name.
            files += [manifest.name for manifest in plan.manifests.values()]
        return digest(package_digest(), self.settings[step], files)

    def write(self, step: str, fingerprint: str, outputs: Iterable[str]) -> None:
        """Stamp a finished step, with a list of the files that must remain for it to be current."""
        files = list(map(Path, outputs))
        if step == "survey":
            files += [source.column_summary for source in self._plan.sources]
        elif step == "merge":
            files += self._plan.manifests.values()
        elif step == "html":
            files += [*paths.STUDY_PAGES.glob("*"), *paths.FIGURES.glob("*")]
        names = [file.as_posix() for file in files]
        content = {"fingerprint": fingerprint, "models": self._models, "files": names}
        work_files.write_json(work_files.stamp(step), content)

    def is_current(self, step: str) -> bool:
        """Say whether a step's outputs are all there, and were made from what is there now."""
        stamp = _read(step)
        return stamp.get("fingerprint") == self.fingerprint(step) and all(
            Path(file).exists() for file in stamp["files"]
        )

    def files_of(self, step: str) -> list[Path]:
        """Return the files that a step wrote the last time, as far as they are known."""
        return [MAIN_OUTPUTS[step], *map(Path, _read(step).get("files", ()))]

    def is_done(self, step: str) -> bool:
        """Say whether a step was current when the run began, or has been done since."""
        marks = file_marks(work_files.stamp(step))
        return bool(marks) and (step not in self.due or marks != self._marks_at_start[step])

    @property
    def has_checked_formulas(self) -> bool:
        """Whether an earlier run got past checking these same models, with whichever studies."""
        return _read("survey").get("models") == self._models

    def write_triggers(self) -> None:
        """Give each step a trigger, which is newer than the step's outputs if the step is due."""
        for step, output in MAIN_OUTPUTS.items():
            trigger = work_files.trigger(step)
            if step in self.due or not trigger.exists():
                # Snakemake ignores a newer input whose content it has seen before.
                write_whole(trigger, uuid4().hex)
            # An output can be dated later than now if it came from another computer.
            with suppress(FileNotFoundError):
                now = trigger.stat().st_mtime
                if step in self.due and output.stat().st_mtime >= now:
                    os.utime(output, (now, now - _COARSEST_FILE_TIME))


def _read(step: str) -> dict:
    """Return the content of a step's stamp, which is empty if the stamp is missing or damaged."""
    stamp = work_files.read_json(work_files.stamp(step))
    return stamp if isinstance(stamp, dict) and "files" in stamp else {}
