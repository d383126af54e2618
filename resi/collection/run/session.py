"""What the Snakefile sees: the plan, the steps and their resources, behind one object."""

import atexit
import logging
import os
import re
import signal
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import chdir, contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar

from snakemake.exceptions import WorkflowError
from snakemake.io import ancient

from resi.collection.planning import work_files
from resi.collection.planning.plan import Plan, changed_since
from resi.collection.run.ending import ending
from resi.collection.run.lock import hold_until_exit
from resi.collection.run.resources import Resources
from resi.collection.run.run_progress import RunProgress
from resi.collection.run.session_config import config_of
from resi.collection.run.simulation_steps import SimulationSteps
from resi.collection.run.snakemake_state import SnakemakeState
from resi.collection.run.steps import Steps
from resi.collection.run.workers import INTERRUPTED, Workers
from resi.files import paths
from resi.files.writing import write_whole
from resi.messages.errors import ResiError
from resi.messages.progress import HeldOutput, say

# The files of each step that users see, the main one first, and the steps of each target
_OUTPUTS = {
    "merge": (paths.EFFECTS, paths.STATUS, paths.FLOW, paths.DESCRIPTIVES, paths.PROVENANCE),
    "pool": (paths.SPREADSHEET, *paths.META_TABLES),
    "html": (paths.HTML_REPORT, paths.SUMMARY),
    "pdf": (paths.PDF_REPORT,),
    "docx": (paths.DOCX_REPORT,),
}
# Folders whose files only their step can name. Its stamp lists them.
_FOLDERS_BESIDE = {paths.HTML_REPORT: (paths.STUDY_PAGES, paths.FIGURES)}
_TABLES = ["merge", "pool"]  # every report refers to them, so they must not be older
_TARGETS = {"tables": _TABLES, "all": ["html", "pdf", *_TABLES]}
# Snakemake would take a brace for a wildcard, and hands names to a cluster's shell.
_SAFE_INPUT = re.compile(r"[\w/.,+=@ ()-]+")
# Imports take a good part of a short run, so the first workers do these before they get a task.
_ANALYSIS_MODULES = (
    "resi.collection.jobs.study_job",
    "resi.collection.packs.pack_job",
    "formulaic",
)
_REPORT_MODULES = (
    "resi.collection.jobs.merge",
    "resi.report.output.report_files",
    "resi.report.drawing.image_files",
)


class Session:
    opened: ClassVar[list["Session"]] = []  # a module's Snakefile may be read more than once

    def __init__(self, workflow: Any, module_config: Mapping[str, Any]) -> None:
        self._snakemake = snakemake = SnakemakeState(workflow)
        self._errors, self._asked = dict[str, None](), list[str]()
        self._has_worked = self._has_ended = False
        self._folder = Path.cwd()  # Snakemake leaves it before the run's last words
        self._workers = _workers()
        Session.opened.append(self)
        try:
            config = config_of(snakemake, module_config).require_sound()
            if snakemake.schedules and not snakemake.is_dry_run:
                hold_until_exit()
            self.plan = Plan(config, snakemake.schedules, watches_files=not snakemake.is_module)
            if snakemake.schedules:
                self._drop_false_stamps()
                self._warm_up_first_worker()
                if not self.plan.has_surveyed_these_models:
                    config.with_formulas_checked().require_sound()
        except ResiError as error:
            say(str(error))
            self._errors[str(error)], self._has_ended = None, True
            sys.exit(1)
        # Hooks are skipped in a module, under --no-hooks and when there is nothing to do.
        atexit.register(self._end_the_process)
        self._progress = RunProgress(self.plan, as_bar=isinstance(sys.stderr, HeldOutput))
        self.resources = Resources(self.plan, snakemake)
        self.steps = Steps(self.plan, self._workers, self._progress)
        self.simulation = SimulationSteps(config.given, self._workers)
        if snakemake.schedules:
            snakemake.hide_errors(when=lambda: self._workers.stopped)

    def _drop_false_stamps(self) -> None:
        """A step runs again if a file that it wrote is gone, or if it could not read a study."""
        needs = {
            step: work_files.read_json(stamp) or [] for step, stamp in self.plan.stamps.items()
        }
        needs["survey"] = [source.profile for source in self.plan.sources]
        for step, files in needs.items():
            if not all(Path(file).exists() for file in files):
                with suppress(OSError):
                    self.plan.stamps[step].unlink()

    def _warm_up_first_worker(self) -> None:
        """Let a worker do its imports while Snakemake works out the jobs, if there will be any."""
        if not self.has_studies or self._snakemake.is_dry_run or self._snakemake.is_module:
            return
        if not self.plan.stamps["merge"].exists():
            self._workers.warm_up(1, _ANALYSIS_MODULES)
        elif not self.plan.stamps["verdict"].exists():
            self._workers.warm_up(1, _REPORT_MODULES)

    def _warm_up_second_worker(self) -> None:
        """Let a spare core do the imports for the reports, which are written side by side."""
        stamps = self.plan.stamps
        forms = [form for form in ("html", "pdf", "docx") if form in self._asked]
        is_due = any(not stamps[form].exists() for form in forms)
        if is_due and self._snakemake.schedules and (self._snakemake.local_cores or 1) > 1:
            self._workers.warm_up(2, _REPORT_MODULES)

    @property
    def has_studies(self) -> bool:
        return bool(self.plan.sources)

    def stamp(self, step: str) -> str:
        return str(self.plan.stamps[step])

    def manifests(self) -> list[str]:
        return list(map(str, self.plan.manifests.values()))

    def target(self, name: str) -> list[str]:
        """Snakemake makes a missing file again only if a target names it, hence all of these."""
        steps = _TARGETS.get(name, [name, *_TABLES])
        stamps = map(self.stamp, ["survey", "verdict", *steps])
        files = (file for step in steps for file in _OUTPUTS[step])
        return [*map(str, files), *stamps, *self.manifests(), str(work_files.FINDINGS)]

    def study_files(self, wildcards: Any = None) -> list[Any]:
        """Those of a batch, or all. One that is missing costs only itself, so it is left out."""
        if self._snakemake.executes and not wildcards and self._snakemake.is_forced("analyse"):
            write_whole(work_files.RECOMPUTE, "")
        sources = self.plan.batches[wildcards.batch].sources if wildcards else self.plan.sources
        return self._inputs(file for source in sources for file in source.marks)

    def config_files(self, wildcards: Any) -> list[Any]:
        return [
            ancient(file) for file in self._inputs([self.plan.config.path, *self.plan.user_files])
        ]

    def _inputs(self, files: Iterable[Path]) -> list[Any]:
        here, found = Path.cwd(), []
        for file in dict.fromkeys(files):
            name = os.path.normpath(file.relative_to(here) if file.is_relative_to(here) else file)
            is_there = "\0" not in name and os.access(name, os.R_OK) and Path(name).is_file()
            if self._snakemake.is_module:
                found += [name] * (is_there or self._snakemake.can_make(name))
            elif is_there and _SAFE_INPUT.fullmatch(name):
                found.append(ancient(name))  # the fingerprints say when it has changed
        return found

    def asks_for(self, step: str) -> Any:
        """An input function that adds no file. Snakemake calls it if the run has this step."""

        def note(wildcards: Any) -> list[str]:
            if step not in self._asked:
                self._asked.append(step)
                self._progress.expect([step])
            return []

        return note

    @contextmanager
    def step(self, output: Iterable[str], log: Iterable[str]) -> Iterator[str]:
        """Around a rule's work: gives it a fresh log, and then writes its stamp.

        Errors are kept, so that they can be told plainly at the end of the run.
        """
        also = [folder for file in output for folder in _FOLDERS_BESIDE.get(Path(file), ())]
        (log_path,) = map(str, log)
        if not self._has_worked:
            self._has_worked = True
            self._warm_up_second_worker()
        stamps = [Path(file) for file in output if Path(file).is_relative_to(work_files.STAMPS)]
        try:
            if not Path(log_path).is_relative_to(paths.LOGS):
                raise ResiError("resi's outputs have fixed places. Remove the module's `prefix`.")
            for earlier in (file for stamp in stamps for file in stamp.parent.glob("*")):
                earlier.unlink()
            write_whole(Path(log_path), "")
            yield log_path
            if not self._snakemake.is_module and (change := changed_since(self.plan.user_files)):
                raise ResiError(f"{change} Run again.")
            for stamp in stamps:
                work_files.write_json(
                    stamp, [str(file) for folder in also for file in folder.glob("*")]
                )
        except ResiError as error:
            self._errors[str(error)] = None
            if self._snakemake.schedules:
                raise WorkflowError("see the end of this output") from None
            raise WorkflowError(str(error)) from None

    def stop_waiting(self) -> None:
        self._snakemake.cancel_timers()

    @property
    def explains_itself(self) -> bool:
        """Whether Snakemake's own account of a failure would add nothing."""
        return bool(self._errors) or self._workers.stopped

    @property
    def executes(self) -> bool:
        return self._snakemake.executes

    def end(self) -> int:
        """Say how the run went, once. Gives the exit code that failed analyses call for."""
        if self._has_ended or not self._snakemake.executes:
            return 0
        self._has_ended = True
        self._progress.close()
        if self._workers.stopped:
            say(f"\n{INTERRUPTED}")
            return 128 + signal.SIGINT
        with chdir(self._folder):
            return self._sum_up()

    def _sum_up(self) -> int:
        done = [
            step
            for step in _OUTPUTS | {"verdict": ()}
            if step in self._asked and self.plan.stamps[step].exists()
        ]
        findings, failures = (
            file.read_text("utf-8") if step in done and file.exists() else ""
            for step, file in (("verdict", work_files.FINDINGS), ("merge", work_files.FAILURES))
        )
        files = [_OUTPUTS[step][0] for step in reversed(done) if step in _OUTPUTS]
        allowed = self.plan.config.allow_failures
        is_idle = findings and not self._has_worked and isinstance(sys.stderr, HeldOutput)
        blocks = [
            *["Nothing to be done: the results are up to date."] * bool(is_idle),
            ending(findings, self.steps.warnings, files, failures, allowed),
            *self._errors,
        ]
        if any(blocks):
            say("\n" + "\n\n".join(filter(None, blocks)))
        return int(bool(failures) and not allowed)

    def _end_the_process(self) -> None:
        code = self.end()
        # Only Snakemake's own command is ours to end, and nothing else can change its exit code.
        if code and "snakemake" in Path(sys.argv[0]).parts[-2:]:
            logging.shutdown()
            sys.stdout.flush()
            os._exit(code)


def _workers() -> Workers:
    workers = Workers()
    atexit.register(workers.kill)

    def interrupt(number: int, frame: Any) -> None:
        workers.stop()  # or Snakemake would wait for the tasks under way
        raise KeyboardInterrupt

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, interrupt)
    return workers
