"""The working files of a run. They can be deleted at any time, and are made again."""

import gzip
import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from resi.files import paths
from resi.files.paths import WORK
from resi.files.writing import write_whole
from resi.messages.errors import ResiError

CODING = WORK / "coding.json"
COLUMN_SUMMARIES = WORK / "profiles"
BATCHES = WORK / "batches"
STACKS = WORK / "stacks"
INDEX = WORK / "index.json"
FAILURES = WORK / "failures.txt"  # empty if no analysis failed
FINDINGS = WORK / "findings.txt"  # what the terminal shows at the end
RECOMPUTE = WORK / "recompute"  # While this file exists, older cache files are not reused.
STAMPS = WORK / "stamps"

_GZIP = b"\x1f\x8b"
_LARGE_BYTES = 2**20


def stamp(step: str, fingerprint: str) -> Path:
    """Return the path of a step's stamp: a file whose name says what the outputs were made from.

    Snakemake sees no change in imported code or in a removed input. It does see a missing output.
    The stamp lists those outputs whose names a rule cannot know in advance.
    """
    return STAMPS / step / fingerprint


def is_outdated(file: Path) -> bool:
    """Say whether a file was written before the user asked to compute everything again."""
    try:
        return RECOMPUTE.stat().st_mtime_ns > file.stat().st_mtime_ns
    except OSError:
        return False


def log(name: str) -> str:
    return str(paths.LOGS / f"{name}.log")


def read_json(path: Path) -> Any:
    """Return the content of a JSON file, compressed or not, or None if it is missing or damaged."""
    try:
        content = path.read_bytes()
        return json.loads(gzip.decompress(content) if content.startswith(_GZIP) else content)
    except (OSError, ValueError, EOFError, zlib.error):
        return None


def write_json(path: Path, content: Any, indent: int | None = None) -> None:
    write_whole(path, json.dumps(content, indent=indent, default=vars) + "\n")


def write_compressed(path: Path, content: Any) -> None:
    """Write a JSON file, and compress it if it is large, as it is with thousands of outcomes."""
    text = json.dumps(content, default=vars).encode()
    write_whole(path, gzip.compress(text, 1, mtime=0) if len(text) > _LARGE_BYTES else text)


def keep_only(folder: Path, wanted: set[Path]) -> list[int]:
    """Remove the unwanted files and the empty folders below a folder. Return the files' sizes."""
    removed = []
    for path in sorted(folder.rglob("*"), reverse=True):
        if path.is_dir() and not path.is_symlink():
            if not any(path.iterdir()):
                path.rmdir()
        elif path not in wanted:
            removed.append(path.lstat().st_size)
            path.unlink()
    return removed


def prune_cache(folder: Path) -> list[int]:
    """Remove the cache files that the last finished run did not use, and return their sizes."""
    index = read_json(folder / INDEX)
    if index is None:
        raise ResiError("No finished run says which cache files are in use. Run `resi run` first.")
    cache = folder / paths.CACHE
    used = {folder / file for file in _texts_in(index)}
    # Newer files belong to a run that has not finished, which will need them when it carries on.
    finished = (folder / INDEX).stat().st_mtime_ns
    newer = {file for file in cache.glob("*/*") if file.stat().st_mtime_ns > finished}
    return keep_only(cache, used | newer)


def _texts_in(content: Any) -> Iterator[str]:
    """Yield every string in a run's index, which finds its cache files in any release's layout."""
    if isinstance(content, str):
        yield content
    elif isinstance(content, dict):
        yield from _texts_in(list(content.values()))
    elif isinstance(content, list):
        for item in content:
            yield from _texts_in(item)
