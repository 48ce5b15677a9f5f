"""A run on the line: its memory, and its records for the compiled time loop."""

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np

from mfg2gen.base import resources
from mfg2gen.base.arrays import Array, aligned
from mfg2gen.errors import SolveError
from mfg2gen.kernels.declarations import Batch, Row, Run, Scheme, StepControl, Table, address
from mfg2gen.records.settings import Settings
from mfg2gen.solving.line import failures, layout
from mfg2gen.solving.line.functions import Functions
from mfg2gen.solving.line.view import Line
from mfg2gen.solving.stepping import step_control
from mfg2gen.solving.stepping.stepper import Stepper, stops

# In the emitter's rough operations: about a tenth of a second, and what a node costs besides the model.
_WORK_PER_CALL, _WORK_OF_THE_SCHEME = 8e9, {1: 20, 5: 150}
_LEAST_STRIDE = 200  # A step on a smaller grid takes as long as one on this.
_NODES_PER_CALL = 2**13


class LineMarch(Stepper):
    def __init__(
        self, game: Line, functions: Functions, settings: Settings, grid: Array, limits: tuple[float, float]
    ) -> None:
        super().__init__(settings, game.horizon, settings.n + 1)
        self.game, self.functions, self.grid = game, functions, grid
        formulation, n = settings.formulation, settings.n
        self.dx = float(grid[-1] - grid[0]) / n
        rows = Row.COEFFICIENTS + game.facts.coefficients[formulation.grid]
        resources.refuse_unless_it_fits(rows * n, f"This model at n = {n}", "Lower `n`.")

        self.layout = cells = layout.layout(n, settings.order, step_control.is_staged(settings))
        self.memory = aligned(rows, cells.stride)
        work = (game.facts.work[formulation.grid] + _WORK_OF_THE_SCHEME[settings.order]) * step_control.stages(settings)
        self.budget = max(1, int(_WORK_PER_CALL / work / max(cells.stride, _LEAST_STRIDE)))
        self.control = self._control(game.horizon)
        self.run = Run(
            scheme=getattr(Scheme, formulation.name.upper()),
            high=settings.order > 1,
            staged=step_control.is_staged(settings),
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
        self.memory[Row.NODE], self.memory[Row.ROLE] = grid[cells.nodes], cells.roles
        if self.run.scheme == Scheme.PLAYERS:
            self.memory[Row.IN_STATE_1], self.memory[Row.IN_STATE_2] = cells.nodes, n - cells.nodes

    def _control(self, horizon: float) -> Any:
        record = step_control.control_for(self.settings, horizon, self.game.facts.timed, self.budget)
        record.keeps_range = not self.game.facts.separable
        return record

    def start(self, state: Array) -> None:
        memory, cells = self.memory, self.layout
        self.state = memory[Row.STATE : Row.STATE + len(state)]
        self.state[...] = state[:, cells.nodes]
        for lo in range(0, cells.stride, _NODES_PER_CALL):
            hi = min(lo + _NODES_PER_CALL, cells.stride)
            self.game.kernels.prepare(self.run.scheme, self.functions.p, memory, cells.stride, lo, hi)

    def run_all(self, runs: Sequence[tuple[Line, Settings]], kept: Sequence[int]) -> tuple[Array, Array, Any]:
        """Make the same run for other games and as many other times, in one call.

        It stops before the first that fails or is long. For each that was finished, it gives the Terminal at each node;
        the `kept` rows at each time; and the Pace.
        """
        count, nodes, cells, games = len(runs), self.run.nodes, self.layout, [game for game, _ in runs]
        own = {game.horizon: settings for game, settings in runs}
        plans = {horizon: (stops(settings, horizon), self._control(horizon)) for horizon, settings in own.items()}
        terminal, snapshots = np.empty((count, nodes, 3)), np.empty((count, len(self.settings.times), len(kept), nodes))
        held = [game.on_grid(self.settings.n).p for game in games], [game.calendar.spans for game in games]
        parameters, spans = (np.array([*map(address, arrays)], np.intp) for arrays in held)
        step_controls, memory = (
            (StepControl * count)(*(plans[game.horizon][1] for game in games)),
            aligned(*self.memory.shape),
        )
        arrays = {"parameters": parameters, "spans": spans, "blank": self.memory, "aside": np.empty((2, cells.stride))}
        arrays |= {"places": cells.places, "nodes": cells.nodes, "kept": np.array(kept, np.intp)}
        arrays |= {"horizons": np.array([game.horizon for game in games]), "terminal": terminal, "snapshots": snapshots}
        arrays["stops"] = np.array([plans[game.horizon][0] for game in games])
        batch = Batch(
            run=self.run,
            count=count,
            budget=self.budget,
            step_controls=ctypes.addressof(step_controls),
            rows=len(memory),
            stop_count=len(self.settings.times),
            kept_count=len(kept),
            **{name: address(array) for name, array in arrays.items()},
        )
        batch.run.table, batch.run.edges = Table(address(memory), cells.stride), address(cells.edges)
        done = self.game.kernels.march_all(batch)
        return terminal[:done], snapshots[:done], step_controls[:done]

    def describe(self) -> str:
        return self.game.describe()

    def march(self, end: float) -> int:
        records = self.functions.p, self.memory, self.layout.edges, self.game.calendar.spans, self.run, self.control
        return self.game.kernels.march(*records, end, self.budget)

    def not_finite(self, t: float) -> SolveError:
        return failures.not_finite(self.state[:, self.layout.places], self.grid, t, self.game, self.settings)
