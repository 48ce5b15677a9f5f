"""Stationary equilibria in which every share has a relative error, however small it is.

The unknowns are W and the logarithms of the shares that are not 0, so a share can only tend to 0, and never lands
there. The flows are balanced across cuts and not at states: the logarithm of all that leaves a set of states must be
that of all that enters it. Each cut severs one link of the tree of the strongest flows. These equations subtract
nothing, and they stay well conditioned where two sets of states hardly ever exchange a player.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Mask
from mfg2gen.numerics.continuation import Point, Steps, natural
from mfg2gen.numerics.failures import Stalled
from mfg2gen.numerics.newton import DenseEquations, Iterate, newton
from mfg2gen.solving.games.chain import LEAST_SHARE, long_run_law
from mfg2gen.solving.stationary.system import BESIDE_A_KINK, SHARP, System

EMPTY = 1e-13
"""A share this small, from equations that are not in logarithms, may be round-off."""

_EXACT = 1e-13  # A step, in units and logarithms.
_NEAR = 1e-6  # A step this short that no longer shrinks is round-off.
_LONGEST_STEP = 2.0
_APART = 1e-3  # A share that differs from the law of its rates by more is taken from that law.
_LAST_DIGITS = 1e-15
_FIRST_RESETS = 10  # Times the game's own rate.
_FADING = Steps(np.log(1.5), np.log(1.01), np.log(10), growth=1.6, shrinkage=0.35, are_logarithmic=True)
_FADED = 1e-15  # The root of the resets, at which they no longer matter.
_VANISHING = 0.3  # A share that goes as this power of that root, or a higher one, tends to 0.
_MOST_LEAPS, _MOST_DRIFTS = 60, 150
_MOST_FOLDS = 4
_PAST_A_FOLD = 1.1
_WITHOUT_RAMPS = 1e-3  # On the way, a game without ramps is solved as finely as one with this smoothing.


class Resets(NamedTuple):
    """At this rate, players are put back in their group at random, by these shares."""

    rate: float
    shares: Array
    discount: float
    """This is what the players add to their own discount."""


class Balanced(NamedTuple):
    """This is a solution, and a last correction of it that is too small to show in the doubles."""

    x: Array
    correction: Array


def _cuts(flows: Array) -> Mask:
    """Return the sets of states whose flows must balance. Each is a row."""
    count, strength = len(flows), flows + flows.T
    best, parent, order = np.zeros(count), np.full(count, -1), list[int]()
    for _ in range(count):  # Prim's method, for the forest of the greatest strength.
        order.append(state := int(best.argmax()))
        best[state] = -1
        is_better = (strength[state] > best) & (best >= 0)
        best[is_better], parent[is_better] = strength[state, is_better], state
    below = np.eye(count, dtype=bool)
    for state in order[::-1]:
        if parent[state] >= 0:
            below[parent[state]] |= below[state]
    return np.asarray(below[parent >= 0])


class _Balances(DenseEquations):
    """These hold for points whose shares are positive where the given point's are. They take one point at a time."""

    lengths = (1, 1 / 4, 1 / 16)

    def __init__(self, system: System, x: Array, resets: Resets | None) -> None:
        self.system, self.d, game = system, system.d, system.game
        self.held = held = np.flatnonzero(x[self.d :] > 0)
        place = np.full(self.d, -1)
        place[held] = np.arange(len(held))
        ends = place[game.network.links]
        links = np.flatnonzero((ends >= 0).all(axis=1))
        self._origins, self._targets = ends[links].T
        self._wanted = np.concatenate([game.code.drift[: self.d], game.slots.rates[links]])
        self._fading, self._resets = 0.0, np.zeros((len(held), len(held)))
        if resets is not None:
            self._fading, together = resets.discount, system.space.averaging[np.ix_(held, held)]
            self._resets = resets.rate * together * resets.shares[held] / system.space.centre[held]
        self._members = np.equal.outer(np.unique(system.space.groups[held]), system.space.groups[held])
        self._masses = (
            self._members @ (system.space.centre / system.space.in_groups(1.0 * (place >= 0)).clip(1e-300))[held]
        )
        self._enough = _EXACT if resets is None else max(_EXACT, _NEAR * min(1, system.smoothing or _WITHOUT_RAMPS))
        self._needs_cuts = True

    def _flows(self, x: Array, rates: Array) -> Array:
        flows = self._resets.copy()
        flows[self._origins, self._targets] += rates.clip(0)
        return np.asarray(x[self.d + self.held, None] * flows)

    def _across(self, flows: Array) -> tuple[Array, Array]:
        """Return what leaves each cut from each state, and what enters it from each."""
        return self._inside * (self._outside @ flows.T), self._outside * (self._inside @ flows.T)

    def residual(self, x: Array) -> Array:
        system, d, x = self.system, self.d, x[0]
        found, W = system.at(x[None], self._wanted)[0], x[:d] / system.scales.value
        h = (found[:d] / system.scales.value - self._fading * W) / system.scales.rate
        leaving, entering = (part.sum(axis=1) for part in self._across(self._flows(x, found[d:])))
        masses = self._members @ x[d + self.held] / self._masses
        rows = np.concatenate([h + system.space.in_groups(W - h), np.log(leaving / entering), np.log(masses)])
        # Sets that no flow joins have fewer equations than unknowns, and the shortest step keeps their masses.
        return np.append(rows, np.zeros(d + len(self.held) - len(rows)))[None]

    def jacobian(self, x: Array) -> Array:
        system, d, x = self.system, self.d, x[0]
        theta, flows = x[d + self.held], self._flows(x, system.at(x[None], self._wanted)[0, d:])
        if self._needs_cuts:
            self._inside = _cuts(flows)
            self._outside = ~self._inside
        slopes = system.slopes(x[None], self._wanted)[0][:, np.concatenate([np.arange(d), d + self.held])]
        slopes = np.nan_to_num(slopes * np.concatenate([np.full(d, system.scales.value), theta]), posinf=0, neginf=0)
        h = (slopes[:d] / system.scales.value - self._fading * np.eye(d, slopes.shape[1])) / system.scales.rate
        h += system.space.averaging @ (np.eye(d, slopes.shape[1]) - h)
        cuts, parts = (
            np.zeros((len(self._inside), slopes.shape[1])),
            self._across(flows),
        )
        for sign, part, (origin, target) in zip(
            (1, -1), parts, ((self._inside, self._outside), (self._outside, self._inside)), strict=True
        ):
            change = (origin[:, self._origins] * target[:, self._targets] * theta[self._origins]) @ slopes[d:]
            change[:, d:] += part
            cuts += sign * change / part.sum(axis=1, keepdims=True)
        masses = np.pad(self._members * theta / (self._members @ theta)[:, None], ((0, 0), (d, 0)))
        missing = np.zeros((len(self.held) - len(cuts) - len(masses), slopes.shape[1]))
        return np.vstack([h, cuts, masses, missing])[None]

    def has_converged(self, now: Iterate) -> Mask:
        """Tell whether the point has converged. After a long step the flows are others, so ask for new cuts too."""
        _, residual, matrix, step, size, last = (part[0] for part in now)
        self._needs_cuts = size > 1
        is_round_off = last / 2 < size <= _NEAR and np.linalg.norm(residual) <= _APART
        return np.array([(size <= self._enough or is_round_off) and np.abs(residual + matrix @ step).max() <= _NEAR])

    def longest_step(self, x: Array) -> float:
        return _LONGEST_STEP

    def moved(self, x: Array, step: Array) -> Array:
        return x + self.change(x[0], step[0]) if len(x) else x

    def change(self, x: Array, step: Array) -> Array:
        """Return the change of the point that a step in units and logarithms makes."""
        found = np.concatenate([self.system.scales.value * step[: self.d], np.zeros(self.d)])
        found[self.d + self.held] = x[self.d + self.held] * np.expm1(step[self.d :])
        return found


def balance(system: System, x: Array, resets: Resets | None = None, steps: int = 30) -> Balanced | None:
    """Run Newton's method from a point whose empty states stay empty. Return None unless it converges."""
    with np.errstate(all="ignore"):
        equations = _Balances(system, x, resets)
    (x,), (has_converged,), (step,) = newton(equations, x[None], steps)
    return Balanced(x, equations.change(x, step)) if has_converged else None


def exact(system: System, x: Array, noise: float = EMPTY) -> Balanced:
    """Give a solution of the plain equations its small shares, and empty the states that its players leave for good.

    Shares below the `noise` are first taken to be 0.
    """
    game, d, x = system.game, system.d, x.copy()
    theta = x[d:]
    theta[theta < (0 if game.analysis.has_poles else noise)] = 0
    # A rate that a gain within round-off of 0 would stop is no flow.
    rates, slopes = system.at(x[None], game.slots.rates)[0], system.slopes(x[None], game.slots.rates)[0, :, :d]
    least_gain = _LAST_DIGITS if system.smoothing else BESIDE_A_KINK
    is_noise = ~(rates > least_gain * system.scales.value * np.abs(np.nan_to_num(slopes)).sum(axis=1))
    law = long_run_law(game.code, np.where(is_noise, 0, rates), system.space.with_masses(theta))
    theta[...] = np.where(np.abs(theta - law) <= _APART * law, theta, law)
    return balance(system, x) or Balanced(x, 0 * x)


def _drifted(system: System, resets: Resets, x: Array) -> Balanced | None:
    """Let the shares drift by ever longer implicit steps in time, as from a fold they do to another equilibrium.

    Such a step is the same as a reset to the shares that it starts from.
    """
    pull = _FIRST_RESETS * system.scales.rate
    for _ in range(_MOST_DRIFTS):
        shares = (resets.rate * resets.shares + pull * x[system.d :]) / (resets.rate + pull)
        found = balance(system, x, Resets(resets.rate + pull, shares, resets.discount))
        if found is not None and (pull * np.abs(found.x - x) <= _APART * resets.rate * x)[system.d :].all():
            return balance(system, found.x, resets)  # The pull is by now nothing against the resets.
        x, pull = (x, 8 * pull) if found is None else (found.x, pull / 3)
        if pull * _NEAR > system.scales.rate:
            break
    return None


def without_resets(system: System, start: Array) -> Array | None:
    """Follow the equilibrium of a game in which players are often put back at random, as that gets rarer.

    The resets keep every state occupied. So they lead to no state that a few newcomers would upset, as one without
    disease may be, but to the endemic one, however small its share. Linear costs are sharpened on the way. `start` has
    the shares that the players are put back by, and values that answer them. None is returned if the way is lost.
    """
    d = system.d

    def stage(root: float) -> tuple[System, Resets]:
        rate = _FIRST_RESETS * system.scales.rate * root**2
        return system.smoothed(max(SHARP, root)), Resets(rate, start[d:], rate)

    def correct(root: float, last: Point[Array], steps: int = 8) -> Array:
        x, powers, (smoothed, resets) = last.solution, _powers(last), stage(root)
        # On a ramp the gain is in proportion to the smoothing, and this guess keeps the control there.
        guess = x + (x - last.before) * (last.secant(max(SHARP, root)) if last.parameter > SHARP else 0)
        by_powers = x[d:] * (root / last.parameter) ** powers
        guess[d:] = np.where((np.abs(powers) > _VANISHING) | (guess[d:] <= 0), by_powers, guess[d:])
        guess[d:][guess[d:] < LEAST_SHARE] = 0
        if (found := balance(smoothed, guess, resets, steps)) is None:
            raise Stalled("Newton's method lost the equilibrium")
        return found.x

    try:
        point = Point(1.0, correct(1.0, Point(1.0, start), 60))
    except Stalled:
        return None
    steps, folds, spread, leap = _FADING, 0, np.inf, _PAST_A_FOLD
    for _ in range(_MOST_LEAPS):
        with suppress(Stalled):
            for further in natural(correct, point, min(_FADED, point.parameter), steps):
                leap, point = leap if point.parameter < leap * further.parameter else _PAST_A_FOLD, further
            return np.where(np.append(np.zeros(d), _powers(point)) > _VANISHING, 0, point.solution)
        # If the values keep growing from fold to fold, they have no bound, and there is nothing to arrive at.
        x, root = point.solution, point.parameter / leap
        folds, spread = folds + int(np.ptp(x[:d]) > _PAST_A_FOLD * spread), np.ptp(x[:d])
        if folds >= _MOST_FOLDS or (found := _drifted(*stage(root), x)) is None:
            return None
        point, steps = Point(root, found.x), _FADING._replace(first=np.log(_PAST_A_FOLD))
        leap, back = min(np.exp(_FADING.longest), leap**2), root * np.exp(_FADING.shortest)
        with suppress(Stalled):  # A control cannot fall off a ramp that widens, so a step back shows the way on.
            point = Point(root, found.x, Point(back, correct(back, point)))
    return None


def _powers(point: Point[Array]) -> Array:
    """Return the power of the parameter as which each share went in the last step."""
    now, before = (x[len(x) // 2 :] for x in (point.solution, point.before))
    if point.earlier is None:
        return np.zeros(len(now))
    ratios = np.divide(now, before, out=np.ones(len(now)), where=(now > 0) & (before > 0))
    return np.asarray(np.log(ratios) / np.log(point.parameter / point.earlier.parameter))
