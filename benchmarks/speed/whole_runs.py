"""The time, memory and disk space of a whole run of `snakemake --cores 8`."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from resi.files.paths import SNAKEFILE

FIRST_RELEASE, LAST_RELEASE = "d39192d", "a109fda"


@dataclass(frozen=True)
class Cost:
    seconds: float  # on the wall clock
    memory: float  # GB, of the largest process
    disk: float  # MB, of all that the run wrote

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.memory:.2f} GB, {self.disk:.0f} MB"


def first_release(scratch: Path) -> Path:
    return released(FIRST_RELEASE, scratch)


def released(commit: str, scratch: Path) -> Path:
    """The Snakefile of a release, from the history of this clone."""
    if not (folder := scratch / commit).exists():
        folder.mkdir()
        packed = subprocess.check_output(["git", "archive", commit], cwd=SNAKEFILE.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=packed, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "resi"], check=True)
    return folder / "Snakefile"


def _megabytes(folder: Path) -> float:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file()) / 1e6


def run(folder: Path, snakefile: Path = SNAKEFILE) -> Cost:
    command = [sys.executable, "-m", "snakemake", "--cores", "8", "-s", snakefile, "-d", folder]
    environment, peak = os.environ | {"PYTHONPATH": str(snakefile.parent)}, 0
    before, started = _megabytes(folder), time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with psutil.Popen(command, cwd=folder, env=environment, **quiet) as main:
        while main.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, *map(_peak_memory, [main, *main.children()]))
            with suppress(psutil.TimeoutExpired):
                main.wait(0.25)
    seconds = time.perf_counter() - started
    if main.returncode:
        raise RuntimeError(f"The run in {folder} failed.")
    return Cost(seconds, peak / 1e9, _megabytes(folder) - before)


def _peak_memory(process: psutil.Process) -> int:
    """Linux remembers the peak. Elsewhere it is the most that was seen."""
    with suppress(OSError, IndexError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return 1024 * int(status.split("VmHWM:")[1].split()[0])
    return process.memory_info().rss
