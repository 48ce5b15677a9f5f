"""Driving the compiled time loop from snapshot to snapshot."""

import ctypes
import math
from collections.abc import Callable

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.progress import progress
from mfg2gen.compiling import machine
from mfg2gen.errors import DoesNotApply, SolveError
from mfg2gen.solving.line import layout
from mfg2gen.solving.settings import Settings, refuse_unless_it_fits
from mfg2gen.solving.setup.game import Functions, Instance

MAX_UPDATES = 1e14
MAX_AUTOMATIC_STEPS = 1e8
"""Beyond this a model is too stiff for explicit steps. Each has ten stages."""

PLAYERS_TOLERANCE = 2e-5
"""The error of one step, beside the scale of the field. It keeps the error of a run below a thousandth."""

_ARRIVED, _PAUSED, _UNSTABLE, _NOT_FINITE = range(4)
_WORK_PER_CALL = 8e9  # In the emitter's rough operations: about a tenth of a second.
_PAUSES_BEFORE_GIVING_UP = 10  # Rates that are huge at t = T often fall at once.
_COURANT = 0.9
_SHORTEST_STEP = 1e-12  # Of the horizon.


def _record(integers: str, reals: str, spare: int = 0) -> type[ctypes.Structure]:
    fields = [(name, ctypes.c_ssize_t) for name in integers.split()] + [(n, ctypes.c_double) for n in reals.split()]
    return type("Record", (ctypes.Structure,), {"_fields_": [*fields, ("spare", ctypes.c_double * spare)]})


# As in kernels/stages.pxi and kernels/march.pxi.
Run = _record(
    "scheme high staged nodes stride chunks rows halo threads",
    "dx horizon left_limit right_limit tau span_end earliest latest",
    10 + layout.MAX_CHUNKS,
)
Pace = _record(
    "max_batch batch taken span",
    "fixed courant accurate tolerance shortest limit max_span rate "
    "low high size low_1 high_1 size_1 low_2 high_2 size_2",
)


def _tolerance(settings: Settings) -> float:
    """It falls with n as the error in space does, from well below it."""
    if settings.formulation.name == "players":
        return PLAYERS_TOLERANCE
    return min(PLAYERS_TOLERANCE, 1e-3 / settings.n if settings.order == 1 else 1e-2 / settings.n**5)


class March:
    """One run of a grid scheme, from the terminal data backwards in time."""

    def __init__(
        self, game: Instance, functions: Functions, settings: Settings, grid: Array, limits: tuple[float, float]
    ) -> None:
        self.game, self.functions, self.settings, self.grid = game, functions, settings, grid
        formulation, n, high = settings.formulation, settings.n, settings.order > 1
        staged = high or not settings.dt
        self.dx = float(grid[-1] - grid[0]) / n
        # SSPRK(10, 4) keeps what an Euler step does up to six times its limit; with WENO, three times.
        limit = 3.0 if high else 6.0 if staged else 1.0
        self.goal, self.pauses = game.horizon - float(settings.times[0]), 0
        if settings.dt:
            self._refuse_endless(self.goal / settings.dt)
        rows = layout.COEFFICIENTS + game.facts.coefficients[formulation.is_dual]
        refuse_unless_it_fits(8.0 * rows * n, f"This model at n = {n}", "Lower `n`.")

        self.layout = cells = layout.layout(n, settings.order, staged)
        self.memory = cells.allocate(rows)
        stages = layout.STAGES if staged else 1
        work = (game.facts.work[formulation.is_dual] + (150 if high else 20)) * stages
        self.budget = max(1, int(_WORK_PER_CALL / work / max(cells.stride, 200)))
        threads = min(cells.chunks, settings.threads or machine.spare_cores())
        self.run = Run(
            formulation.scheme, high, staged, n + 1, cells.stride, cells.chunks, cells.rows, cells.halo, threads,
            self.dx, game.horizon, *limits, latest=game.horizon,
        )  # fmt: skip
        self.pace = Pace(
            max_batch=min(256 // stages, self.budget),
            batch=1,
            fixed=settings.dt or 0,
            # At order 5 the error in time falls as fast as that in space if dt falls like dx^(5/4).
            courant=_COURANT * limit * (min(1, (20 / n) ** 0.25) if high else 1),
            accurate=math.inf,
            tolerance=_tolerance(settings),
            shortest=_SHORTEST_STEP * game.horizon,
            limit=limit,
            max_span=game.horizon / 500 if game.facts.timed else math.inf,
            **dict.fromkeys(("low", "low_1", "low_2"), math.inf),
            **dict.fromkeys(("high", "high_1", "high_2"), -math.inf),
        )

    def start(self, state: Array) -> None:
        memory, cells, n = self.memory, self.layout, self.settings.n
        self.fields = len(state)
        memory[: self.fields] = state[:, cells.nodes]
        memory[layout.NODE], memory[layout.ROLE] = self.grid[cells.nodes], cells.roles
        if self.fields == 2:
            memory[layout.COUNTS], memory[layout.COUNTS + 1] = cells.nodes, n - cells.nodes
        for lo in range(0, cells.stride, 2**13):
            hi = min(lo + 2**13, cells.stride)
            self.game.kernels.prepare(self.run.scheme, self.functions.p, memory, cells.stride, lo, hi)

    def row(self, index: int) -> Array:
        return np.asarray(self.memory[index].take(self.layout.places))

    def visit(self, snapshot: Callable[[int], None]) -> None:
        """March back through the times, and call snapshot(j) while the state is that at times[j]."""
        dt, taus = self.settings.dt, (self.game.horizon - self.settings.times).tolist()
        with progress(self.settings.formulation.name, self.goal) as self.report:
            for j, tau in reversed(list(enumerate(taus))):
                whole = math.floor(tau / dt + 1e-9) * dt if dt else tau
                self._advance(whole)
                if not dt or tau - whole <= 1e-9 * dt + 1e-15 * tau:
                    snapshot(j)
                    continue
                # A time between two fixed steps is a detour, so that asking for it changes no other result.
                state, taken = self.memory[: self.fields].copy(), self.pace.taken
                self.pace.fixed = tau - whole
                self._advance(tau)
                snapshot(j)
                if tau < self.goal:
                    self.memory[: self.fields], self.pace.taken, self.pace.fixed, self.run.tau = state, taken, dt, whole

    def _advance(self, end: float) -> None:
        records = self.functions.p, self.memory, self.layout.edges, self.game.calendar.spans, self.run, self.pace
        while (status := self.game.kernels.march(*records, end, self.budget)) == _PAUSED:
            self.report(self.run.tau)
            self.pauses += 1
            if not self.settings.dt and self.pauses >= _PAUSES_BEFORE_GIVING_UP:
                self._refuse_stiff((self.goal - self.run.tau) * self.pace.rate / self.pace.courant)
        if status == _UNSTABLE:
            raise SolveError(
                f"dt = {self.settings.dt:g} is above the stable limit, which is {self.pace.limit / self.pace.rate:.4g} "
                f"at t = {self._now:.6g} and may fall further. Lower `dt`, or leave it out for automatic steps."
            )
        if status == _NOT_FINITE:
            raise SolveError(self._not_finite())

    @property
    def _now(self) -> float:
        return float(max(0, self.game.horizon - self.run.tau))

    def _refuse_endless(self, steps: float) -> None:
        updates = steps * max(self.settings.n + 1, 100)
        if updates > MAX_UPDATES:
            fix = "raise `dt`" if self.settings.dt else "the rates of the model"
            raise DoesNotApply(
                f"This run would take about {steps:.2g} steps, or {updates:.2g} node updates, and the limit is "
                f"{MAX_UPDATES:.0e}. Lower `n` or the horizon, or {fix}."
            )

    def _refuse_stiff(self, steps: float) -> None:
        self._refuse_endless(layout.STAGES * steps)
        if steps > MAX_AUTOMATIC_STEPS:
            narrow = "Narrow `upsilon_range`, use a primal form, or l" if self.settings.formulation.is_dual else "L"
            raise DoesNotApply(
                f"`{self.settings.formulation.name}` would take about {layout.STAGES * steps:.2g} Euler steps, because "
                f"the rates are so high that the stable one is {1 / self.pace.rate:.2g} ({self.game.describe()}). "
                f"{narrow}ower `n` or the horizon. To run it all the same, give a `dt` below that step."
            )

    def _not_finite(self) -> str:
        formulation = self.settings.formulation
        state = np.array([self.row(j) for j in range(self.fields)])
        broken = [(name, ~np.isfinite(values)) for name, values in zip(formulation.fields, state, strict=False)]
        with np.errstate(all="ignore"):
            unknown = state[0] - state[1] if self.fields == 2 else state[0]
            for side in (slice(1, None), slice(-1)) if formulation.potential else (None,):
                x = unknown if side is None else np.pad(np.diff(unknown), 1, "edge")[side]
                w, zeta = (self.grid, x) if formulation.is_dual else (x, self.grid)
                best = self.functions.optimum(w, zeta, self._now)
                broken += [("the optimal rate", ~np.isfinite(best.a + best.b)), ("h", ~np.isfinite(best.h1 + best.h2))]
        name, where = next(((name, mask) for name, mask in broken if mask.any()), ("the speed", ~broken[0][1]))
        k = int(np.argmax(where))
        narrow = " A narrower `upsilon_range` may avoid the place." if formulation.is_dual else ""
        return (
            f"{name} is not finite at {'υ' if formulation.is_dual else 'ζ'} = {self.grid[k]:.6g}, t = {self._now:.6g} "
            f"(`{formulation.name}`, {self.game.describe()}). Check that the costs and rates are defined there, "
            f"and that the cost has a minimum.{narrow}"
        )
