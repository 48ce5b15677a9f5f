"""Handing the points of a sweep to an executor, in batches."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from mfg2gen.base.progress import progress
from mfg2gen.solving.games.family import GameMaker
from mfg2gen.sweeps.executors import Pool
from mfg2gen.sweeps.plan import SweepPlan
from mfg2gen.sweeps.worker import NOT_RUN, PointOutcome, solve_points

BATCH_SECONDS = 0.1
BATCHES_PER_WORKER = 2
"""So many are in flight, so that a worker never waits for the next."""

_BATCH_DOUBLES = 2.5e6
_MOST_GROWTH = 4  # Of a batch, from one to the next.
_LAST_BATCHES = 0.05  # Of BATCH_SECONDS. They shrink so that all workers end together, but no further.
_PATIENCE = 0.25  # Seconds, between two looks at the executor.


class Dispatch:
    def __init__(
        self, games: GameMaker, plan: SweepPlan, pool: Pool, keep: Callable[[list[PointOutcome]], None]
    ) -> None:
        self._games, self._plan, self._pool, self._keep = games, plan, pool, keep
        self._waiting: deque[int] = deque()
        self._running: dict[Future[Any], list[int]] = {}
        self._batch = self._least = 1

    def run(self, points: list[int]) -> None:
        """Give each point an outcome. One that was lost with its worker is marked, so that a resume retries it."""
        self._waiting.extend(points)
        try:
            with progress("sweep", len(points)) as report:
                while self._waiting or self._running:
                    self._pool.look_again(self._running)
                    if self._pool.failure:
                        self._give_up(self._pool.failure)
                        return
                    self._submit()
                    wait(self._running, _PATIENCE, FIRST_COMPLETED)
                    self._collect()
                    report(len(points) - len(self._waiting) - sum(map(len, self._running.values())))
        finally:
            for job in self._running:
                job.cancel()

    def _submit(self) -> None:
        room = BATCHES_PER_WORKER * self._pool.size
        while self._waiting and len(self._running) < room:
            size = min(self._batch, max(len(self._waiting) // room, self._least), len(self._waiting))
            batch = [self._waiting.popleft() for _ in range(size)]
            try:
                job = self._pool.submit(solve_points, self._games, self._plan.task, self._plan.points(batch))
            except Exception as error:  # The executor is broken, or shut down.
                self._lose([*batch, *self._waiting], f"{type(error).__name__}: {error}")
                self._waiting.clear()
            else:
                self._running[job] = batch

    def _collect(self) -> None:
        # `wait` does not report a job that was cancelled when its executor shut down.
        for job in [job for job in self._running if job.done()]:
            try:
                outcomes, seconds = job.result()
            except Exception as error:  # The worker's fault, rather than the point's.
                self._lose(self._running.pop(job), f"{type(error).__name__}: {error}")
                self._batch = 1
                continue
            self._keep(outcomes)
            del self._running[job]
            in_time = BATCH_SECONDS * len(outcomes) / seconds if seconds else _MOST_GROWTH * self._batch
            self._batch = max(1, int(min(in_time, _MOST_GROWTH * self._batch, _BATCH_DOUBLES / self._plan.width)))
            self._least = max(1, int(_LAST_BATCHES * in_time))

    def salvage(self) -> None:
        """Keep what has been finished, after an interruption."""
        for job in self._running:
            if job.done() and not job.cancelled() and job.exception() is None:
                self._keep(job.result()[0])

    def _give_up(self, reason: str) -> None:
        """Give up an executor that does not answer.

        Its jobs are not cancelled, since that too would wait for an answer.
        """
        self._collect()
        self._lose([*(point for batch in self._running.values() for point in batch), *self._waiting], reason)
        self._running.clear()

    def _lose(self, points: Iterable[int], reason: str) -> None:
        self._keep([PointOutcome(point, None, f"{NOT_RUN}: {reason}", "") for point in points])
