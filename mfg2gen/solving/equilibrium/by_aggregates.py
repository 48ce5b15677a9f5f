"""Solving for the path of a few aggregates, where the players meet through nothing else.

The values answer the aggregates that are expected, and those must be the ones that the shares then have. That is a
small system however many the states are, and Newton's method for it is Anderson's with the Jacobian as preconditioner.
"""

import numpy as np

from mfg2gen.base import progress
from mfg2gen.base.arrays import Array
from mfg2gen.numerics.failures import Stalled
from mfg2gen.programs.program import Section
from mfg2gen.solving.equilibrium import fake_news
from mfg2gen.solving.equilibrium.alternation import accuracy_of_passes
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.anderson import Anderson, Persistence
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.mesh import LANES, WEIGHTS, Trajectory
from mfg2gen.solving.games.passes import Believed

NEAR, FAR = 0.1, 0.3
"""From the first residual, relative to the aggregates, the Jacobian is kept. At the second it is found anew."""

_PERSISTENCE = Persistence(memory=12, patience=8, rounds=80)
_STEPS, _ROUGH_STEPS = 96, 40  # Of the Jacobian's grid in time, near the solution and far from it.
_NEWTON_STEPS, _SHORTEST_STEP = 40, 1 / 30
_FINAL_WEIGHT = 0.1  # Of the aggregates at the horizon, against the whole path of the others.


class _Preconditioner:
    """This turns a residual into Newton's step. What is too quick for its grid in time, it leaves as it is."""

    def __init__(self, engine: Engine, path: Trajectory, believed: Believed, steps: int) -> None:
        from scipy.linalg import lu_factor

        middle, split = path.edges[-1:] / 2, len(path.y) * believed.width
        running = believed.values[:split].reshape(len(path.y), believed.width, LANES)
        point = path.at(middle)[0]
        point[path.d :] = path.widths @ (path.theta @ WEIGHTS).clip(0) / path.edges[-1]
        running = mesh.series_at(path.edges, mesh.series_of(running), middle)[0]
        with np.errstate(all="ignore"):
            near = fake_news.Linearisation(engine, middle[0], point, running, believed.values[split:, 0])
            try:
                matrix = fake_news.jacobian(engine, near, steps)
            except np.linalg.LinAlgError:
                matrix = np.array([[np.nan]])
        if not np.isfinite(matrix).all():
            raise Stalled("the Jacobian of the aggregates is not finite")
        self._factors = lu_factor(np.eye(len(matrix)) - matrix, check_finite=False)
        self._knots, self._count = np.linspace(0, path.edges[-1], steps + 1), believed.width
        self.weights = np.abs(near.weights)

    def step(self, times: Array, residual: Array) -> Array:
        """Return the step for a residual in the layout of `Believed`, on a mesh that has these nodes."""
        from scipy.linalg import lu_solve

        split, t, step = len(times) * self._count, times.ravel(), residual.copy()
        running = step[:split].reshape(len(times), self._count, LANES)
        coarse = [np.interp(self._knots, t, running[:, k].ravel()) for k in range(self._count)]
        right = np.concatenate([*coarse, step[split:, 0]])
        *changes, final = np.split(
            lu_solve(self._factors, right, check_finite=False) - right, len(self._knots) * np.arange(1, self._count + 1)
        )
        for k, change in enumerate(changes):
            running[:, k] += np.interp(times, self._knots, change)
        step[split:] += final[:, None]
        return step


def measured(engine: Engine, path: Trajectory) -> Believed:
    """Return the aggregates that the path's own shares have."""
    own = engine.game.code.aggregates
    assert own is not None
    running, final = engine.evaluate(Section.SUMS, path.times, path.y, own.running), np.zeros(0)
    if len(own.final):
        final = engine.at_points(Section.TERMINAL, path.edges[-1:], path.ends[-1:], own.final)[0]
    return Believed(
        np.concatenate([running.reshape(-1, LANES), np.repeat(final[:, None], LANES, axis=1)]), len(own.running)
    )


class _BelievedAggregates:
    """This is the belief in a path of the aggregates. Its vectors are in units that give them a norm of about 1."""

    def __init__(self, engine: Engine, path: Trajectory, known: _Preconditioner | None) -> None:
        self._engine, self.path = engine, path.copy()
        self.believed, self.preconditioner, self.noise = measured(engine, path), known, 0.0
        self.expected = self.residual = self._units = self.miss = np.zeros(0)

    def answer(self, believed: Believed, tolerance: float) -> None:
        """Respond to some aggregates, and find by how much those that come about miss them."""
        engine, edges = self._engine, self.path.edges
        self.path, self.noise = engine.respond(self.path, accuracy_of_passes(engine, tolerance, np.inf), believed)
        if self.path.edges is not edges:  # A pass has cut the mesh.
            believed, self._units = believed.moved(edges, self.path.edges), np.zeros(0)
        self.believed, self.miss = believed, measured(engine, self.path).values - believed.values

    def scales(self) -> Array:
        """Return the size that each aggregate would have if none of its terms cancelled."""
        assert self.preconditioner is not None
        running, final = np.split(self.preconditioner.weights, [self.believed.width])
        least = (self.preconditioner.weights * self._engine.floors).min(
            axis=1, where=self.preconditioner.weights > 0, initial=1
        )
        sizes = (
            (running @ self.path.theta).max(axis=2) + least[: len(running)],
            final @ self.path.ends[-1, self.path.d :] + least[len(running) :],
        )
        return np.asarray(np.abs(np.concatenate(sizes, axis=None))[:, None] + np.abs(self.believed.values))

    def shares_of_time(self) -> Array:
        """Return the weight of each entry in a mean over time."""
        running = np.repeat(self.path.weights(0) / self.path.edges[-1], self.believed.width, axis=0)
        return np.vstack([running, np.full((len(self.miss) - len(running), LANES), _FINAL_WEIGHT / LANES)])

    def respond(self, tolerance: float, least: float) -> float:
        assert self.preconditioner is not None
        if len(self._units):
            self.answer(self.believed._replace(values=self.expected.reshape(-1, LANES) * self._units), tolerance)
        scales = self.scales()
        if not len(self._units):
            self._units = scales / np.sqrt(self.shares_of_time())
            self.expected = (self.believed.values / self._units).ravel()
        self.residual = (self.preconditioner.step(self.path.times, self.miss) / self._units).ravel()
        return float(np.abs(self.miss / scales).max(initial=0))


def _approach(engine: Engine, belief: _BelievedAggregates, tolerance: float) -> None:
    """Take Newton's steps, each with a new Jacobian, for as long as the nonlinearity matters more than its errors."""
    length = 1.0
    for _ in range(_NEWTON_STEPS):
        belief.preconditioner = _Preconditioner(engine, belief.path, belief.believed, _ROUGH_STEPS)
        start, edges, scales = belief.believed, belief.path.edges, belief.scales()
        progress.note(residual=(size := np.abs(belief.miss / scales).max(initial=0)))
        if size <= NEAR:
            return
        step, weights = belief.preconditioner.step(belief.path.times, belief.miss), belief.shares_of_time() / scales**2
        norm, length = np.vdot(weights, belief.miss**2), min(1.0, 4 * length)
        while True:
            belief.answer(start._replace(values=start.values + length * step), tolerance)
            if belief.path.edges is not edges or np.vdot(weights, belief.miss**2) < norm:
                break
            if (length := length / 3) < _SHORTEST_STEP:
                return


class ByAggregates:
    """This solves on a mesh. It keeps the Jacobian from one mesh to the next."""

    def __init__(self) -> None:
        self._last: tuple[Engine, _BelievedAggregates, Anderson] | None = None

    def __call__(self, engine: Engine, path: Trajectory, tolerance: float) -> Trajectory:
        if not (self._last and self._last[0] is engine and self._last[1].path is path):
            belief = self._start(engine, path, tolerance)
            self._last = engine, belief, Anderson(engine.kernels, belief, _PERSISTENCE, 1.0)
        self._last[2].converge(tolerance, is_near=True)
        return self._last[1].path

    def _start(self, engine: Engine, path: Trajectory, tolerance: float) -> _BelievedAggregates:
        last = self._last[1] if self._last else None
        belief = _BelievedAggregates(engine, path, last.preconditioner if last else None)
        start = belief.believed
        if last:  # The shares are a response, which magnifies the error of the last belief. So that is taken up again.
            miss = start._replace(values=last.miss).moved(last.path.edges, path.edges)
            start = start._replace(values=start.values - miss.values)
        belief.answer(start, tolerance)
        if not last or np.abs(belief.miss / belief.scales()).max(initial=0) > FAR:
            _approach(engine, belief, tolerance)
            belief.preconditioner = _Preconditioner(engine, belief.path, belief.believed, _STEPS)
        return belief
