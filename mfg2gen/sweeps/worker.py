"""Solving some points of a sweep. It needs only its arguments: no shared disk, and no model file."""

import time
from typing import NamedTuple

import numpy as np

from mfg2gen.base import progress
from mfg2gen.base.arrays import Array
from mfg2gen.base.doubts import Kind
from mfg2gen.errors import BuildError, Error
from mfg2gen.solving import questions
from mfg2gen.solving.cases import Case, CaseMaker
from mfg2gen.solving.paths import events
from mfg2gen.sweeps import paths
from mfg2gen.sweeps.plan import EVENTS, Task, case_at

NOT_RUN = "Not run"
"""How the error of a point begins if it was lost with its worker. Stored sweeps hold these words."""


class Outcome(NamedTuple):
    point: int
    row: Array | None
    error: str
    warnings: str


def solve_points(cases: CaseMaker, task: Task, points: dict[int, dict[str, float]]) -> tuple[list[Outcome], float]:
    """The outcomes, and the seconds that they took."""
    outcomes, started = [], time.perf_counter()
    for index, point in points.items():
        try:
            progress.check_for_stop()
            outcomes.append(_solve(case_at(cases, task.horizon, task.parameters, point), task, index))
        except BuildError:  # The worker's fault, rather than the point's.
            raise
        except Error as error:
            outcomes.append(Outcome(index, None, str(error), ""))
        except KeyboardInterrupt:
            break
    return outcomes, time.perf_counter() - started


def _solve(case: Case, task: Task, index: int) -> Outcome:
    if task.formulation in paths.QUESTIONS:
        values, doubts = paths.values_at(case, task.formulation, task.options, "equilibria" in task.columns)
    else:
        solution = case.solve(task.formulation, **task.options)
        values, doubts = {**solution.fields, "time": solution.t, "upsilon_grid": solution.grid}, list(solution.warnings)
    if "count" in values and Kind.INCOMPLETE_SEARCH.is_among(doubts):
        values["count"] = np.full(values["count"].shape, np.nan)
    if task.events:
        found = events.find(case.line)
        pairs = [(e.time_to_go, e.zeta) if e else (np.nan, np.nan) for e in (found.monotonicity_loss, found.shock)]
        values |= dict(zip(EVENTS, [*pairs[0], *pairs[1]], strict=True))
        doubts += found.warnings
    if task.shares is not None:
        counts = [questions.count(case, np.array([zeta0, 1 - zeta0])) for zeta0 in np.atleast_1d(task.shares)]
        values["equilibria"] = [count for count, _ in counts]
        doubts += [doubt for _, own in counts for doubt in own]
    row = np.concatenate([np.ravel(values[name]) for name in task.columns], dtype=float)
    return Outcome(index, row, "", "\n".join(dict.fromkeys(doubts)))
