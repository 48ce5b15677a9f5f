"""Standard output that may be closed, full, or cut off by `| head`, without costing the command its files."""

import io
import os
from contextlib import suppress
from typing import Any


class Forgiving:
    """This stands for a stream. After a failure it drops what it is given, and remembers the failure."""

    def __init__(self, stream: Any) -> None:
        self._stream = None if getattr(stream, "closed", False) else stream
        self.failure: OSError | None = None
        if isinstance(self._stream, io.TextIOWrapper):
            self._attempt("reconfigure", errors="backslashreplace")  # Messages have Greek letters; a console may not.

    def write(self, text: str) -> int:
        self._attempt("write", text)
        return len(text)

    def flush(self) -> None:
        self._attempt("flush")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _attempt(self, method: str, *arguments: Any, **options: Any) -> None:
        if self._stream is None or self.failure:
            return
        try:
            getattr(self._stream, method)(*arguments, **options)
        except OSError as error:
            self.failure = error
            with suppress(OSError, AttributeError):  # Python flushes the stream once more as it exits.
                os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
