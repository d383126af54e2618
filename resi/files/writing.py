"""Writing a file whole or not at all."""

import errno
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from resi.files import paths
from resi.messages.errors import ResiError

PARTIAL_SUFFIX = ".partial"
_READ_ONLY = (errno.EACCES, errno.EPERM, errno.EROFS)
# Windows allows a path of 259 characters, unless long paths are turned on. A run needs this many
# of them for the files below the collection's folder.
_LONGEST_WINDOWS_PATH = 259
_LONGEST_OUTPUT = 140


class DiskFullError(ResiError):
    """An error for an output that has no room on the disk."""


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which replaces `path` if the block ends without error."""
    scratch = _scratch_in(path.parent)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(path)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise DiskFullError(
                f"There is no room on the disk to write {path}. Free some space and run again: "
                "what was finished is kept."
            ) from error
        if error.errno in _READ_ONLY:
            require_closed([path])
            raise _read_only(path.parent.absolute()) from None
        if paths.ON_WINDOWS and _length(path, scratch) > _LONGEST_WINDOWS_PATH:
            raise _too_long(path.parent) from None
        raise
    finally:
        if scratch.exists():
            scratch.unlink()


def _scratch_in(folder: Path) -> Path:
    return folder / f".{uuid4().hex}{PARTIAL_SUFFIX}"


def _length(*files: Path) -> int:
    """Return the number of characters in the longest full path of some files."""
    return max(len(str(file.absolute())) for file in files)


def write_whole(path: Path, content: str | bytes) -> None:
    """Write text (as UTF-8) or bytes, so that a reader sees the old file or the whole new one."""
    with replacing(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def require_writable(folders: Iterable[Path]) -> None:
    """Raise an error unless the user may write in each folder, or where it would be created."""
    for folder in folders:
        nearest = next(
            path for path in (folder.absolute(), *folder.absolute().parents) if path.exists()
        )
        try:
            _try_to_create(_scratch_in(nearest))
        except OSError as error:
            if error.errno in _READ_ONLY:
                raise _read_only(nearest) from None


def _try_to_create(file: Path) -> None:
    # On Windows, the module tempfile would go on trying other names in a folder that refuses it.
    file.touch()
    file.unlink()


def require_short_path(folder: Path) -> None:
    """On Windows, raise an error if the paths of a run's files in a folder would be too long."""
    if paths.ON_WINDOWS and _length(folder) + _LONGEST_OUTPUT >= _LONGEST_WINDOWS_PATH:
        try:
            _try_to_create(folder / _scratch_in(folder).name.rjust(_LONGEST_OUTPUT, "_"))
        except OSError:
            raise _too_long(folder) from None


def require_closed(files: Iterable[Path]) -> None:
    """On Windows, raise an error if another program has a file open, so it cannot be replaced."""
    for file in files if paths.ON_WINDOWS else ():
        try:
            file.open("r+b").close()
        except FileNotFoundError:
            continue
        except PermissionError:
            raise ResiError(
                f"{file} cannot be replaced: it is open in another program, such as Excel or "
                "Word, or it is read-only. Close it and run again."
            ) from None


def _too_long(folder: Path) -> ResiError:
    return ResiError(
        f"The path of {folder.absolute()} is too long for Windows, which allows "
        f"{_LONGEST_WINDOWS_PATH} characters for a folder and a file together. Use a folder with "
        "a shorter path, or turn on long paths in Windows."
    )


def _read_only(folder: Path) -> ResiError:
    return ResiError(
        f"You may not write in {folder}. Copy the collection to a folder of your own, or send the "
        "results to one: resi run YOUR_FOLDER --configfile THE_CONFIG."
    )
