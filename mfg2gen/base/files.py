"""Paths as people give them, and writing a file so that a reader, or a crash, sees the old one or the new one."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mfg2gen.errors import Error, SolveError

StrPath = str | os.PathLike[str]


def located(path: StrPath, failure: type[Error] = SolveError) -> Path:
    """Return the path with `~` expanded. A relative one is refused if the working folder has been deleted."""
    found = Path(os.path.expanduser(os.fsdecode(path)))
    try:
        found.absolute()
    except FileNotFoundError:
        raise failure(
            f"{path} is relative to the working folder, which has been deleted. Change to a folder that exists, or "
            "give a full path."
        ) from None
    return found


def suffix(path: StrPath) -> str:
    return located(path).suffix.lower()


@contextmanager
def replacing(path: StrPath, failure: type[Error] = SolveError) -> Iterator[Path]:
    """Give a scratch path beside `path`, with the same suffix, and move it into place if the block succeeds.

    A link stays a link, and a file keeps its permissions and, as far as is allowed, its owner.
    """
    target = Path(os.path.realpath(located(path)))
    scratch = target.with_name(f".{os.urandom(6).hex()}.partial{suffix(path)}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, "it is read-only")
        yield scratch
        with open(scratch, "r+b") as written:
            os.fsync(written.fileno())
        if target.exists():
            with suppress(OSError, AttributeError):
                os.chown(scratch, target.stat().st_uid if os.geteuid() == 0 else -1, target.stat().st_gid)
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise failure(f"Cannot write {path}: {error.strerror or error}. Choose another path.") from error
    finally:
        if os.path.exists(scratch):
            scratch.unlink()
