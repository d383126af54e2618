"""One run at a time in a folder, and no lock left behind by a run that was killed.

Snakemake's own lock is a file that outlives a killed run. Beside it a run holds a lock of the
operating system, which ends with the process, so the next run can tell whether the holder lives.
"""

import atexit
import os
import shutil
import socket
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TextIO

from resi.collection.planning import work_files
from resi.files import paths
from resi.files.writing import PARTIAL_SUFFIX, require_writable
from resi.messages.errors import ResiError

_STATE = Path(".snakemake")
_SNAKEMAKE_LOCKS = _STATE / "locks"
_OWN_LOCK = _STATE / "resi.lock"


@cache
def hold_until_exit() -> None:
    atexit.register(hold_folder().close)


def hold_folder(folder: Path = Path()) -> TextIO:
    """Hold the folder for as long as the returned file stays open."""
    import fcntl

    require_writable(folder / name for name in (_STATE, paths.RESULTS, paths.REPORTS, paths.LOGS))
    (folder / _STATE).mkdir(exist_ok=True)
    lock = (folder / _OWN_LOCK).open("a+")
    lock.seek(0)
    host, _, process = lock.read().strip().partition(" ")
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        lock.close()
        raise ResiError(
            f"Another run is at work in this folder (process {process} on {host}). "
            "Wait for it to end, or stop it."
        ) from None
    except OSError:
        return lock  # this file system has no such locks, which leaves Snakemake's own
    if any((folder / _SNAKEMAKE_LOCKS).glob("*")):
        if host != socket.gethostname():
            return lock  # its holder may live on another machine; Snakemake will refuse
        shutil.rmtree(folder / _SNAKEMAKE_LOCKS)
        for output in (paths.RESULTS, paths.REPORTS):
            for scratch in list((folder / output).rglob(f".*{PARTIAL_SUFFIX}")):
                scratch.unlink()
    with suppress(OSError):  # a full disk is reported by the first job that meets it
        lock.truncate(0)
        os.write(lock.fileno(), f"{socket.gethostname()} {os.getpid()}\n".encode())
    return lock


# Removes the cache files that the last finished run did not use.


def prune(folder: Path) -> list[int]:
    """The sizes of the files removed."""
    if not (folder / paths.CACHE).is_dir():
        return []
    with hold_folder(folder):
        index = work_files.read_json(folder / work_files.INDEX)
        if index is None:
            raise ResiError(
                "No finished run says which cache files are in use. Run `resi run` first."
            )
        used = {folder / file for file in _texts_in(index)}
        # Newer files belong to a run that has not finished, and it will want them.
        finished = (folder / work_files.INDEX).stat().st_mtime_ns
        newer = {
            file
            for file in (folder / paths.CACHE).glob("*/*")
            if file.stat().st_mtime_ns > finished
        }
        return work_files.keep_only(folder / paths.CACHE, used | newer)


def _texts_in(content: Any) -> Iterator[str]:
    """Every text in a run's index. The cache files are among them, whichever release wrote it."""
    if isinstance(content, str):
        yield content
    elif isinstance(content, dict | list):
        for item in content.values() if isinstance(content, dict) else content:
            yield from _texts_in(item)
