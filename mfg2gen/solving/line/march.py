"""Driving the compiled time loop from snapshot to snapshot."""

import math
from collections.abc import Callable

import numpy as np

from mfg2gen.base import resources
from mfg2gen.base.arrays import Array
from mfg2gen.base.progress import progress
from mfg2gen.kernels.declarations import Row, Run, Scheme, Size, Status
from mfg2gen.records.settings import Settings
from mfg2gen.solving.line import failures, layout, pace
from mfg2gen.solving.setup.functions import Functions
from mfg2gen.solving.setup.game import Game

ON_A_STEP = 1e-9
"""A time within this fraction of a fixed step from one is on it."""

# In the emitter's rough operations: about a tenth of a second, and what a node costs besides the model.
_WORK_PER_CALL, _WORK_OF_THE_SCHEME = 8e9, {1: 20, 5: 150}
_LEAST_STRIDE = 200  # A step on a smaller grid takes as long as one on this.
_NODES_PER_CALL = 2**13
_PAUSES_BEFORE_GIVING_UP = 10  # Rates that are huge at t = T often fall at once.


class March:
    """One run of a grid scheme, from the terminal data backwards in time."""

    def __init__(
        self, game: Game, functions: Functions, settings: Settings, grid: Array, limits: tuple[float, float]
    ) -> None:
        self.game, self.functions, self.settings, self.grid = game, functions, settings, grid
        formulation, n = settings.formulation, settings.n
        self.dx = float(grid[-1] - grid[0]) / n
        self.goal, self.pauses = game.horizon - float(settings.times[0]), 0
        if settings.dt:
            failures.refuse_endless(self.goal / settings.dt, settings)
        rows = Row.COEFFICIENTS + game.facts.coefficients[formulation.grid]
        resources.refuse_unless_it_fits(rows * n, f"This model at n = {n}", "Lower `n`.")

        self.layout = cells = layout.layout(n, settings.order, pace.is_staged(settings))
        self.memory = cells.allocate(rows)
        work = (game.facts.work[formulation.grid] + _WORK_OF_THE_SCHEME[settings.order]) * pace.stages(settings)
        self.budget = max(1, int(_WORK_PER_CALL / work / max(cells.stride, _LEAST_STRIDE)))
        self.pace = pace.pace_for(settings, game.horizon, game.facts.timed, self.budget)
        self.run = Run(
            scheme=getattr(Scheme, formulation.name.upper()),
            high=settings.order > 1,
            staged=pace.is_staged(settings),
            nodes=n + 1,
            stride=cells.stride,
            chunks=cells.chunks,
            rows=cells.rows,
            halo=cells.halo,
            threads=min(cells.chunks, settings.threads or resources.spare_cores()) if cells.chunks > 1 else 1,
            dx=self.dx,
            horizon=game.horizon,
            left_limit=limits[0],
            right_limit=limits[1],
        )

    def start(self, state: Array) -> None:
        memory, cells = self.memory, self.layout
        self.state_rows = slice(Row.STATE, Row.STATE + len(state))
        memory[self.state_rows] = state[:, cells.nodes]
        memory[Row.NODE], memory[Row.ROLE] = self.grid[cells.nodes], cells.roles
        if self.run.scheme == Scheme.PLAYERS:
            memory[Row.IN_STATE_1], memory[Row.IN_STATE_2] = cells.nodes, self.settings.n - cells.nodes
        for lo in range(0, cells.stride, _NODES_PER_CALL):
            hi = min(lo + _NODES_PER_CALL, cells.stride)
            self.game.kernels.prepare(self.run.scheme, self.functions.p, memory, cells.stride, lo, hi)

    def row(self, index: int) -> Array:
        return np.asarray(self.memory[index].take(self.layout.places))

    def visit(self, snapshot: Callable[[int], None]) -> None:
        """March back through the times, and call snapshot(j) while the state is that at times[j]."""
        dt, taus = self.settings.dt, (self.game.horizon - self.settings.times).tolist()
        with progress(self.settings.formulation.name, self.goal) as self.report:
            for j, tau in reversed(list(enumerate(taus))):
                whole = math.floor(tau / dt + ON_A_STEP) * dt if dt else tau
                self._advance(whole)
                if not dt or tau - whole <= ON_A_STEP * dt + 4 * math.ulp(tau):
                    snapshot(j)
                    continue
                # A time between two fixed steps is a detour, so that asking for it changes no other result.
                state, taken = self.memory[self.state_rows].copy(), self.pace.taken
                self.pace.fixed = tau - whole
                self._advance(tau)
                snapshot(j)
                if tau < self.goal:
                    self.memory[self.state_rows] = state
                    self.pace.taken, self.pace.fixed, self.run.tau = taken, dt, whole

    def _advance(self, end: float) -> None:
        records = self.functions.p, self.memory, self.layout.edges, self.game.calendar.spans, self.run, self.pace
        while (status := self.game.kernels.march(*records, end, self.budget)) == Status.PAUSED:
            self.report(self.run.tau)
            self.pauses += 1
            if not self.settings.dt and self.pauses >= _PAUSES_BEFORE_GIVING_UP:
                steps = (self.goal - self.run.tau) * self.pace.rate / self.pace.courant
                failures.refuse_stiff(Size.STAGES * steps, self.pace.rate, self.game, self.settings)
        if status == Status.ARRIVED:
            return
        now = max(0.0, self.game.horizon - self.run.tau)
        if status == Status.UNSTABLE:
            raise failures.unstable(self.pace.limit / self.pace.rate, now, self.settings)
        state = self.memory[self.state_rows][:, self.layout.places]
        raise failures.not_finite(state, self.grid, now, self.game, self.settings)
