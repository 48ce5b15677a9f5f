"""Linear algebra on small matrices."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_holder = threading.Lock()  # Taken by the thread that has set the limit.


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401, since SciPy has a BLAS of its own, which must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def on_one_thread() -> Iterator[None]:
    """Hold BLAS to one thread. More gain nothing here, and on a busy machine their waiting makes it ten times slower.

    Only the thread that sets OpenBLAS's limit can restore it, so the first to come does both. Whoever starts workers
    therefore holds it for them.
    """
    if not _holder.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _holder.release()
