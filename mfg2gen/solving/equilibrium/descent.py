"""Towards the planner's optimum, by steps that lower the population's cost.

For given controls, the values of the planner's game are the gradient of that cost by the shares. So the best response
to them is a direction of descent, and any mixture of it with the old controls keeps to the bounds. The lengths of the
steps are Barzilai and Borwein's. This needs no good start, but converges slowly, so Newton's method takes over as soon
as it can.
"""

from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.numerics.failures import Stalled
from mfg2gen.programs.program import POLICY
from mfg2gen.solving.equilibrium import refinement, small_shares
from mfg2gen.solving.equilibrium.adaptation import ROUGH, Fitter, first_mesh
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.engine import Engine, may_be_mended
from mfg2gen.solving.games.mesh import Trajectory

STAGES = (20, 40, 80, 160, 320)
"""These are the numbers of steps after each of which Newton's method is tried."""

_STEPS_ON_A_MESH = 10
_REMEMBERED = 5  # A step may cost as much as the worst of so many before it.
_SHORTEST_STEP, _SHORTENING = 1e-10, 4
_PASSES = 1e-9  # Their tolerance.
_REFINEMENTS = 8


class ControlledPath(NamedTuple):
    """These are controls at the nodes of a mesh, with the path that they bring about."""

    path: Trajectory
    controls: Array

    def with_path(self, path: Trajectory) -> "ControlledPath":
        """Move the controls to the mesh of another path. A broken line does not overshoot their bounds."""
        if np.array_equal(path.edges, self.path.edges):
            return ControlledPath(path, self.controls)
        old, new = self.path.times.ravel(), path.times.ravel()
        columns = [np.interp(new, old, column) for column in mesh.by_point(self.controls).T]
        return ControlledPath(path, mesh.in_lanes(np.column_stack(columns)))


class _Descent:
    def __init__(self, engine: Engine) -> None:
        self.engine, self.untaxed = engine, engine.for_untaxed_game()
        self.length = 1.0
        path = Trajectory.constant(engine.tools, first_mesh(engine), engine.theta0)
        self.policy = ControlledPath(path, self._best_controls(path))

    def _best_controls(self, path: Trajectory) -> Array:
        return self.engine.evaluate(POLICY, path.times, path.y, self.engine.game.slots.controls)

    def _integrated(self, policy: ControlledPath, forwards: bool) -> ControlledPath:
        return policy.with_path(self.engine.integrate(policy.path.copy(), forwards, _PASSES, policy.controls))

    def _cost(self, policy: ControlledPath) -> float:
        path, final = policy.path, policy.path.ends[-1, self.engine.d :]
        running = (self.untaxed.running_costs(path, policy.controls) * path.theta).sum(axis=1)
        return mesh.total(path, running, self.engine.record.discount, float(final @ self.untaxed.terminal(final)))[0]

    def fit_the_mesh(self) -> None:
        """Find the shares and the values of the present controls, on a mesh that roughly suits them."""
        engine, policy = self.engine, self.policy
        for attempt in range(_REFINEMENTS):
            self.policy = policy = self._integrated(self._integrated(policy, True), False)
            if small_shares.lower_floors(engine, policy.path):
                continue
            estimate = refinement.examine(engine, policy.path, ROUGH, may_merge=attempt == 0, seeks_kinks=False)
            if np.array_equal(estimate.edges, policy.path.edges):
                break
            engine.require_room(len(estimate.edges))
            policy = policy.with_path(policy.path.on(estimate.edges))

    def take_steps(self, count: int) -> None:
        """Take so many steps on the present mesh, or fewer if none lowers the cost."""
        costs, last = [self._cost(self.policy)], np.zeros(0)
        origins = self.engine.game.network.links[:, 0]
        for _ in range(count):
            path, controls = self.policy
            way = self._best_controls(path) - controls
            if last.shape == way.shape:
                weighted = last * np.abs(path.theta[:, origins]) * path.weights(self.engine.record.discount)[:, None]
                size, bend = np.vdot(weighted, last), np.vdot(weighted, last - way)
                self.length = min(1.0, self.length * size / bend if bend > 0 else _SHORTENING * self.length)
            while True:
                trial = self._integrated(ControlledPath(path, controls + self.length * way), True)
                if (cost := self._cost(trial)) < max(costs[-_REMEMBERED:]):
                    break
                if self.length < _SHORTEST_STEP:
                    self.length = 1.0
                    return
                self.length /= _SHORTENING
            self.policy, costs, last = self._integrated(trial, False), [*costs, cost], way


def by_descent(fitter: Fitter, tolerance: float) -> Trajectory:
    """Return an equilibrium of the planner's game, to this tolerance, that steps downhill have led to."""
    descent = _Descent(fitter.engine)
    fitter.keep_near()
    descent.fit_the_mesh()
    for steps in STAGES:
        for _ in range(steps // _STEPS_ON_A_MESH):
            descent.take_steps(_STEPS_ON_A_MESH)
            descent.fit_the_mesh()
        try:
            return fitter.fit(descent.policy.path.copy(), tolerance)
        except Stalled as stop:
            if not may_be_mended(stop):
                raise
            failure = stop
    raise Stalled(f"after {sum(STAGES)} steps that lowered the cost, {failure}")
