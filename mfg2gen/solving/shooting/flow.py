"""Characteristics from given final shares, by the compiled integrator."""

from typing import NamedTuple

import numpy as np

from mfg2gen.analysis.calendar import Calendar
from mfg2gen.base import progress
from mfg2gen.base.arrays import Array, Indices
from mfg2gen.kernels import declarations
from mfg2gen.kernels.tableaux import ORDER_8
from mfg2gen.programs.program import DRIFT, Cost
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.mesh import LANES

FAR = 30.0
"""A path is lost once its shares are so many times as large as those that are asked for."""

_ATTEMPTS, _ATTEMPTS_IN_A_SPAN = 1500, 20
_SLOTS_BETWEEN_PAUSES = 2e5


class Samples(NamedTuple):
    """These are points of some paths, with the weights that integrate over each."""

    path: Indices
    t: Array
    weights: Array
    theta: Array
    effort: Array
    """This is Σ θᵢ effortᵢ."""


def jacobians(engine: Engine, part: Cost, t: Array, theta: Array) -> tuple[Array, Array]:
    """Return one of the costs at some points, and its derivatives: [point, by which share, of which state]."""
    d = engine.d
    directions = np.repeat(np.eye(d, 2 * d + 1, d)[..., None], LANES, axis=2)
    times, y = mesh.in_lanes(t[:, None])[:, 0], mesh.in_lanes(np.hstack([theta, theta]))
    values, slopes = engine.differentiate(part.sections, times, y, part.among(engine.game.slots), directions)
    return mesh.by_point(values, len(t)), mesh.by_point(slopes.reshape(len(y), -1, LANES), len(t)).reshape(-1, d, d)


class Flow:
    """This follows the characteristics of one engine, and belongs to one thread."""

    def __init__(self, engine: Engine, calendar: Calendar, reach: float = 1.0, tableau: Array = ORDER_8) -> None:
        """`reach` is the size of the shares that will be asked for."""
        self.engine, self.game, self.d = engine, engine.game, engine.d
        self._spans, self._bound, self._tableau = calendar.spans, FAR * max(1, reach), tableau

    def _follow(self, states: Array, taus: Array, tolerance: float, record: Array | None = None) -> Indices:
        """Follow paths in place. Return the steps of each, or −1 for a path that is lost."""
        steps, taus, tableau = np.zeros(len(taus), np.intp), np.ascontiguousarray(taus, float), self._tableau
        stages, ways = tableau.shape[1], states.shape[1] - 1
        scratch = np.zeros((stages + 4) * (1 + ways) * (2 * self.d + 1) * LANES)
        flow = declarations.Flow(
            ways=ways,
            stages=stages,
            tableau=tableau.ctypes.data,
            spans=self._spans.ctypes.data,
            horizon=self.game.horizon,
            tolerance=tolerance,
            bound=self._bound,
            most_attempts=_ATTEMPTS + _ATTEMPTS_IN_A_SPAN * len(self._spans),
            scratch=scratch.ctypes.data,
            room=0 if record is None else record.shape[1],
        )
        at_a_time = LANES * (1 + int(_SLOTS_BETWEEN_PAUSES / (1 + ways) / len(self.engine.slots) / len(self._spans)))
        for first in range(0, len(taus), at_a_time):
            progress.check_for_stop()
            flow.states, flow.goals, flow.steps = (x[first:].ctypes.data for x in (states, taus, steps))
            flow.record = None if record is None else record[first:].ctypes.data
            self.game.code.kernels.follow(self.engine.record, flow, min(at_a_time, len(taus) - first))
        return steps

    def back(self, final: Array, taus: Array, tolerance: float) -> tuple[Array, Array]:
        """Return U and θ at these times to go, and their slopes by θ(T), of shape (paths, 2d, d).

        A lost path has NaN.
        """
        d, states = self.d, np.empty((len(final), 1 + self.d, 2 * self.d))
        if len(final):
            states[:, 0, :d], states[:, 1:, :d] = jacobians(
                self.engine, Cost.TERMINAL, 0 * taus + self.game.horizon, final
            )
            states[:, 0, d:], states[:, 1:, d:] = final, np.eye(d)
            states[self._follow(states, taus, tolerance) < 0] = np.nan
        return states[:, 0], states[:, 1:].swapaxes(1, 2)

    def without_slopes(self, final: Array, taus: Array, tolerance: float) -> Array:
        """Return U and θ at these times to go. A lost path has NaN."""
        states = np.hstack([self.engine.terminal(final), final])[:, None].copy()
        states[self._follow(states, taus, tolerance) < 0] = np.nan
        return np.asarray(states[:, 0])

    def samples(self, final: Array, taus: Array, tolerance: float) -> Samples:
        """Return the stages of the method itself. The paths must not get lost."""
        start, d = np.hstack([self.engine.terminal(final), final])[:, None], self.d
        steps, room = self._follow(start.copy(), taus, tolerance), 0
        while not room or steps.max() > room:
            room = max(1, steps.max() + 2)
            record = np.zeros((len(final), room, self._tableau.shape[1], 2 + 2 * d))
            steps = self._follow(start.copy(), taus, tolerance, record)
        record[steps < 0, 0, 0, 1] = np.nan
        is_used = record[..., 1] != 0
        t, weights, y = record[is_used][:, 0], record[is_used][:, 1], record[is_used][:, 2:]
        efforts = self.engine.at_points(DRIFT, t, y, self.game.slots.efforts) if len(t) else y[:, d:]
        return Samples(np.nonzero(is_used)[0], t, weights, y[:, d:], (efforts * y[:, d:]).sum(axis=1))
