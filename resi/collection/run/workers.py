"""Worker processes that last for a whole run, so that no job has to start Python and import pandas.

Snakemake's jobs are threads that hand their tasks to the workers, as lines of JSON.
A worker ends as soon as its input closes, and the system closes it however the run ends.
"""

import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from resi.files.paths import PACKAGE
from resi.messages.errors import ResiError

_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# The worker must run this very package, and nothing from the collection's folder (hence -P).
_START = (
    "import sys; sys.path.insert(0, sys.argv[1]); import resi; del sys.path[0]; "
    "from resi.collection.run.worker_process import serve; serve(sys.argv[2:])"
)
_EXIT_CODES_OF_CTRL_C = (-signal.SIGINT, 0xC000013A)  # The second is that of Windows.
Worker = subprocess.Popen[str]

INTERRUPTED = "The run was interrupted. Run again to carry on: finished work is kept."


class WorkerError(ResiError):
    """A worker died or met a bug, so its task is worth trying again on the next run."""


def processors() -> int:
    """Return the number of processors that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """The worker processes of a run. They start when needed, up to one for each processor."""

    def __init__(self) -> None:
        self._places = threading.Semaphore(processors())
        self._idle: list[Worker] = []
        self._all: list[Worker] = []
        self.stopped = False

    def call(
        self,
        task: str,
        log: str,
        progress: Callable[[float], None] | None = None,
        /,
        **arguments: Any,
    ) -> Any:
        """Run one of `worker_process.TASKS` and return its result. It prints to the file `log`."""
        request = json.dumps({"task": task, "log": log, "arguments": arguments}, default=vars)
        with self._places:
            self._require_running()
            worker = self._take()
            answer = self._ask(worker, request, progress)
            self._idle.append(worker)
        if "refusal" in answer:
            raise ResiError(answer["refusal"])
        if "fault" in answer:
            raise WorkerError(f"{answer['fault']} See {log}.")
        return answer["result"]

    def warm_up(self, count: int, modules: Sequence[str]) -> None:
        """Start a worker that imports `modules` ahead of need, unless `count` exist already."""
        if max(len(self._all), len(self._idle)) < min(count, processors()):
            self._idle.insert(0, self._start(modules))

    def _take(self) -> Worker:
        """Return the living worker that was used last, or a new one if none is idle."""
        with suppress(IndexError):
            while (worker := self._idle.pop()).poll() is not None:
                pass
            return worker
        return self._start()

    def _start(self, modules: Sequence[str] = ()) -> Worker:
        self._require_running()
        worker = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, str(PACKAGE.parent), *modules],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            text=True,
        )
        self._all.append(worker)
        return worker

    def _ask(
        self, worker: Worker, request: str, progress: Callable[[float], None] | None
    ) -> dict[str, Any]:
        """Send a worker a request, pass on its reports of progress, and return its answer."""
        with suppress(OSError):  # If the worker has died, that is reported below.
            print(request, file=worker.stdin, flush=True)
        for line in worker.stdout or ():
            if not line.endswith("\n"):
                break
            if "progress" not in (message := json.loads(line)):
                return dict(message)
            if progress:
                progress(message["progress"])
        code = worker.wait()
        self.stopped |= code in _EXIT_CODES_OF_CTRL_C
        self._require_running()
        cause = signal.Signals(-code).name if code < 0 else f"exit code {code}"
        raise WorkerError(f"Its worker process died ({cause}), perhaps for lack of memory.")

    def _require_running(self) -> None:
        if self.stopped:
            raise ResiError(INTERRUPTED)

    def stop(self) -> None:
        self.stopped = True
        self.kill()

    def kill(self) -> None:
        for worker in self._all:
            worker.kill()
        for worker in self._all:
            worker.wait(timeout=10)
