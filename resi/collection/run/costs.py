"""Rough costs of a run's jobs, from the size of the studies.

They set the threads, memory and time that each rule asks for, and they drive the progress bar.
"""

import math
import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

from resi.collection.planning.plan import Plan, PlannedFile
from resi.collection.run.snakemake_state import SnakemakeState
from resi.messages.progress import TerminalProgress

_CLUSTER_THREADS = 4
_HUGE_BYTES = 100 * 2**20
# Each step has a fixed cost and a cost for each study, in the units of `PlannedFile.effort`.
_STEP_COSTS = {
    "survey": (40, 0.5),
    "merge": (2, 0.3),
    "pool": (8, 0.5),
    "html": (50, 1),
    "pdf": (120, 0.3),
    "docx": (50, 0.3),
}


class Resources:
    """The functions that Snakemake calls for a job's threads, memory and run time.

    A job with wildcards works on one batch of study files, and a job without on all of them.
    """

    def __init__(self, plan: Plan, snakemake: SnakemakeState) -> None:
        self._plan, self._snakemake = plan, snakemake

    def threads(self, wildcards: Any) -> int:
        """Return a job's number of threads: for a batch, the cores times its share of the work.

        A step that runs alone gets all cores. So does a huge study, which would leave no memory
        for another. On a cluster, such steps and all large studies get a fixed number.
        """
        cores = self._snakemake.local_cores
        if not wildcards:
            return cores or _CLUSTER_THREADS
        batch = self._plan.batches[wildcards.batch]
        if not cores:
            return _CLUSTER_THREADS if batch.is_large else 1
        if batch.sources[0].size > _HUGE_BYTES:
            return cores
        return max(1, int(cores * min(batch.effort / self._remaining_effort, 1)))

    @cached_property
    def _remaining_effort(self) -> float:
        return sum(batch.effort for batch in self._plan.pending_batches()) or math.inf

    def _sources(self, wildcards: Any) -> tuple[PlannedFile, ...]:
        return self._plan.batches[wildcards.batch].sources if wildcards else self._plan.sources

    def study_memory(self, wildcards: Any, threads: int, attempt: int) -> int:
        """Return the megabytes for a job that reads study files.

        A worker needs room for Python, for the largest file as a table, and for each thread's
        arrays. A job on all studies has a worker for each thread.
        """
        largest = max((source.size for source in self._sources(wildcards)), default=0) / 2**20
        workers = 1 if wildcards else threads
        return attempt * workers * round(700 + largest * (12 + 2 * threads))

    def study_minutes(self, wildcards: Any, attempt: int) -> int:
        """Return the time limit of a job that reads study files, at 2 s for each small analysis."""
        effort = sum(source.effort for source in self._sources(wildcards))
        return attempt * round(10 + 2 * effort / 60)

    def table_memory(self, wildcards: Any, attempt: int) -> int:
        """Return the megabytes for a step that holds the results of all analyses at once."""
        return attempt * (1000 + self._analyses() // 3)

    def table_minutes(self, wildcards: Any, attempt: int) -> int:
        return attempt * (10 + self._analyses() // 500)

    def _analyses(self) -> int:
        """Guess the number of analyses in the run, taking 100 for a model with many outcomes."""
        per_study = sum(100 if model.outcomes else 1 for model in self._plan.config.models)
        return per_study * len(self._plan.sources)


class RunProgress:
    """The progress of a whole run, in which each step and study file counts by its rough cost."""

    def __init__(self, plan: Plan, as_bar: bool) -> None:
        self._plan = plan
        self._display = TerminalProgress("", as_bar)
        self._costs: dict[str, float] = {}
        self._shares_done: dict[str, float] = {}
        self._total = self._spent = 0.0
        self._lock = threading.Lock()

    def expect(self, step: str) -> None:
        """Count a step into the total, and the analyses that are not up to date."""
        plan = self._plan
        if step in _STEP_COSTS:
            fixed, per_study = _STEP_COSTS[step]
            self._costs[step] = fixed + per_study * len(plan.sources)
        for batch in plan.pending_batches():
            self._costs |= {source.fingerprint: source.effort for source in batch.sources}
        self._total = sum(self._costs.values())

    def of(self, part: str, label: str) -> Callable[[float], None]:
        """Return a function to call with the share of one part of the run that is done.

        `part` is a step's name or a study file's fingerprint.
        """

        def report(share: float) -> None:
            with self._lock:
                self._spent += self._costs.get(part, 0) * (share - self._shares_done.get(part, 0))
                self._shares_done[part] = share
                self._display.label = label
                self._display(min(self._spent / (self._total or 1), 0.99))

        return report

    def close(self) -> None:
        with self._lock:
            self._display.close()
