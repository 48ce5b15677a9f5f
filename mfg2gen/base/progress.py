"""Progress of a job that has taken a while: a bar on a terminal, and elsewhere a line now and then, if it is long."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

from mfg2gen.base import resources

PATIENCE = 1.0
"""A bar appears after so many seconds."""

LONG = 20.0
"""A log or a notebook is told if more seconds than this are left. The first line comes after a tenth of this."""

_thread = threading.local()


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Give a function to call with the amount done so far."""
    started, next_line = time.monotonic(), LONG / 10
    bar: Any = None

    def report(done: float) -> None:
        nonlocal bar, next_line
        check_for_stop()
        spent = time.monotonic() - started
        if bar is None and spent > PATIENCE and _is_watched():
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar}| {remaining} left"
            bar = tqdm(total=total, initial=done, desc=label, bar_format=layout, leave=False)
        if bar is not None:
            bar.update(done - bar.n)
        elif (
            spent > next_line and done > 0 and not resources.is_worker() and (left := spent * (total / done - 1)) > LONG
        ):
            next_line = 2 * spent + LONG
            with suppress(OSError, ValueError, AttributeError, OverflowError):  # A job outlives its log.
                sys.stderr.write(f"{label}: {done / total:.0%} done, about {timedelta(seconds=round(left))} left\n")
                sys.stderr.flush()

    try:
        yield report
    finally:
        if bar is not None:
            bar.close()


def _is_watched() -> bool:
    try:
        return not resources.is_worker() and sys.stderr.isatty()
    except (AttributeError, OSError, ValueError):  # It may be None, closed, or a logger with only `write`.
        return False


def stop_on(event: threading.Event) -> None:
    """Make this thread's jobs stop once `event` is set, since Ctrl-C reaches only the main thread."""
    _thread.stop = event


def check_for_stop() -> None:
    if hasattr(_thread, "stop") and _thread.stop.is_set():
        raise KeyboardInterrupt
