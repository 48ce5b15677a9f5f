"""The entry point: a user's mistake becomes a few lines and an exit code, never a traceback."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from mfg2gen.cli.parser import parse
from mfg2gen.errors import Error, ResultWarning


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # Messages have Greek letters, and a console may not.
    options = parse(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", ResultWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            status = options.command(options) or 0
        sys.stdout.flush()
    except Error as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # As under `| head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status
