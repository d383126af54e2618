"""What the Snakefile sees: the plan, the steps and their resources, behind one object."""

import atexit
import logging
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any, ClassVar, NoReturn
from urllib.parse import unquote_to_bytes

from snakemake.exceptions import WorkflowError
from snakemake.io import ancient

from resi.collection.config.config_file import Config, check_config, read_config
from resi.collection.planning import work_files
from resi.collection.planning.fingerprints import package_digest
from resi.collection.planning.plan import Plan, changed_since
from resi.collection.planning.stamps import MAIN_OUTPUTS, STEPS_AFTER_MERGE, Stamps
from resi.collection.run.costs import Resources, RunProgress
from resi.collection.run.snakemake_state import (
    SnakemakeState,
    hold_until_exit,
    record_text_params_quickly,
)
from resi.collection.run.steps import CHANGED_MEANWHILE, SimulationSteps, Steps
from resi.collection.run.workers import INTERRUPTED, Workers
from resi.files import paths
from resi.files.writing import require_closed, write_whole
from resi.messages.errors import ConfigError, ResiError
from resi.messages.progress import HeldOutput, say

# `resi run` names the config with this key, so that only resi's strict loader ever opens it.
# The path is percent-encoded, because Snakemake reads the value as YAML.
CONFIG_PATH_KEY = "resi_config"

_FORMS = ("html", "pdf", "docx")
_STEPS_WITH_FILES_TO_NAME = ("docx", "pdf", "html", "pool", "merge")
# Snakemake would take a brace for a wildcard, and hands names to a cluster's shell.
_SAFE_INPUT = re.compile(r"[\w/:.,+=@ ()-]+")
# Imports take a good part of a short run, so the first workers do these before they get a task.
_ANALYSIS_MODULES = (
    "resi.collection.jobs.study_job",
    "resi.collection.jobs.pack_job",
    "formulaic",
)
_REPORT_MODULES = (
    "resi.collection.jobs.merge",
    "resi.report.output.report_files",
    "resi.report.drawing.image_files",
)


class Session:
    """One reading of the Snakefile: it plans the run, serves the rules and tells how it ended."""

    # The Snakefile may be read more than once when it is a module.
    opened: ClassVar[list["Session"]] = []

    def __init__(self, workflow: Any, module_config: Mapping[str, Any]) -> None:
        self._snakemake = snakemake = SnakemakeState(workflow)
        self._errors: list[str] = []
        self._steps_in_run: set[str] = set()
        self._has_worked = self._has_ended = False
        self._folder = Path.cwd()  # Snakemake leaves this folder before the summary is printed.
        self._workers = Workers()
        atexit.register(self._workers.kill)
        self._stop_on(signal.SIGINT)
        Session.opened.append(self)
        try:
            config = _read_config(snakemake, module_config).require_sound()
            if snakemake.schedules and not snakemake.is_dry_run:
                hold_until_exit()
            self.plan = Plan(config, snakemake.schedules, files_are_final=not snakemake.is_module)
            self._stamps = Stamps(self.plan)
            if snakemake.schedules:
                self._warm_up_first_worker()
                self._stamps.write_triggers()
                if not self._stamps.has_checked_formulas:
                    config.with_formulas_checked().require_sound()
        except ResiError as error:
            self._refuse(error)
        # Hooks are skipped in a module, under --no-hooks and when there is nothing to do.
        atexit.register(self._end_the_process)
        self._progress = RunProgress(self.plan, as_bar=isinstance(sys.stderr, HeldOutput))
        # The rules hold these fingerprints as `params`, so that Snakemake sees them change.
        self.code, self.settings = package_digest(), self._stamps.settings
        record_text_params_quickly()
        self.resources = Resources(self.plan, snakemake)
        self.steps = Steps(self.plan, self._workers, self._progress)
        self.simulation = SimulationSteps(config.given, self._workers)
        if snakemake.schedules:
            snakemake.hide_errors(when=lambda: self._workers.stopped)

    def _refuse(self, error: ResiError) -> NoReturn:
        """End the run with an error before any job has started."""
        say(str(error))
        self._errors.append(str(error))
        self._has_ended = True
        sys.exit(1)

    def _stop_on(self, number: signal.Signals) -> None:
        """Make a signal end the run at once, where Snakemake would wait for the tasks under way."""

        def interrupt(number: int, frame: Any) -> None:
            self._workers.stop()
            raise KeyboardInterrupt

        if threading.current_thread() is threading.main_thread():
            signal.signal(number, interrupt)

    def start(self) -> None:
        """Get ready for the first job, now that Snakemake has set up its scheduler."""
        # Snakemake's own handler waits for the scheduler's lock, and hangs for good if the signal
        # comes while the scheduler holds it. On a cluster it is kept, to let the jobs finish.
        if self._snakemake.local_cores:
            self._stop_on(signal.SIGTERM)
        # Snakemake deletes a job's old outputs first, and ends with a traceback if it cannot.
        try:
            for step in self._steps_in_run & self._stamps.due:
                require_closed(self._stamps.files_of(step))
        except ResiError as error:
            self._refuse(error)

    def _warm_up_first_worker(self) -> None:
        """Let a worker do its imports while Snakemake works out the jobs, if there will be any."""
        if not self.has_studies or self._snakemake.is_dry_run or self._snakemake.is_module:
            return
        if "merge" in self._stamps.due:
            self._workers.warm_up(1, _ANALYSIS_MODULES)
        elif "verdict" in self._stamps.due:
            self._workers.warm_up(1, _REPORT_MODULES)

    def _warm_up_second_worker(self) -> None:
        """Let a spare core do the imports for the reports, which are written side by side."""
        is_due = self._stamps.due & self._steps_in_run & set(_FORMS)
        if is_due and self._snakemake.schedules and (self._snakemake.local_cores or 1) > 1:
            self._workers.warm_up(2, _REPORT_MODULES)

    @property
    def has_studies(self) -> bool:
        return bool(self.plan.sources)

    def manifests(self) -> list[Path]:
        return list(self.plan.manifests.values())

    def study_files(self, wildcards: Any) -> list[Any]:
        """Return the study files of a job: those of its batch, or all if it has no wildcards.

        Snakemake calls this while it plans, which is also the first chance to see a forced rerun.
        """
        if self._snakemake.executes and not wildcards and self._snakemake.is_forced("analyse"):
            write_whole(work_files.RECOMPUTE, "")
        sources = self.plan.batches[wildcards.batch].sources if wildcards else self.plan.sources
        return self._inputs(file for source in sources for file in source.marks)

    def config_file(self, wildcards: Any) -> list[Any]:
        """Return the config as an input whose date is ignored, since `params` follow its parts."""
        return [ancient(name) for name in self._inputs([self.plan.config.path])]

    def user_files(self, step: str) -> Callable[[Any], list[str]]:
        """Return an input function for the other files that a step reads, such as a logo."""
        return lambda wildcards: self._inputs(self._stamps.user_files(step))

    def _inputs(self, files: Iterable[Path]) -> list[str]:
        """Return files as inputs for a rule, without those that would stop the whole run."""
        names = {file: _input_name(file) for file in files}
        return [name for file, name in names.items() if _is_usable(name) or self._has_rule(file)]

    def _has_rule(self, file: Path) -> bool:
        """Say whether a rule of the user's own workflow makes a file."""
        return self._snakemake.is_module and self._snakemake.can_make(_input_name(file))

    def trigger(self, step: str) -> Callable[[Any], Any]:
        """Return an input function for the file that makes a step run if its stamp is out of date.

        Snakemake calls it only for the steps that the targets need, which is how we learn of them.
        """

        def trigger_file(wildcards: Any) -> Any:
            is_due = step in self._stamps.due
            if step not in self._steps_in_run:
                self._steps_in_run.add(step)
                if is_due:
                    self._progress.expect(step)
            name = work_files.trigger(step).as_posix()
            return name if is_due else ancient(name)

        return trigger_file

    @contextmanager
    def step(self, step: str, output: Iterable[str], log: Iterable[str]) -> Iterator[str]:
        """Wrap the work of a step, as `job` does, and afterwards write the step's stamp."""
        with self.job(log) as log_file:
            if step == "survey" and self._snakemake.is_module:
                files = (file for source in self.plan.sources for file in source.marks)
                self.plan.remember(filter(self._has_rule, files))
            self.plan.refresh()
            if step in STEPS_AFTER_MERGE and not self._stamps.is_current("merge"):
                raise ResiError(CHANGED_MEANWHILE)
            fingerprint = self._stamps.fingerprint(step)
            marks = self.plan.marks_of(self._stamps.user_files(step))
            yield log_file
            if change := changed_since(marks):
                raise ResiError(f"{change} Run again.")
            self._stamps.write(step, fingerprint, output)

    @contextmanager
    def job(self, log: Iterable[str]) -> Iterator[str]:
        """Wrap a rule's work, and yield the path of its emptied log.

        Errors are kept, so that they can be told plainly at the end of the run.
        """
        (log_path,) = map(str, log)
        if not self._has_worked:
            self._has_worked = True
            self._warm_up_second_worker()
        try:
            if not Path(log_path).is_relative_to(paths.LOGS):
                raise ResiError("resi's outputs have fixed places. Remove the module's `prefix`.")
            write_whole(Path(log_path), "")
            yield log_path
        except ResiError as error:
            self._errors.append(str(error))
            if self._snakemake.schedules:
                raise WorkflowError("see the end of this output") from None
            raise WorkflowError(str(error)) from None

    def cancel_timers(self) -> None:
        self._snakemake.cancel_timers()

    @property
    def explains_itself(self) -> bool:
        """Whether the run failed with an error that resi reports itself, or was interrupted."""
        return bool(self._errors) or self._workers.stopped

    @property
    def executes(self) -> bool:
        return self._snakemake.executes

    def end(self) -> int:
        """Print how the run went, unless that was done already, and return an exit code."""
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
        """Print the findings, warnings, files and failures of the run. Return its exit code."""
        done = set(filter(self._stamps.is_done, self._steps_in_run))

        def text_from(step: str, file: Path) -> str:
            return file.read_text("utf-8") if step in done and file.exists() else ""

        findings = text_from("verdict", work_files.FINDINGS)
        failures = text_from("merge", work_files.FAILURES)
        has_failed = bool(failures) and not self.plan.config.allow_failures
        files = [
            str(MAIN_OUTPUTS[step].absolute()) for step in _STEPS_WITH_FILES_TO_NAME if step in done
        ]

        blocks = []
        if findings:
            if not self._has_worked and isinstance(sys.stderr, HeldOutput):
                blocks.append("Nothing to be done: the results are up to date.")
            blocks.append(findings)
        for warning in dict.fromkeys(self.steps.warnings):
            if warning not in findings:
                blocks.append(f"Warning: {warning}")
        if files:
            blocks.append("\n  ".join(["Files:", *files]))
        if failures:
            failures += f"\nEverything else is computed; {paths.STATUS} lists every analysis."
            if has_failed:
                failures += " Correct these, or set `allow_failures: true` to accept them."
            blocks.append(failures)
        blocks.extend(dict.fromkeys(self._errors))
        if blocks:
            say("\n" + "\n\n".join(blocks))
        return int(has_failed)

    def _end_the_process(self) -> None:
        code = self.end()
        # Only `os._exit` can still change the exit code here. A program that merely imports
        # Snakemake must not be ended, so this is done for the `snakemake` command alone.
        program = Path(sys.argv[0])  # such as snakemake.exe, or snakemake/__main__.py
        if code and "snakemake" in (program.stem, program.parent.name):
            logging.shutdown()
            sys.stdout.flush()
            os._exit(code)


def _input_name(file: Path) -> str:
    """Spell a path as rules do: from the working directory, and with forward slashes."""
    name = str(file).removeprefix(f"{Path.cwd()}{os.sep}")
    return os.path.normpath(name).replace(os.sep, "/")


def _is_usable(name: str) -> bool:
    """Say whether Snakemake can take a file as an input.

    It stops at a missing input, and fails a job whose input is dated later than its output.
    """
    if not (_SAFE_INPUT.fullmatch(name) and os.access(name, os.R_OK) and Path(name).is_file()):
        return False
    return Path(name).stat().st_mtime <= time.time()


def _read_config(snakemake: SnakemakeState, module_config: Mapping[str, Any]) -> Config:
    """Read the one config that the user means, with any overrides from --config or a module."""
    overrides = dict(module_config) if snakemake.is_module else snakemake.config_overrides
    named = os.fsdecode(unquote_to_bytes(str(overrides.pop(CONFIG_PATH_KEY, ""))))
    if snakemake.is_module:
        if overrides and not named:
            return check_config(overrides, Path("the module's config").absolute())
        return read_config(Path(named or paths.CONFIG_NAME).absolute(), overrides)
    if len(files := snakemake.config_files) > 1:
        raise ConfigError("Give one config file: its paths are relative to its own folder.")
    return read_config(
        Path(named or next(iter(files), paths.CONFIG_NAME)).absolute(), _with_booleans(overrides)
    )


def _with_booleans(value: Any) -> Any:
    """Turn "true" and "false" into booleans, since Snakemake leaves them as text in --config."""
    if isinstance(value, Mapping):
        return {key: _with_booleans(item) for key, item in value.items()}
    return {"true": True, "false": False}.get(value, value) if isinstance(value, str) else value
