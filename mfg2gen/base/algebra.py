"""Linear algebra on small matrices."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_holder = threading.Lock()  # Taken by the thread that has set the limit.


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401, since SciPy has a BLAS of its own, which must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def on_one_thread() -> Iterator[None]:
    """Hold BLAS to one thread. More gain nothing here, and on a busy machine their waiting makes it ten times slower.

    Only the thread that sets OpenBLAS's limit can restore it, so the first to come does both. Whoever starts workers
    therefore holds it for them.
    """
    if not _holder.acquire(blocking=False):
        yield
        return
    before = []
    try:
        for library in _libraries():
            before.append((library, library.get_num_threads()))
            library.set_num_threads(1)
        yield
    finally:
        for library, threads in before:
            library.set_num_threads(threads)
        _holder.release()
