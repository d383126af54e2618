"""Short fingerprints of settings, files and code, and names that are safe in a path."""

import hashlib
import json
import os
import platform
import re
import stat
import unicodedata
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from resi import __version__
from resi.files import paths
from resi.files.paths import PACKAGE

# These subpackages hold the code that can change the result for given columns and options.
_ENGINE = (
    "analysis",
    "design",
    "expression",
    "frame",
    "inference",
    "models",
    "results",
    "measures",
    "options",
    "tables",
)
# A new version of one of these computes every analysis again, so that provenance.json is true.
_NUMERICAL = ("python", "numpy", "scipy", "pandas", "formulaic")
_OTHERS = ("pyarrow", "pyreadstat", "python-calamine", "snakemake", "weasyprint")
_LARGEST_HASHED_AT_START = 256 * 2**10
# Windows takes a file of such a name for a device, whatever its ending.
_DEVICES = re.compile(r"con|prn|aux|nul|com[0-9]|lpt[0-9]", re.IGNORECASE)


def digest(*values: Any) -> str:
    """Return a fingerprint of 20 hexadecimal digits for values that can be written as JSON."""
    return hashlib.sha256(json.dumps(values, default=vars).encode()).hexdigest()[:20]


def file_hash(path: Path) -> str | None:
    """Return the SHA-256 of a file's content, or None if the file cannot be read."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return None


def file_state(path: Path) -> tuple[int, Any]:
    """Return a file's size, and a value that changes when its content does.

    Every run asks this of every study, so a large file is judged by its times and not hashed.
    """
    try:
        status = path.stat()
    except (OSError, ValueError):
        return 0, None
    if status.st_size <= _LARGEST_HASHED_AT_START or not stat.S_ISREG(status.st_mode):
        return status.st_size, file_hash(path)
    # The change time catches an edit that restores the modification time.
    return status.st_size, (status.st_mtime_ns, status.st_ctime_ns, os.access(path, os.R_OK))


def file_marks(path: Path) -> tuple[int, ...]:
    """Return a file's inode, size and times, which any write changes, even one that is undone."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@cache
def versions() -> dict[str, str]:
    """Return the versions of resi, Python and the libraries that the outputs depend on."""
    known = {"resi": __version__, "python": platform.python_version()}
    return known | {name: version(name) for name in (*_NUMERICAL, *_OTHERS) if name not in known}


@cache
def _code_digest(parts: tuple[str, ...], libraries: tuple[str, ...]) -> str:
    files = [file for part in parts for file in (PACKAGE / part, *(PACKAGE / part).rglob("*"))]
    depth = len(PACKAGE.parts)
    sources = [file for file in files if not {"__pycache__", "bundled"} & set(file.parts[depth:])]
    hashes = [file_hash(file) for file in sorted(sources) if file.is_file()]
    return digest([versions()[name] for name in libraries], hashes)


def engine_digest(*more: str) -> str:
    """Return a fingerprint of the code that computes analyses, and of `more` of our files."""
    return _code_digest((*_ENGINE, *more), _NUMERICAL)


def package_digest() -> str:
    """Return a fingerprint of all of resi's code and of the versions of its libraries."""
    return _code_digest((".",), (*_NUMERICAL, *_OTHERS))


def slug(name: str) -> str:
    """Return a form of a user's name for something that is safe as part of a file name.

    A short name of ASCII letters, digits, dashes and underscores stays as it is. Any other is cut
    down to such characters and gets a fingerprint, so that different names stay different. Windows
    limits the length of a whole path, so a name has 30 characters at most there.
    """
    longest, kept = (30, 21) if paths.ON_WINDOWS else (60, 40)
    is_plain = re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]*", name) and len(name) <= longest
    if is_plain and not (paths.ON_WINDOWS and _DEVICES.fullmatch(name)):
        return name
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return "-".join([*re.findall(r"[A-Za-z0-9_]+", letters[:kept]), digest(name)[:8]])
