"""The entry point: a user's mistake becomes a few lines and an exit code, never a traceback."""

import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout

from mfg2gen.cli.parser import parse
from mfg2gen.cli.streams import Forgiving
from mfg2gen.errors import Error, ResultWarning

FAILED, INTERRUPTED, CUT_OFF = 1, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    with redirect_stdout(Forgiving(sys.stdout)) as output, redirect_stderr(Forgiving(sys.stderr)) as log:
        try:
            status = _run(arguments)
        finally:
            output.flush()
            if output.failure and not isinstance(output.failure, BrokenPipeError):
                print(f"error: cannot print: {output.failure.strerror}. Any files were written.", file=log)
            log.flush()
    if status or not output.failure:
        return status
    return CUT_OFF if isinstance(output.failure, BrokenPipeError) else FAILED


def _run(arguments: Sequence[str] | None) -> int:
    options, said = parse(arguments), set[str]()

    def say_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ResultWarning)
            warnings.showwarning = say_once
            return options.command(options) or 0
    except Error as error:
        print(f"error: {error}", file=sys.stderr)
        return FAILED
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
