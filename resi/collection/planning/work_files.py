"""The working files of a run. They can be deleted at any time, and are made again."""

import gzip
import json
import zlib
from pathlib import Path
from typing import Any

from resi.files import paths
from resi.files.paths import WORK
from resi.files.writing import write_whole

CODING = WORK / "coding.json"
COLUMN_PROFILES = WORK / "profiles"
BATCHES = WORK / "batches"
STACKS = WORK / "stacks"
INDEX = WORK / "index.json"
FAILURES = WORK / "failures.txt"  # empty if no analysis failed
FINDINGS = WORK / "findings.txt"  # what the terminal shows at the end
RECOMPUTE = WORK / "recompute"  # while it is there, cache files older than it do not count
STAMPS = WORK / "stamps"
_GZIP, _LARGE_BYTES = b"\x1f\x8b", 2**20


def stamp(step: str, fingerprint: str) -> Path:
    """A file whose name says what a step's outputs were made from. A step keeps only its last.

    Snakemake sees no change in imported code or in a removed input. It does see a missing output.
    The stamp lists those outputs whose names a rule cannot know in advance.
    """
    return STAMPS / step / fingerprint


def is_outdated(file: Path) -> bool:
    """Whether it is from before a request to compute everything again."""
    try:
        return RECOMPUTE.stat().st_mtime_ns > file.stat().st_mtime_ns
    except OSError:
        return False


def log(name: str) -> str:
    return str(paths.LOGS / f"{name}.log")


def read_json(path: Path) -> Any:
    """None for a file that is missing or damaged."""
    try:
        content = path.read_bytes()
        return json.loads(gzip.decompress(content) if content.startswith(_GZIP) else content)
    except (OSError, ValueError, EOFError, zlib.error):
        return None


def write_json(path: Path, content: Any, indent: int | None = None) -> None:
    write_whole(path, json.dumps(content, indent=indent, default=vars) + "\n")


def write_packed(path: Path, content: Any) -> None:
    """For what grows with the number of outcomes. It is compressed once it is large."""
    text = json.dumps(content, default=vars).encode()
    write_whole(path, gzip.compress(text, 1, mtime=0) if len(text) > _LARGE_BYTES else text)


def keep_only(folder: Path, wanted: set[Path]) -> list[int]:
    """Remove the other files below a folder, and folders left empty. Returns the sizes removed."""
    removed = []
    for path in sorted(folder.rglob("*"), reverse=True):
        if path.is_dir() and not path.is_symlink():
            if not any(path.iterdir()):
                path.rmdir()
        elif path not in wanted:
            removed.append(path.lstat().st_size)
            path.unlink()
    return removed
