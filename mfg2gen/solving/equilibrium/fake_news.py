"""How the aggregates answer those that players expect, at each pair of times: the sequence-space Jacobian.

The game is linearised at one point, as if it rested there. The answer to news then depends only on how far ahead the
news lies, and one sweep in each direction gives the whole matrix. This is the fake-news algorithm of Auclert, Bardóczy,
Rognlie and Straub, with implicit Euler steps on an even grid. It is rough, and serves only as a preconditioner.
"""

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.formulas.inputs import TIME
from mfg2gen.programs import aggregates
from mfg2gen.programs.program import DRIFT, Section
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.chain import Chain
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.mesh import LANES

BUMP = 1e-6
"""An aggregate is moved by this share of its size, to find a derivative."""


class Linearisation:
    """This is a game near one point (U, θ), as its aggregates move it. Arrays have a row for each aggregate."""

    def __init__(self, engine: Engine, time: float, point: Array, running: Array, final: Array) -> None:
        """Linearise where players expect these running and final aggregates."""
        game, d, own = engine.game, engine.d, engine.game.code.aggregates
        assert own is not None
        self._engine, self._running = engine, running
        self._times, self._y = np.full((1, LANES), time), np.repeat(point[None, :, None], LANES, axis=2)
        self.weights = np.vstack(
            [
                engine.coupling
                * aggregates.gradients(
                    game.program, section, slots, point[d:], game.analysis.known | {TIME: t + game.start}
                )
                for section, slots, t in (
                    (Section.SUMS, own.running, time),
                    (Section.TERMINAL, own.final, game.horizon),
                )
            ]
        )
        """These are the gradients by θ of the running aggregates, and then of the final ones."""
        sizes = np.split(np.abs(self.weights) @ np.abs(point[d:]), [len(running)])
        wanted = np.concatenate([game.code.drift, game.slots.rates])
        found, slopes = self._slopes(DRIFT, self._times, wanted, running, sizes[0])
        self.rates, self.costs, self.flows = found[2 * d :], slopes[:, :d], slopes[:, d : 2 * d]
        """These are the rates; and the derivatives of h and of g by the running aggregates."""
        at_the_end = np.full((1, LANES), game.horizon)
        self.terminal = self._slopes(Section.TERMINAL, at_the_end, game.slots.terminal, final, sizes[1])[1]
        self.terminal *= game.final_values is None

    def _slopes(
        self, sections: Section, times: Array, wanted: np.ndarray, at: Array, sizes: Array
    ) -> tuple[Array, Array]:
        """Return some slots, and their derivatives by each aggregate. Each has a lane of its own."""
        bumps = BUMP * np.where((size := np.abs(at) + sizes) > 0, size, 1)
        believed = at[:, None] + np.eye(len(at), LANES, 1) * bumps[:, None]
        found = self._engine.believing(believed).evaluate(sections, times, self._y, wanted)[0].T
        slopes = (found[1 : 1 + len(at)] - found[0]) / bumps[:, None]
        return found[0], np.nan_to_num(slopes, posinf=0, neginf=0)

    def flows_along(self, changes: Array) -> Array:
        """Return the change of g that each row of changes in U brings about."""
        engine, d = self._engine.believing(np.repeat(self._running[:, None], LANES, axis=1)), self._engine.d
        grouped = mesh.in_lanes(changes)
        ways = np.zeros((len(grouped), 2 * d + 1, LANES))
        ways[:, :d] = grouped
        found = engine.differentiate(DRIFT, self._times, self._y, engine.game.code.drift[d:], ways)[1][0]
        return np.nan_to_num(mesh.by_point(found, len(changes)), copy=False, posinf=0, neginf=0)


def _repeated(chain: Chain, first: Array, step: float, count: int) -> Array:
    """Take implicit steps from each row of `first`. The result starts with those, in the shape (rows, count, d)."""
    found = np.empty((len(first), count, first.shape[1]))
    found[:, 0] = first
    for own in found:
        for k in range(1, count):
            own[k] = chain.solve(own[k - 1]) / step
    return found


def jacobian(engine: Engine, near: Linearisation, steps: int) -> Array:
    """Return the derivative of the aggregates that come about, by those that are expected.

    Its rows and its columns are each running aggregate at steps + 1 even times, and then each final one.
    """
    code, step, running, count = engine.game.code, engine.game.horizon / steps, len(near.costs), len(near.weights)
    values, shares = (Chain(code, near.rates, 1 / step + discount) for discount in (engine.record.discount, 0))
    news = _repeated(values, np.vstack([*map(values.solve, near.costs), near.terminal]), step, steps + 1)
    news = near.flows_along(news.reshape(-1, engine.d))
    outlook = step * _repeated(shares, near.weights, step, steps + 1)[:, 1:].reshape(-1, engine.d)
    found = np.zeros((count, steps + 1, count, steps + 1))
    found[:, 1:] = (outlook @ news.T).reshape(count, steps, count, steps + 1)
    # The shares move by the aggregates that they really have, so those feed back on themselves.
    feedback = np.zeros(found.shape)
    feedback[:, 1:, :running, 1] = (outlook @ near.flows.T).reshape(count, steps, running)
    for k in range(2, steps + 1):
        found[:, k, :, 1:] += found[:, k - 1, :, :-1]
        feedback[:, k, :, 2:] = feedback[:, k - 1, :, 1:-1]
    is_kept = np.zeros((count, steps + 1), bool)
    is_kept[:running] = is_kept[:, -1] = True
    found, feedback = (x[is_kept][:, is_kept] for x in (found, feedback))
    return np.asarray(np.linalg.solve(np.eye(len(found)) - feedback, found))
