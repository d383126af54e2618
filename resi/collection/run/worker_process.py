"""The inside of a worker process: the tasks that it can do, and the loop that answers them.

A task's arguments and result are plain data. Each task imports what it needs, so that a cluster
job that only analyses never loads WeasyPrint.
"""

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
from functools import lru_cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any, TextIO

import msgspec

from resi.collection.config.config_file import Assignment
from resi.collection.config.model_spec import read_model
from resi.collection.planning.work_files import read_statuses
from resi.data.study_spec import read_spec
from resi.messages.errors import ResiError
from resi.tables.limits import OUT_OF_MEMORY

Progress = Callable[[float], None]

_SECONDS_BETWEEN_REPORTS = 0.2
# Imports and reports make millions of objects, few of them garbage. At Python's default threshold,
# looking for garbage takes over a tenth of a worker's time.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def serve(modules: Sequence[str] = ()) -> None:
    """Import `modules`, then answer each line of JSON on standard input until that closes."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # The real standard output carries answers alone; libraries print to the task's log.
    answers = os.fdopen(os.dup(1), "w")
    requests: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(_take_input(), requests), daemon=True).start()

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
        gc.collect(1)  # A finished study may still hold its whole file in memory.


def _take_input() -> TextIO:
    """Return standard input under another descriptor, and leave an empty input in its place.

    numpy and scipy inspect standard input as they load. On Windows, that waits for good while
    another thread is reading from it.
    """
    stream = os.fdopen(os.dup(sys.stdin.fileno()))
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), sys.stdin.fileno())
    return stream


def _listen(stream: TextIO, requests: "queue.SimpleQueue[str]") -> None:
    """Queue the requests, and end the process as soon as the run ends, even in mid-task."""
    for line in stream:
        requests.put(line)
    os._exit(0)  # A half-written output is only a scratch file, so nothing is left damaged.


class _Log:
    """Standard output that never fails: a log that cannot be written must not stop the work."""

    def write(self, text: str) -> int:
        with suppress(OSError):
            os.write(1, text.encode(errors="backslashreplace"))
        return len(text)

    def flush(self) -> None:
        pass


def _log_to(path: Path) -> None:
    """Append all that this process prints from now on to a log file."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        log = path.open("ab")
    except OSError:
        log = Path(os.devnull).open("ab")  # noqa: SIM115
    with log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    sys.stdout = sys.stderr = _Log()


def _answer(request: dict[str, Any], progress: Progress) -> dict[str, Any]:
    try:
        return {"result": TASKS[request["task"]](progress, **request["arguments"])}
    except ResiError as error:
        print(error)
        return {"refusal": str(error)}
    except MemoryError:
        return {"fault": OUT_OF_MEMORY}
    except Exception as error:
        traceback.print_exc()
        return {"fault": f"An unexpected fault stopped it ({type(error).__name__})."}


def _job(source: dict[str, Any], root: str, assignment: dict[str, Any], **more: Any) -> Any:
    """Return the job that reads and analyses one study file or pack."""
    from resi.collection.jobs.pack_job import PackJob
    from resi.collection.jobs.study_job import FileJob
    from resi.collection.planning.cache import Cache

    print(f"Reading {source['path']}")
    spec = read_spec(source)
    given = (spec, Path(root), Assignment.from_dict(assignment), Cache())
    return PackJob(*given) if spec.is_pack else FileJob(*given, **more)


def _summarise_columns(progress: Progress, **file: Any) -> Any:
    return _job(**file).summarise_columns()


def _analyse(progress: Progress, codings: Any, **file: Any) -> Any:
    from resi.collection.jobs.agreement import StudyCoding

    return _job(**file, progress=progress).analyse(msgspec.convert(codings, dict[str, StudyCoding]))


@lru_cache(maxsize=1)
def _collection_of(index: bytes) -> Any:
    from resi.collection.jobs.merge import collection_record
    from resi.collection.planning.cache import Cache

    content = json.loads(index)
    models = [read_model(name, model, {}) for name, model in content["models"].items()]
    return collection_record(read_statuses(content["sources"]), models, Cache())


def _collection(index: str) -> Any:
    """Return the results that a run's index lists. Damaged cache files are removed, with an error.

    The last reading is kept, because the merge, the pooling and the reports often share a worker.
    """
    from resi.collection.jobs.merge import DamagedCacheError

    try:
        return _collection_of(Path(index).read_bytes())
    except DamagedCacheError as error:
        for file in error.files:
            file.unlink(missing_ok=True)
        raise


def _merge(progress: Progress, index: str) -> None:
    from resi.collection.jobs.merge import write_tables

    write_tables(_collection(index))


def _pool(progress: Progress, index: str, config: dict[str, Any], root: str) -> list[str]:
    from resi.meta.synthesis import Synthesis
    from resi.report.output.report_files import write_pooled

    meta, reports = _settings(config, root)
    return write_pooled(Synthesis(_collection(index), meta), Path(), reports)


def _settings(config: dict[str, Any], root: str) -> tuple[Any, Any]:
    from resi.meta import meta_settings
    from resi.report import report_settings

    folder = Path(root)
    return meta_settings.read_settings(config, folder), report_settings.read_settings(
        config, folder
    )


def _report(
    form: str, progress: Progress, index: str, config: dict[str, Any], root: str
) -> list[str]:
    from resi.collection.jobs.merge import for_reports
    from resi.report.output import report_files

    write = getattr(report_files, f"write_{form}")
    return write(for_reports(_collection(index)), *_settings(config, root), Path())


def _findings(progress: Progress, index: str, config: dict[str, Any], root: str) -> Any:
    from resi.report.view import terminal_lines

    results, cautions = terminal_lines(_collection(index), *_settings(config, root))
    return results, [(caution.text, caution.quoted) for caution in cautions]


def _simulate(progress: Progress, config: dict[str, Any], scenario: str, path: str) -> None:
    from resi.simulation.simulation_settings import read_settings
    from resi.simulation.summary_files import write_scenario

    write_scenario(read_settings(config), scenario, Path(path))


def _simulation_output(
    progress: Progress, form: str, config: dict[str, Any], files: list[str]
) -> list[str]:
    from resi.simulation.simulation_settings import read_settings
    from resi.simulation.summary_files import write_output

    return write_output(form, read_settings(config), list(map(Path, files)))


TASKS: dict[str, Callable[..., Any]] = {
    "summarise_columns": _summarise_columns,
    "analyse": _analyse,
    "merge": _merge,
    "pool": _pool,
    **{form: partial(_report, form) for form in ("html", "pdf", "docx")},
    "findings": _findings,
    "simulate": _simulate,
    "simulation_output": _simulation_output,
}
