"""A whole sweep: what an earlier one left, the points that remain, and the file."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mfg2gen.base.algebra import on_one_thread
from mfg2gen.base.files import StrPath, located
from mfg2gen.output.files import netcdf
from mfg2gen.solving.games.family import Family, GameMaker
from mfg2gen.sweeps.dispatch import Dispatch
from mfg2gen.sweeps.executors import pool_for
from mfg2gen.sweeps.journal import Journal, require_same
from mfg2gen.sweeps.plan import SweepPlan
from mfg2gen.sweeps.table import Table
from mfg2gen.sweeps.worker import PointOutcome

if TYPE_CHECKING:
    import xarray


def sweep(
    games: Family, portable: GameMaker, plan: SweepPlan, executor: Any, path: StrPath | None
) -> tuple["xarray.Dataset", list[str]]:
    """Return the results, and what the user should be told of them.

    `portable` stands for `games` in another process.
    """
    table, journal, is_on_file = Table(plan, games.model.source.formulas), None, False
    with ExitStack() as stack:
        if path is not None:
            netcdf.require_suffix(path)
            if os.path.exists(located(path)):
                earlier = netcdf.read(path, "sweep")
                require_same(Path(path), earlier.attrs.get("identity", "{}"), plan.identity)
                table.restore(earlier, Path(path))
                is_on_file = not table.unfinished()
            journal = Journal(Path(os.path.realpath(located(path))), plan.identity)
            stack.callback(journal.close)
            table.add(journal.outcomes())

        def keep(outcomes: list[PointOutcome]) -> None:
            table.add(outcomes)
            if journal is not None:
                journal.add(outcomes)

        with ExitStack() as afterwards, pool_for(executor) as pool:
            dispatch = Dispatch(games if pool.shares_memory else portable, plan, pool, keep)
            afterwards.callback(dispatch.salvage)
            if pool.shares_memory and plan.needs_linear_algebra:
                afterwards.enter_context(on_one_thread())
            dispatch.run(table.unfinished())
        data = table.dataset()
        if path is not None and not is_on_file:
            netcdf.write(data, path)
    if journal is not None:
        journal.path.unlink(missing_ok=True)
    return data, table.warnings()
