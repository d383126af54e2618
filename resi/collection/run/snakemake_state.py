"""All that we use of Snakemake beyond its documented interface: some attributes, and its lock.

A test names each attribute, so that a new one is a deliberate choice.
"""

import atexit
import logging
import os
import shutil
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from resi.files import paths
from resi.files.writing import PARTIAL_SUFFIX, require_short_path, require_writable
from resi.messages.errors import ResiError

_STATE = paths.SNAKEMAKE_STATE
_SNAKEMAKE_LOCKS = _STATE / "locks"
_SYSTEM_LOCK = _STATE / "resi" / "running"
# The holder's host and process are in another file, because Windows lets nobody read a locked one.
_HOLDER = _STATE / "resi.lock"


class SnakemakeState:
    """How Snakemake was started, and what it was asked to do."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        # This is false in a job that Snakemake started as a separate process, as on a cluster.
        self.schedules = bool(workflow.is_main_process)
        self.is_module = workflow.modifier.parent_modifier is not None
        self.is_dry_run = bool(workflow.output_settings.dryrun)

    @property
    def config_files(self) -> list[Path]:
        return [Path(file) for file in self._workflow.config_settings.configfiles]

    @property
    def config_overrides(self) -> dict[str, Any]:
        """The values given with --config, without those of the config files."""
        return dict(self._workflow.config_settings.config)

    # The attributes used below are set only after Snakemake has read the Snakefile.

    @property
    def executes(self) -> bool:
        """Whether this process runs jobs. It does not in a dry run, or for --dag or --report."""
        return (
            self.schedules and not self.is_dry_run and self._workflow.execution_settings is not None
        )

    @property
    def local_cores(self) -> int | None:
        return int(self._workflow.cores) if self._workflow.local_exec else None

    def is_forced(self, rule: str) -> bool:
        """Say whether the user forced a rule to run again, under any prefix that a module adds."""
        settings = self._workflow.dag_settings
        return bool(settings.forceall or any(name.endswith(rule) for name in settings.forcerun))

    def can_make(self, file: str) -> bool:
        return any(rule.is_producer(file) for rule in self._workflow.rules)

    def cancel_timers(self) -> None:
        """Cancel the scheduler's last timer, for which Python would wait a second at its exit."""
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer) and "JobScheduler" in repr(thread.function):
                thread.cancel()

    def hide_errors(self, when: Callable[[], bool]) -> None:
        """Drop Snakemake's error messages, which read like tracebacks, while `when()` is true."""
        from snakemake.logging import logger

        logger.addFilter(lambda record: record.levelno < logging.ERROR or not when())


@cache
def record_text_params_quickly() -> None:
    """Keep Snakemake from importing pandas to record a `params` value that is only text.

    The import would add a quarter to a run that has nothing to do. The records stay the same, so a
    release of Snakemake that has other names for these methods is merely slower.
    """
    with suppress(ImportError, AttributeError):
        from snakemake.persistence import PersistenceBase as Records

        plain, with_pandas = Records._serialize_param_builtin, Records._serialize_param_pandas

        def serialize(records: Any, value: Any) -> Any:
            return plain(records, value) if isinstance(value, str) else with_pandas(records, value)

        Records._serialize_param_pandas = serialize


@cache
def hold_until_exit() -> None:
    held = ExitStack()
    held.enter_context(hold_folder())
    atexit.register(held.close)


@contextmanager
def hold_folder(folder: Path = Path()) -> Iterator[None]:
    """Keep other runs out of a folder for the length of a block.

    Snakemake's lock is a file that outlives a killed run. The lock taken here belongs to the
    operating system and ends with the process, so the next run can tell that the holder is dead
    and clear up after it.
    """
    from filelock import FileLock, Timeout

    require_writable(folder / name for name in (_STATE, paths.RESULTS, paths.REPORTS, paths.LOGS))
    require_short_path(folder)
    (folder / _SYSTEM_LOCK).parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock((folder / _SYSTEM_LOCK).absolute())
    try:
        lock.acquire(timeout=0)
    except Timeout:
        host, process = _last_holder(folder)
        raise ResiError(
            f"Another run is at work in this folder (process {process} on {host}). "
            "Wait for it to end, or stop it."
        ) from None
    except (OSError, NotImplementedError):
        pass  # This file system has no such locks, so only Snakemake's protects the run.
    try:
        if lock.is_locked:
            _take_over(folder)
        yield
    finally:
        lock.release()


def _last_holder(folder: Path) -> tuple[str, str]:
    """Return the host and the process number of the last run that held a folder, if known."""
    with suppress(OSError, ValueError):
        host, process = (folder / _HOLDER).read_text("utf-8").split()
        return host, process
    return "", ""


def _take_over(folder: Path) -> None:
    """Clear up after a killed run, and record this process as the folder's holder."""
    if any((folder / _SNAKEMAKE_LOCKS).glob("*")):
        if _last_holder(folder)[0] != socket.gethostname():
            return  # The holder may be alive on another machine, so Snakemake must refuse.
        shutil.rmtree(folder / _SNAKEMAKE_LOCKS)
        for output in (paths.RESULTS, paths.REPORTS):
            for scratch in list((folder / output).rglob(f".*{PARTIAL_SUFFIX}")):
                scratch.unlink()
    with suppress(OSError):  # A full disk is reported by the first job that meets it.
        (folder / _HOLDER).write_text(f"{socket.gethostname()} {os.getpid()}\n", "utf-8")
