"""All that we read from Snakemake beyond its documented interface. A test names each attribute."""

import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any


class SnakemakeState:
    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        # False in a job that runs as a process of its own, as on a cluster
        self.schedules = bool(workflow.is_main_process)
        self.is_module = workflow.modifier.parent_modifier is not None
        self.is_dry_run = bool(workflow.output_settings.dryrun)

    @property
    def config_files(self) -> list[Path]:
        return [Path(file) for file in self._workflow.config_settings.configfiles]

    @property
    def config_overrides(self) -> dict[str, Any]:
        """Those of --config alone, which `config` holds merged with the files."""
        return dict(self._workflow.config_settings.config)

    # The rest is known only once the Snakefile has been read.

    @property
    def executes(self) -> bool:
        """False for a dry run, and for --dag, --report and their like."""
        return (
            self.schedules and not self.is_dry_run and self._workflow.execution_settings is not None
        )

    @property
    def local_cores(self) -> int | None:
        return int(self._workflow.cores) if self._workflow.local_exec else None

    def is_forced(self, rule: str) -> bool:
        """A module's rule may have a prefix."""
        settings = self._workflow.dag_settings
        return bool(settings.forceall or any(name.endswith(rule) for name in settings.forcerun))

    def can_make(self, file: str) -> bool:
        return any(rule.is_producer(file) for rule in self._workflow.rules)

    def cancel_timers(self) -> None:
        """The scheduler leaves one running, for which Python would wait a second at its exit."""
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer) and "JobScheduler" in repr(thread.function):
                thread.cancel()

    def hide_errors(self, when: Callable[[], bool]) -> None:
        """Snakemake's account of a failed job is a traceback in all but name."""
        from snakemake.logging import logger

        logger.addFilter(lambda record: record.levelno < logging.ERROR or not when())
