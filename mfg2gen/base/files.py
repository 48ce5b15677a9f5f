"""Writing a file so that a reader, or a crash, sees the old one or the new one and nothing between."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mfg2gen.errors import Error, SolveError

StrPath = str | os.PathLike[str]


@contextmanager
def replacing(path: StrPath, failure: type[Error] = SolveError) -> Iterator[Path]:
    """Give a scratch path beside `path`, with the same suffix, and move it into place if the block succeeds."""
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{os.urandom(6).hex()}.partial{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with open(scratch, "r+b") as written:
            os.fsync(written.fileno())
        os.replace(scratch, target)
    except OSError as error:
        raise failure(f"Cannot write {path}: {error.strerror or error}. Choose another path.") from error
    finally:
        if os.path.exists(scratch):
            scratch.unlink()
