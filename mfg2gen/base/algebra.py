"""Linear algebra on small matrices."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_users: list[Any] = []  # An entry for each caller. The first can restore the library's own setting.


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401, since SciPy has a BLAS of its own, which must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def on_one_thread() -> Iterator[None]:
    """BLAS gains nothing from threads here, and on a busy machine their waiting makes it ten times slower."""
    with _lock:
        _users.append(None if _users else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if (limit := _users.pop()) is not None:
                limit.restore_original_limits()
