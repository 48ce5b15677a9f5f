"""Solving some points of a sweep. It needs only its arguments: no shared disk, and no model file."""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mfg2gen.base import progress
from mfg2gen.base.arrays import Array
from mfg2gen.base.result_warnings import Kind
from mfg2gen.errors import BuildError, Error
from mfg2gen.records.results import Path, SolutionData
from mfg2gen.solving import dispatch
from mfg2gen.solving.games.family import GameMaker
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.grids import line
from mfg2gen.solving.grids.choice import grid_for
from mfg2gen.solving.line.view import Line
from mfg2gen.solving.two_states import events, scale
from mfg2gen.sweeps import paths
from mfg2gen.sweeps.plan import EVENTS, Task, game_at

NOT_RUN = "Not run"
"""This says how the error of a point begins if it was lost with its worker. Stored sweeps hold these words."""

_TOGETHER = 128  # Points that are offered to one compiled call.


Solved = SolutionData | Path | None


class PointOutcome(NamedTuple):
    point: int
    row: Array | None
    error: str
    warnings: str


def solve_points(games: GameMaker, task: Task, points: dict[int, dict[str, float]]) -> tuple[list[PointOutcome], float]:
    """Return the outcomes, and the seconds that they took."""
    outcomes, started = list[PointOutcome](), time.perf_counter()
    waiting: list[tuple[int, Game]] = []
    with suppress(KeyboardInterrupt):
        for index, point in points.items():
            try:
                waiting.append((index, game_at(games, task.horizon, task.parameters, point)))
            except Error as error:
                outcomes.append(_failure(index, error))
        waiting.reverse()
        while waiting:
            for solution in _solved_together([game for _, game in waiting[: -_TOGETHER - 1 : -1]], task) or [None]:
                progress.check_for_stop()
                outcomes.append(_outcome(*waiting.pop(), task, solution))
    return outcomes, time.perf_counter() - started


def _solved_together(games: list[Game], task: Task) -> Sequence[Solved]:
    """Solve the first few points together, if they are equilibria of a small game, or short runs on the line."""
    if task.formulation == "equilibrium":
        return paths.solved_together(games, task.options)
    if len(games) < 2 or task.formulation in paths.QUESTIONS or not games[0].model.has_two_states:
        return []
    solutions = line.solve_all(games, task.formulation, **task.options)
    if solutions and (task.events or task.shares is not None):
        scale.find_all([game.view(Line) for game in games[: len(solutions)]])
    return solutions


def _outcome(index: int, game: Game, task: Task, solution: Solved) -> PointOutcome:
    try:
        return _solve(game, task, index, solution)
    except Error as error:
        return _failure(index, error)


def _failure(index: int, error: Error) -> PointOutcome:
    if isinstance(error, BuildError):  # The worker's fault, rather than the point's.
        raise error
    return PointOutcome(index, None, str(error), "")


def _solve(game: Game, task: Task, index: int, solution: Solved) -> PointOutcome:
    if task.formulation in paths.QUESTIONS:
        assert not isinstance(solution, SolutionData)
        values, warnings = paths.values_at(game, task.formulation, task.options, "equilibria" in task.columns, solution)
    else:
        assert not isinstance(solution, Path)
        solution = solution or grid_for(game.network, game).solve(task.formulation, **task.options)
        values, warnings = (
            {**solution.fields, "time": solution.t, "upsilon_grid": solution.grid},
            list(solution.warnings),
        )
    if "count" in values and Kind.INCOMPLETE_SEARCH.is_among(warnings):
        values["count"] = np.full(values["count"].shape, np.nan)
    if task.events:
        found = events.find(game.view(Line))
        pairs = [(e.time_to_go, e.zeta) if e else (np.nan, np.nan) for e in (found.monotonicity_loss, found.shock)]
        values |= dict(zip(EVENTS, [*pairs[0], *pairs[1]], strict=True))
        warnings += found.warnings
    if task.shares is not None:
        counts = [dispatch.count(game, np.array([zeta0, 1 - zeta0])) for zeta0 in np.atleast_1d(task.shares)]
        values["equilibria"] = [count for count, _ in counts]
        warnings += [warning for _, own in counts for warning in own]
    row = np.concatenate([values[name] for name in task.columns], axis=None, dtype=float)
    return PointOutcome(index, row, "", "\n".join(dict.fromkeys(warnings)))
