"""Two jobs at once."""

import threading
from collections.abc import Callable
from typing import TypeVar

from mfg2gen.base import progress, resources

First = TypeVar("First")
Second = TypeVar("Second")


def side_by_side(first: Callable[[], First], second: Callable[[], Second], is_long: bool) -> tuple[First, Second]:
    """Run two jobs that share no scratch memory: on two cores if they are long and one is spare, and else in turn."""
    if not is_long or resources.spare_cores() < 2:
        return first(), second()
    from concurrent.futures import ThreadPoolExecutor

    stop = threading.Event()
    with ThreadPoolExecutor(1, initializer=progress.stop_on, initargs=(stop,)) as thread:
        try:
            other = thread.submit(second)
            return first(), other.result()
        finally:
            stop.set()
