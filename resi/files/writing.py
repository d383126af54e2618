"""Writing a file whole or not at all."""

import errno
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from uuid import uuid4

from resi.messages.errors import ResiError

PARTIAL_SUFFIX = ".partial"
_READ_ONLY = (errno.EACCES, errno.EPERM, errno.EROFS)


class DiskFullError(ResiError):
    """An error for an output that has no room on the disk."""


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which replaces `path` if the block ends without error."""
    scratch = path.with_name(f".{uuid4().hex}{PARTIAL_SUFFIX}")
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
            raise _read_only(path.parent.absolute()) from None
        raise
    finally:
        if scratch.exists():
            scratch.unlink()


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
            with TemporaryFile(dir=nearest):
                pass
        except OSError as error:
            if error.errno in _READ_ONLY:
                raise _read_only(nearest) from None


def _read_only(folder: Path) -> ResiError:
    return ResiError(
        f"You may not write in {folder}. Copy the collection to a folder of your own, or send the "
        "results to one: resi run YOUR_FOLDER --configfile THE_CONFIG."
    )
