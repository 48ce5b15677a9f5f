"""Driving a compiled time loop from snapshot to snapshot."""

import math
from collections.abc import Callable
from typing import Any

from mfg2gen.base.arrays import Array
from mfg2gen.base.progress import progress
from mfg2gen.errors import SolveError
from mfg2gen.kernels.declarations import Size, Status
from mfg2gen.records.settings import Settings
from mfg2gen.solving.stepping import limits

ON_A_STEP = 1e-9
"""A time within this fraction of a fixed step from one is on it."""

_PAUSES_BEFORE_GIVING_UP = 10  # Rates that are huge at t = T often fall at once.


def stops(settings: Settings, horizon: float) -> list[tuple[float, float]]:
    """Return the struct Stop for each of the times."""
    dt, found = settings.dt, []
    for tau in (horizon - time for time in settings.times.tolist()):
        whole = math.floor(tau / dt + ON_A_STEP) * dt if dt else tau
        found.append((tau if dt and tau - whole > ON_A_STEP * dt + 4 * math.ulp(tau) else whole, whole))
    return found


class Stepper:
    """This is one run of a grid scheme, from the terminal data backwards in time. Each grid supplies the rest."""

    run: Any
    control: Any
    state: Array

    def __init__(self, settings: Settings, horizon: float, nodes: int) -> None:
        self.settings, self.goal, self.pauses = settings, horizon - float(settings.times[0]), 0
        if settings.dt:
            limits.refuse_an_infinite_horizon(self.goal / settings.dt, nodes, settings)

    def describe(self) -> str:
        raise NotImplementedError

    def march(self, end: float) -> int:
        """March towards τ = end for about a tenth of a second, and return a Status."""
        raise NotImplementedError

    def not_finite(self, t: float) -> SolveError:
        raise NotImplementedError

    def visit(self, snapshot: Callable[[int], None]) -> None:
        """March back through the times, and call snapshot(j) while the state is that at times[j]."""
        with progress(self.settings.formulation.name, self.goal) as self.report:
            for j, (tau, whole) in reversed(list(enumerate(stops(self.settings, self.run.horizon)))):
                self._advance(whole)
                if tau == whole:
                    snapshot(j)
                    continue
                # A time between two fixed steps is a detour, so that asking for it changes no other result.
                state, taken = self.state.copy(), self.control.taken
                self.control.fixed = tau - whole
                self._advance(tau)
                snapshot(j)
                if j:
                    self.state[...] = state
                    self.control.taken, self.control.fixed, self.run.tau = taken, self.settings.dt, whole

    def _advance(self, end: float) -> None:
        while (status := self.march(end)) == Status.PAUSED:
            self.report(self.run.tau)
            self.pauses += 1
            if not self.settings.dt and self.pauses >= _PAUSES_BEFORE_GIVING_UP:
                stages = Size.STAGES * (self.goal - self.run.tau) * self.control.rate / self.control.courant
                limits.refuse_stiff(stages, self.control.rate, self.run.nodes, self.describe(), self.settings)
        if status == Status.ARRIVED:
            return
        now = max(0.0, self.run.horizon - self.run.tau)
        if status == Status.UNSTABLE:
            raise limits.unstable(self.control.limit / self.control.rate, now, self.settings)
        raise self.not_finite(now)
