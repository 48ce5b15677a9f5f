"""A progress bar that appears only on a terminal, and only once a job has taken a while."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mfg2gen.compiling import machine

PATIENCE = 1.0
_thread = threading.local()


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Give a function to call with the amount done so far."""
    started = time.monotonic()
    bar: Any = None

    def report(done: float) -> None:
        nonlocal bar
        check_for_stop()
        if bar is None and time.monotonic() - started > PATIENCE and _is_watched():
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar}| {remaining} left"
            bar = tqdm(total=total, initial=done, desc=label, bar_format=layout, leave=False)
        if bar is not None:
            bar.update(done - bar.n)

    try:
        yield report
    finally:
        if bar is not None:
            bar.close()


def _is_watched() -> bool:
    return not machine.is_worker() and sys.stderr is not None and sys.stderr.isatty()


def stop_on(event: threading.Event) -> None:
    """Ctrl-C reaches only the main thread. Make this thread's jobs stop too, once `event` is set."""
    _thread.stop = event


def check_for_stop() -> None:
    if hasattr(_thread, "stop") and _thread.stop.is_set():
        raise KeyboardInterrupt
