"""The kinds of executor, behind one face: submit a job, say how many can run, and say if it has gone."""

import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from mfg2gen.base import resources
from mfg2gen.base.progress import stop_on
from mfg2gen.errors import SolveError, brief

ROLL_CALL = 0.5
"""A cluster's workers are counted once in so many seconds."""

ANSWER_WITHIN, SILENCE = 2.0, 60.0
"""A scheduler has the first number of seconds for one count, and is taken for dead after the second."""

_LEAST_THREADS = 8  # A cluster without workers needs jobs in its queue, or an adaptive one would never grow.
_FIRST_GUESS = 32


class Pool:
    """This is a concurrent.futures executor."""

    def __init__(self, executor: Any) -> None:
        self._executor = executor
        self.shares_memory = isinstance(executor, ThreadPoolExecutor)
        self._known_size = getattr(executor, "_max_workers", None)
        self.size: int = self._known_size or _FIRST_GUESS
        """This says how many jobs it runs at once."""
        self.failure: str | None = None
        """This says why its jobs will never end."""

    def submit(self, job: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._executor.submit(job, *arguments)

    def look_again(self, jobs: Collection[Future[Any]]) -> None:
        if not self._known_size:
            self.size = max(self.size, sum(job.running() for job in jobs))


class Cluster(Pool):
    """This is a Dask Client. Its scheduler reruns the jobs of a worker that dies, and workers may join at any time."""

    def __init__(self, client: Any, executor: Any) -> None:
        super().__init__(executor)
        self._client, self.size = client, _LEAST_THREADS
        self._asked, self._answered = -ROLL_CALL, time.monotonic()

    def look_again(self, jobs: Collection[Future[Any]]) -> None:
        if self._client.status == "running" and time.monotonic() > self._asked + ROLL_CALL:
            try:
                self.size = max(sum(self._client.nthreads(callback_timeout=ANSWER_WITHIN).values()), _LEAST_THREADS)
                self._answered = time.monotonic()
            except Exception:  # Dask has many ways to say that it cannot get through.
                if time.monotonic() > self._answered + SILENCE:
                    self.failure = f"the Dask scheduler has not answered for {SILENCE:g} seconds"
            self._asked = time.monotonic()
        if self._client.status != "running":
            self.failure = "the connection to the Dask scheduler is closed"


@contextmanager
def pool_for(executor: Any) -> Iterator[Pool]:
    if executor is None:
        stop = threading.Event()
        with ThreadPoolExecutor(resources.cores(), initializer=stop_on, initargs=(stop,)) as threads:
            try:
                yield Pool(threads)
            finally:
                stop.set()
    elif hasattr(executor, "get_executor"):
        yield Cluster(executor, executor.get_executor(pure=False))
    elif hasattr(getattr(executor, "_client", None), "get_executor"):
        yield Cluster(executor._client, executor)
    elif hasattr(executor, "submit"):
        yield Pool(executor)
    else:
        raise SolveError(f"`executor` must be a concurrent.futures executor or a Dask Client, not {brief(executor)}.")
