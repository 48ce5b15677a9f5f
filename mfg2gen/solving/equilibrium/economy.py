"""A large population at rest: its response to what it expects, and the aggregates that answer themselves.

For a given belief, policy iteration finds the values, and their rates have an invariant law. If the formulas see the
shares only through a few aggregates, such as the mean wealth, those are all the unknowns that are left.
"""

from collections import Counter
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mfg2gen.base import progress
from mfg2gen.base.arrays import Array, Mask
from mfg2gen.formulas.inputs import TIME
from mfg2gen.numerics.failures import Stalled
from mfg2gen.numerics.krylov import NEARLY
from mfg2gen.numerics.newton import DenseEquations, Iterate, least_squares, newton
from mfg2gen.programs import aggregates
from mfg2gen.programs.program import Section
from mfg2gen.records.state_space import StateSpace
from mfg2gen.solving.games.chain import Chain, long_run_law
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.mesh import LANES

EXACT = 1e-13
"""A change in the values that is this small, relative to their spread, is none."""

_POLICIES = 200
_ORDER = 1.5  # Policy iteration converges at least with this order, though the rates have kinks.
_NOISE = 1e-6  # A change in the values below this that has ceased to shrink is round-off.
_SLOWEST = 1e-12  # Of the fastest rate. A shift this small keeps a generator regular.
_UNDAMPED = 1e-6  # A damping this small, relative to the fastest rate, is none.
_LEAST_SPREAD = 1e-3  # The values are taken to differ by at least this part of what one jump costs.
_ROUGHEST = 2e-2  # The tolerance of the values, where only the sign of an excess counts.
_NEIGHBOURS = 40  # On a fine grid it is no more than the change in the values across so many states.
_LINEAR = 1e-3  # Of its usual size. Above this, an aggregate of one sign is solved for by its logarithm.
_STRIDE = 1.5  # The longest first step, in those coordinates.
_FORCING = 1e-2  # The tolerance of the values, relative to the square of the least excess.
_STRAIGHT, _FARTHEST = 0.2, 10  # Within the first, the values are extrapolated, by up to so many times as far.
_BUMP, _LAST_DIGIT = 1e-5, 1e-14
_NEAR = 1e-2  # With a smaller excess, one of several aggregates is left to Newton's method.
_STRIDES, _ROUNDS, _NEWTON_STEPS = 60, 30, 12
_TINY = 1e-300


def _spread(x: Array) -> float:
    return float(x.max() - x.min())


class Economy:
    """This is a population that responds. It keeps its latest values and shares, from which the next are sought."""

    def __init__(
        self, engine: Engine, space: StateSpace, start: Array, counts: Counter[str], time: float = 0.0
    ) -> None:
        """Start from a point (W, θ). The formulas are held at this time."""
        self.engine, self.space, self.time, self._counts = engine, space, time, counts
        self.game, self.d, self.discount = engine.game, engine.d, float(engine.record.discount)
        self.W, self.theta = np.array(start[: self.d]), np.array(start[self.d :])
        self.h = np.zeros(self.d)
        """This is h − ρW. At a solution it is the same throughout a group of states."""

    @property
    def point(self) -> Array:
        return np.concatenate([self.W, self.theta])

    def _policy(self, engine: Engine, shares: Array, tolerance: float) -> Array:
        """Return the rates, once another iteration would change W by less than this share of its spread."""
        damping, last, is_done, start, rates = 0.0, np.inf, False, self.W, np.empty(engine.record.links)
        horizon = self.game.horizon
        for attempt in range(_POLICIES):
            progress.check_for_stop()
            fastest = engine.kernels.choose_at_rest(
                engine.record, self.time, self.W, None if attempt else shares, self.h, rates
            )
            if np.isnan(fastest := fastest + 1 / horizon):
                # The last step went beyond where the costs have a minimum, so take the way in shorter ones.
                self.W, is_done, damping = start, False, 30 * max(damping, self.discount, 1 / horizon)
                if not attempt or damping * horizon > 1 / _SLOWEST:
                    break
                continue
            if is_done:
                return rates
            self._counts["policy iterations"] += 1
            if not attempt and not self.discount and not self.W.any():
                damping = fastest
            chain = Chain(self.game.code, rates, self.discount + damping + _SLOWEST * fastest)
            change = chain.solve(self.h - self.space.expectation(self.h, self.theta))
            change -= self.space.in_groups(change)
            start, self.W = self.W, self.W + change
            size = _spread(change) / (_spread(self.W) + _LEAST_SPREAD * np.abs(self.h).max() / fastest + _TINY)
            is_done = damping < _UNDAMPED * fastest and (size**_ORDER <= tolerance or last < size <= _NOISE)
            last, damping = size, damping / 4
        self.W = np.zeros(self.d)
        raise Stalled("a single player's problem has no stationary solution that policy iteration could find")

    def respond(self, shares: Array, tolerance: float = EXACT, believed: Array | None = None) -> None:
        """Find the values that answer these shares or these aggregates, and the law that is invariant under them."""
        engine = self.engine if believed is None else self.engine.believing(np.repeat(believed[:, None], LANES, axis=1))
        self.theta = long_run_law(self.game.code, self._policy(engine, shares, tolerance), self.theta)


class _Outcome(NamedTuple):
    """This is a response to some aggregates. Both they and the excess are in the coordinates of the equations."""

    x: Array
    excess: Array
    W: Array
    theta: Array
    accuracy: float
    is_mixed: bool = False


class _Clearing(DenseEquations):
    """These equations say that the aggregates which come about are those expected. They take one point at a time.

    Where saving is unbounded, a response ranges over many decades, and its logarithm is far nearer to a straight line.
    """

    lengths, length_at_a_kink = (1, 1 / 3, 1 / 9, 1 / 27), 1 / 81

    def __init__(self, economy: Economy, tolerance: float, roughest: float) -> None:
        game, own = economy.game, economy.game.code.aggregates
        assert own is not None
        self._economy, self._tolerance, self._roughest, self._slots = economy, tolerance, roughest, own.running
        self._y = np.zeros((1, 2 * game.d, LANES))
        known = game.analysis.known | {TIME: economy.time + game.start}
        weights = aggregates.gradients(game.program, Section.SUMS, own.running, economy.theta, known)
        sizes = np.abs(first := self._measured()) + np.abs(weights) @ economy.theta
        has_one_sign = (weights >= 0).all(axis=1) | (weights <= 0).all(axis=1)
        self._units = np.where(sizes > 0, sizes, 1) * np.where(has_one_sign, _LINEAR, 1)
        self.start, self._outcomes = np.arcsinh(first / self._units), list[_Outcome]()

    def _measured(self) -> Array:
        economy = self._economy
        self._y[0, economy.d :] = economy.theta[:, None]
        return economy.engine.evaluate(Section.SUMS, np.full((1, LANES), economy.time), self._y, self._slots)[0, :, 0]

    def _guess(self, x: Array) -> Array:
        """Return the values of the nearest response; or once all are near each other, those on a line or a plane."""
        nearest, *others = sorted(self._outcomes, key=lambda known: float(np.abs(known.x - x).max()))[: len(x) + 1]
        ways = np.array([other.x - nearest.x for other in others]).reshape(-1, len(x))
        if len(ways) < len(x) or np.abs(ways).max() > _STRAIGHT:
            return nearest.W
        parts = least_squares(ways.T[None], (x - nearest.x)[None])[0]
        return (
            nearest.W
            if np.abs(parts).max() > _FARTHEST
            else nearest.W + parts @ [other.W - nearest.W for other in others]
        )

    def respond(self, x: Array, accuracy: float | None = None) -> _Outcome:
        """Respond to these aggregates. By default that is as accurate as the least excess so far calls for."""
        economy, least = (
            self._economy,
            min((np.abs(known.excess).max(initial=0) for known in self._outcomes), default=1),
        )
        accuracy = max(EXACT, min(self._roughest, _FORCING * least**2) if accuracy is None else accuracy)
        for known in self._outcomes[::-1]:
            if (known.x == x).all() and known.accuracy <= max(accuracy, _FORCING * np.abs(known.excess).max(initial=0)):
                return known
        economy.W = self._guess(x) if self._outcomes else economy.W
        economy.respond(economy.theta, accuracy, self._units * np.sinh(x))
        excess = np.arcsinh(self._measured() / self._units) - x
        self._outcomes.append(_Outcome(x, excess, economy.W, economy.theta, accuracy))
        return self._outcomes[-1]

    def by_a_bracket(self, x: Array, k: int) -> Array:
        """Solve for one aggregate, with the others held. A step towards the response keeps to possible values."""
        from scipy.optimize import brentq

        def moved(value: float) -> Array:
            return np.where(np.arange(len(x)) == k, value, x)

        def excess(value: float) -> float:
            found = self.respond(moved(value)).excess
            enough = max(self._tolerance, min(_NEAR, np.abs(np.delete(found, k)).max(initial=0)))
            return 0.0 if abs(found[k]) <= enough else float(found[k])

        near = far = float(x[k])
        for steps in range(1, _STRIDES):
            if not excess(near) * excess(far) > 0:
                break
            near, far = far, far + min(max(excess(far), -steps * _STRIDE), steps * _STRIDE)
        if excess(near) * excess(far) < 0:
            far = brentq(excess, near, far, xtol=_LAST_DIGIT, disp=False)
            if excess(far) and self._roughest > EXACT:
                raise Stalled("a rough response has misled the search")
            if excess(far):
                self._mix_across_a_jump(moved(far), k)
        return moved(far)

    def _mix_across_a_jump(self, x: Array, k: int) -> None:
        """Record the mixture of the laws on the two sides of x at which one aggregate has no excess.

        The law jumps where a rate reaches zero and the chain falls apart. There, every mixture is invariant.
        """
        here = self.respond(x)
        beyond = (known for known in self._outcomes if known.excess[k] * here.excess[k] < 0)
        other = min(beyond, key=lambda known: float(np.abs(known.x - x).max()))
        own, others = (np.sinh(side.x + side.excess) for side in (here, other))
        part = min(max((np.sinh(x[k]) - own[k]) / (others[k] - own[k]), 0), 1)
        excess, theta = np.arcsinh(own + part * (others - own)) - x, here.theta + part * (other.theta - here.theta)
        self._outcomes.append(_Outcome(x, excess, here.W, theta, max(here.accuracy, other.accuracy), is_mixed=True))

    def solve(self) -> Array:
        """Bracket each aggregate in turn, and go on by Newton's method if there are several.

        An excess is often flat but for a narrow zone around its root, outside which Newton's method has no slope.
        """
        x, order = self.start, list(range(len(self.start)))
        for _ in range(_ROUNDS):
            for k in order:
                x = self.by_a_bracket(x, k)
                if self.respond(x).is_mixed:
                    order = [
                        *(other for other in order if other != k),
                        k,
                    ]  # A mixture lasts only while the others stay.
                    break
            else:
                if len(x) > 1:
                    x = min(x, newton(self, x[None], _NEWTON_STEPS).x[0], key=self.miss)
            if len(x) < 2 or self.miss(x) <= NEARLY * self._tolerance:
                break
        return x

    def miss(self, x: Array) -> float:
        return float(np.abs(self.respond(x).excess).max(initial=0))

    def residual(self, x: Array) -> Array:
        return self.respond(x[0]).excess[None]

    def jacobian(self, x: Array) -> Array:
        here, *bumped = (self.respond(x[0] + way, _BUMP**2).excess for way in _BUMP * np.eye(x.size + 1, x.size, -1))
        return np.asarray((np.transpose(bumped) - here[:, None])[None] / _BUMP)

    def has_converged(self, now: Iterate) -> Mask:
        return np.asarray((np.abs(now.residual).max(axis=1) <= self._tolerance) | (now.size <= _LAST_DIGIT))

    def longest_step(self, x: Array) -> float:
        return _STRIDE


def clear(economy: Economy, tolerance: float) -> None:
    """Bring an economy to the aggregates that answer themselves, to this relative tolerance; or raise Stalled.

    Far from them, a rough response shows the way. If that has misled it, it starts again with exact ones.
    """
    for roughest in (min(_ROUGHEST, _NEIGHBOURS / economy.d), EXACT):
        equations = _Clearing(economy, tolerance, roughest)
        with suppress(Stalled):
            found = equations.respond(equations.solve(), _FORCING * tolerance)
            economy.W, economy.theta = found.W, found.theta
            if np.abs(found.excess).max(initial=0) <= max(NEARLY * tolerance, _NOISE):
                return
    raise Stalled("the response jumps over the means that would be an equilibrium")
