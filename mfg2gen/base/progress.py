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

FIRST_LINE = 5.0
"""They are told of a job whose length is not known after so many seconds, and then ever more rarely."""

_REFRESH = 0.25  # Seconds.


class _Thread(threading.local):
    stop: threading.Event | None = None
    activity: "_Activity | None" = None


_thread = _Thread()


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Give a function to call with the amount done so far."""
    started, next_line = time.monotonic(), LONG / 10
    bar: Any = None

    def report(done: float) -> None:
        nonlocal bar, next_line
        check_for_stop()
        spent = time.monotonic() - started
        if bar is None and spent > PATIENCE and not resources.is_worker() and _is_a_terminal():
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar}| {remaining} left"
            bar = tqdm(total=total, initial=done, desc=label, bar_format=layout, leave=False)
        if bar is not None:
            bar.update(done - bar.n)
        elif (
            spent > next_line and done > 0 and not resources.is_worker() and (left := spent * (total / done - 1)) > LONG
        ):
            next_line = 2 * spent + LONG
            with suppress(OverflowError):
                _log(f"{label}: {done / total:.0%} done, about {timedelta(seconds=round(left))} left")

    try:
        yield report
    finally:
        if bar is not None:
            bar.close()


def _log(line: str) -> None:
    with suppress(OSError, ValueError, AttributeError):  # A job outlives its log.
        sys.stderr.write(f"{line}\n")
        sys.stderr.flush()


def _is_a_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, OSError, ValueError):  # It may be None, closed, or a logger with only `write`.
        return False


def stop_on(event: threading.Event) -> None:
    """Make this thread's jobs stop once `event` is set, since Ctrl-C reaches only the main thread."""
    _thread.stop = event


def check_for_stop() -> None:
    """Stop if that has been asked for; and let the user know that a long job is going on."""
    if (stop := _thread.stop) is not None and stop.is_set():
        raise KeyboardInterrupt
    if _thread.activity is not None:
        _thread.activity.tick()


class _Activity:
    """This is a job whose length is not known beforehand. It shows its time so far, and where it stands."""

    def __init__(self, label: str) -> None:
        self.label, self.figures = label, dict[str, float]()
        self.bar: Any = None
        self._started = time.monotonic()
        self._next, self._next_line = self._started + PATIENCE, FIRST_LINE

    def tick(self) -> None:
        if (now := time.monotonic()) < self._next:
            return
        self._next, spent = now + _REFRESH, now - self._started
        figures = (f", {name} {x:,}" if isinstance(x, int) else f", {name} {x:.0e}" for name, x in self.figures.items())
        text = f"{self.label}: {timedelta(seconds=round(spent))} so far{''.join(figures)}"
        if _is_a_terminal():
            from tqdm import tqdm

            self.bar = self.bar if self.bar is not None else tqdm(bar_format="{desc}", leave=False)
            self.bar.set_description_str(text)
        elif spent > self._next_line:
            self._next_line = 2 * spent + LONG
            _log(text)

    def tick_until(self, is_over: threading.Event) -> None:
        while not is_over.wait(_REFRESH):
            self.tick()


@contextmanager
def activity(label: str, has_no_steps: bool = False) -> Iterator[None]:
    """Show that a job goes on, at each `check_for_stop`; or if it has no steps that call that, from a thread."""
    if _thread.activity is not None or resources.is_worker():
        yield
        return
    _thread.activity = own = _Activity(label)
    ticker = None
    try:
        if has_no_steps:
            _thread.activity, is_over = None, threading.Event()
            (ticker := threading.Thread(target=own.tick_until, args=(is_over,), daemon=True)).start()
        yield
    finally:
        _thread.activity = None
        if ticker is not None:
            is_over.set()
            ticker.join()
        if own.bar is not None:
            own.bar.close()


def note(**figures: float) -> None:
    """Record where the present activity stands, such as its residual."""
    if _thread.activity is not None:
        _thread.activity.figures |= figures
