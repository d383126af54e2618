"""The inside of a worker process: it answers tasks until its input closes."""

import gc
import json
import os
import queue
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TextIO

from resi.collection.run.start_up import lasting_objects
from resi.messages.errors import ResiError
from resi.tables.limits import OUT_OF_MEMORY

_SECONDS_BETWEEN_REPORTS = 0.2
_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # a PDF is made of millions, and few of them are garbage


def serve(modules: Sequence[str] = ()) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # The real standard output carries answers alone; libraries print to the task's log.
    answers = os.fdopen(os.dup(1), "w")
    requests: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(sys.stdin, requests), daemon=True).start()

    def send(message: dict[str, Any]) -> None:
        print(json.dumps(message, default=vars), file=answers, flush=True)

    due = 0.0

    def progress(share: float) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + _SECONDS_BETWEEN_REPORTS
            send({"progress": share})

    for name in modules:
        with suppress(Exception):  # The task that needs the module reports the fault in its log.
            import_module(name)
    while True:
        request = json.loads(requests.get())
        _log_to(Path(request["log"]))
        send(_answer(request, progress))
        gc.collect(1)  # a study that is done may still hold its whole file


def _listen(stream: TextIO, requests: "queue.SimpleQueue[str]") -> None:
    for line in stream:
        requests.put(line)
    os._exit(0)  # the run is over or dead; a file being written is still only a scratch file


class _Log:
    """Standard output that never fails: a log that cannot be written must not stop the work."""

    def write(self, text: str) -> int:
        with suppress(OSError):
            os.write(1, text.encode(errors="backslashreplace"))
        return len(text)

    def flush(self) -> None:
        pass


def _log_to(path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        log = path.open("ab")
    except OSError:
        log = Path(os.devnull).open("ab")  # noqa: SIM115
    with log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    sys.stdout = sys.stderr = _Log()


@cache
def _tasks() -> dict[str, Callable[..., Any]]:
    with lasting_objects():
        from resi.collection.run.tasks import TASKS
    return TASKS


def _answer(request: dict[str, Any], progress: Callable[[float], None]) -> dict[str, Any]:
    try:
        return {"result": _tasks()[request["task"]](progress, **request["arguments"])}
    except ResiError as error:
        print(error)
        return {"refusal": str(error)}
    except MemoryError:
        return {"fault": OUT_OF_MEMORY}
    except Exception as error:
        traceback.print_exc()
        return {"fault": f"An unexpected fault stopped it ({type(error).__name__})."}
