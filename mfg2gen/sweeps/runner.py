"""Handing the points of a sweep to an executor, and keeping what comes back."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mfg2gen.base.files import StrPath
from mfg2gen.base.progress import progress, stop_on
from mfg2gen.compiling import machine
from mfg2gen.errors import SolveError
from mfg2gen.output import netcdf
from mfg2gen.solver import Solver
from mfg2gen.sweeps.journal import Journal, require_same
from mfg2gen.sweeps.plan import Plan
from mfg2gen.sweeps.table import NOT_RUN, Table
from mfg2gen.sweeps.worker import Outcome, solve_points

if TYPE_CHECKING:
    import xarray

_BATCH_SECONDS = 0.1
_BATCH_BYTES = 2e7


def sweep(solver: Solver, plan: Plan, executor: Any, path: StrPath | None) -> tuple["xarray.Dataset", list[str]]:
    """The results, and what the user should be told of them."""
    table, journal = Table(plan), None
    with ExitStack() as stack:
        if path is not None:
            netcdf.require_suffix(path)
            if os.path.exists(path):
                earlier = netcdf.read(path, "sweep")
                require_same(Path(path), earlier.attrs["identity"], plan.identity)
                table.restore(earlier)
            journal = Journal(Path(path), plan.identity)
            stack.callback(journal.close)
            table.add(journal.outcomes())

        def keep(outcomes: list[Outcome]) -> None:
            table.add(outcomes)
            if journal is not None:
                journal.add(outcomes)

        _dispatch(solver, plan, table.unfinished(), executor, keep)
        data = table.dataset(solver._source.facts.formulas)
        if path is not None:
            netcdf.write(data, path)
    if journal is not None:
        journal.path.unlink(missing_ok=True)

    doubts = []
    for texts, what, name in ((table.errors, "failed", "error"), (table.warnings, "have warnings", "warnings")):
        if marked := [text for text in texts if text]:
            doubts.append(
                f"{len(marked)} of {len(texts)} points {what}: see `{name}` in the result. The first: {marked[0]}"
            )
    return data, doubts


@contextmanager
def _workers(executor: Any) -> Iterator[tuple[Executor, int]]:
    """An executor, and how many jobs it runs at once."""
    if executor is None:
        stop = threading.Event()
        with ThreadPoolExecutor(machine.cores(), initializer=stop_on, initargs=(stop,)) as pool:
            try:
                yield pool, machine.cores()
            finally:
                stop.set()
    elif hasattr(executor, "get_executor"):  # A Dask Client. Its scheduler reruns the jobs of a worker that dies.
        yield executor.get_executor(pure=False), max(sum(executor.nthreads().values()), 8)
    elif hasattr(executor, "submit"):
        yield executor, getattr(executor, "_max_workers", 32)
    else:
        raise SolveError(f"`executor` must be a concurrent.futures executor or a Dask Client, not {executor!r}.")


def _dispatch(
    solver: Solver, plan: Plan, points: list[int], executor: Any, keep: Callable[[list[Outcome]], None]
) -> None:
    """Keep two batches per worker in flight. A batch is as many points as take about a tenth of a second."""
    waiting, size = deque(points), 1
    running: dict[Future[Any], list[int]] = {}
    payload = solver if executor is None or isinstance(executor, ThreadPoolExecutor) else solver._source.to_json()

    def lost(batch: list[int], error: BaseException) -> None:
        keep([Outcome(point, None, f"{NOT_RUN}: {type(error).__name__}: {error}", "") for point in batch])

    def collect(future: Future[Any]) -> int:
        try:
            outcomes, seconds = future.result()
        except Exception as error:  # The worker's fault rather than the point's: a resume retries.
            lost(running.pop(future), error)
            return 1
        keep(outcomes)
        del running[future]
        return int(min(_BATCH_SECONDS * len(outcomes) / (seconds + 1e-9), 4 * size, _BATCH_BYTES / 8 / plan.width))

    try:
        with _workers(executor) as (pool, workers), progress("sweep", len(points)) as report:
            while waiting or running:
                while waiting and len(running) < 2 * workers:
                    batch = [waiting.popleft() for _ in range(max(1, min(size, len(waiting) // (2 * workers))))]
                    try:
                        running[pool.submit(solve_points, payload, plan.task, {k: plan.point(k) for k in batch})] = (
                            batch
                        )
                    except RuntimeError as error:  # The executor is broken, or shut down.
                        lost([*batch, *waiting], error)
                        waiting.clear()
                for future in wait(running, timeout=0.25, return_when=FIRST_COMPLETED).done:
                    size = collect(future)
                report(len(points) - len(waiting) - sum(map(len, running.values())))
    finally:
        for future in list(running):
            if future.done() and not future.cancelled() and future.exception() is None:
                collect(future)
            future.cancel()
