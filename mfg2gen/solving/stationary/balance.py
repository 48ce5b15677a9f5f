"""Stationary equilibria in which every share has a relative error, however small it is.

The unknowns are W and the logarithms of the shares that are not 0, so a share can only tend to 0, and never lands
there. The flows are balanced across cuts and not at states: the logarithm of all that leaves a set of states must be
that of all that enters it. Each cut severs one link of the tree of the strongest flows. These equations subtract
nothing, and they stay well conditioned where two sets of states hardly ever exchange a player.
"""

from typing import NamedTuple

import numpy as np

from mfg2gen.base import progress
from mfg2gen.base.arrays import Array, Mask
from mfg2gen.solving.stationary.chain import LEAST_SHARE, long_run_law
from mfg2gen.solving.stationary.system import BESIDE_A_KINK, SHARP, System, least_squares

EMPTY = 1e-13
"""A share this small, from equations that are not in logarithms, may be round-off."""

_EXACT = 1e-13  # A step, in units and logarithms.
_NEAR = 1e-6  # A step this short that no longer shrinks is round-off.
_LONGEST_STEP = 2.0
_LENGTHS = 0.25 ** np.arange(3)
_APART = 1e-3  # A share that differs from the law of its rates by more is taken from that law.
_LAST_DIGITS = 1e-15
_FIRST_RESETS = 10  # Times the game's own rate.
_FADINGS = (1.01, 1.5, 10.0)  # The factors by which the resets' root shrinks in a step: least, first and most.
_FADED = 1e-15  # The root of the resets, at which they no longer matter.
_VANISHING = 0.3  # A share that goes as this power of that root, or a higher one, tends to 0.
_MOST_STEPS, _MOST_DRIFTS = 500, 150
_MOST_FOLDS = 4
_PAST_A_FOLD = 1.1


class Resets(NamedTuple):
    """At this rate, players are put back in their group at random, by these shares."""

    rate: float
    shares: Array
    discount: float
    """What the players add to their own discount."""


class Balanced(NamedTuple):
    """A solution, and a last correction of it that is too small to show in the doubles."""

    x: Array
    correction: Array


def _cuts(flows: Array) -> tuple[Mask, Mask]:
    """Return the sets of states whose flows must balance, and the sets that flows join. Each is a row."""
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
    return below[parent >= 0], below[parent < 0]


class _Equations:
    """Those of the points whose shares are positive where the given point's are."""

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
            self._fading, together = resets.discount, system.averaging[np.ix_(held, held)]
            self._resets = resets.rate * together * resets.shares[held] / system.centre[held]
        self._members = np.equal.outer(np.unique(system.groups[held]), system.groups[held])
        self._masses = self._members @ (system.centre / system.in_groups(1.0 * (place >= 0)).clip(1e-300))[held]
        self.cut_at(x)

    def _flows(self, x: Array, rates: Array) -> Array:
        flows = self._resets.copy()
        flows[self._origins, self._targets] += rates.clip(0)
        return np.asarray(x[self.d + self.held, None] * flows)

    def cut_at(self, x: Array) -> None:
        """Choose the cuts that suit the flows at this point."""
        self._inside, _ = _cuts(self._flows(x, self.system.at(x[None], self._wanted)[0, self.d :]))
        self._outside = ~self._inside

    def _across(self, flows: Array) -> tuple[Array, Array]:
        """Return what leaves each cut from each state, and what enters it from each."""
        return self._inside * (self._outside @ flows.T), self._outside * (self._inside @ flows.T)

    def residual(self, x: Array) -> Array:
        system, d = self.system, self.d
        found, W = system.at(x[None], self._wanted)[0], x[:d] / system.value_scale
        h = (found[:d] / system.value_scale - self._fading * W) / system.rate_scale
        leaving, entering = (part.sum(axis=1) for part in self._across(self._flows(x, found[d:])))
        masses = self._members @ x[d + self.held] / self._masses
        return np.concatenate([h + system.in_groups(W - h), np.log(leaving / entering), np.log(masses)])

    def jacobian(self, x: Array) -> Array:
        system, d, theta = self.system, self.d, x[self.d + self.held]
        slopes = system.slopes(x[None], self._wanted)[0][:, np.concatenate([np.arange(d), d + self.held])]
        slopes = np.nan_to_num(slopes * np.concatenate([np.full(d, system.value_scale), theta]), posinf=0, neginf=0)
        h = (slopes[:d] / system.value_scale - self._fading * np.eye(d, slopes.shape[1])) / system.rate_scale
        h += system.averaging @ (np.eye(d, slopes.shape[1]) - h)
        cuts, parts = (
            np.zeros((len(self._inside), slopes.shape[1])),
            self._across(self._flows(x, system.at(x[None], self._wanted)[0, d:])),
        )
        for sign, part, (origin, target) in zip(
            (1, -1), parts, ((self._inside, self._outside), (self._outside, self._inside)), strict=True
        ):
            change = (origin[:, self._origins] * target[:, self._targets] * theta[self._origins]) @ slopes[d:]
            change[:, d:] += part
            cuts += sign * change / part.sum(axis=1, keepdims=True)
        masses = np.pad(self._members * theta / (self._members @ theta)[:, None], ((0, 0), (d, 0)))
        return np.vstack([h, cuts, masses])

    def change(self, x: Array, step: Array) -> Array:
        """Return the change of the point that a step in units and logarithms makes."""
        found = np.concatenate([self.system.value_scale * step[: self.d], np.zeros(self.d)])
        found[self.d + self.held] = x[self.d + self.held] * np.expm1(step[self.d :])
        return found


def balance(system: System, x: Array, resets: Resets | None = None, steps: int = 30) -> Balanced | None:
    """Run Newton's method from a point whose empty states stay empty. Return None unless it converges."""
    with np.errstate(all="ignore"):
        equations, last = _Equations(system, x, resets), np.inf
        enough = _EXACT if resets is None else max(_EXACT, _NEAR * min(1, system.engine.smoothing or 1e-3))
        for _ in range(steps):
            residual, matrix = equations.residual(x), equations.jacobian(x)
            if not np.isfinite(residual.sum() + matrix.sum()):
                return None
            # Sets that no flow joins have fewer equations than unknowns, and the shortest step keeps their masses.
            missing = matrix.shape[1] - len(matrix)
            step = -least_squares(np.pad(matrix, ((0, missing), (0, 0)))[None], np.pad(residual, (0, missing))[None])[0]
            size, norm = np.abs(step).max(), np.linalg.norm(residual)
            is_round_off = last / 2 < size <= _NEAR and norm <= _APART
            if (size <= enough or is_round_off) and np.abs(residual + matrix @ step).max() <= _NEAR:
                return Balanced(x, equations.change(x, step))
            step *= min(1, _LONGEST_STEP / size)
            trials = (x + equations.change(x, length * step) for length in _LENGTHS)
            # At a kink no step may gain, and only a whole one gets across.
            x = next((y for y in trials if np.linalg.norm(equations.residual(y)) < norm), x + equations.change(x, step))
            if (last := size) > 1:
                equations.cut_at(x)
    return None


def exact(system: System, x: Array, noise: float = EMPTY) -> Balanced:
    """Give a solution of the plain equations its small shares, and empty the states that its players leave for good.

    Shares below the `noise` are first taken to be 0.
    """
    game, d, x = system.game, system.d, x.copy()
    theta = x[d:]
    theta[theta < (0 if game.analysis.has_poles else noise)] = 0
    # A rate that a gain within round-off of 0 would stop is no flow.
    rates, slopes = system.at(x[None], game.slots.rates)[0], system.slopes(x[None], game.slots.rates)[0, :, :d]
    doubt = _LAST_DIGITS if system.engine.smoothing else BESIDE_A_KINK
    is_noise = ~(rates > doubt * system.value_scale * np.abs(np.nan_to_num(slopes)).sum(axis=1))
    law = long_run_law(game.code, np.where(is_noise, 0, rates), system.with_masses(theta))
    theta[...] = np.where(np.abs(theta - law) <= _APART * law, theta, law)
    return balance(system, x) or Balanced(x, 0 * x)


def _drifted(system: System, x: Array, resets: Resets) -> Balanced | None:
    """Let the shares drift by ever longer implicit steps in time, as from a fold they do to another equilibrium.

    Such a step is the same as a reset to the shares that it starts from.
    """
    pull = _FIRST_RESETS * system.rate_scale
    for _ in range(_MOST_DRIFTS):
        shares = (resets.rate * resets.shares + pull * x[system.d :]) / (resets.rate + pull)
        found = balance(system, x, Resets(resets.rate + pull, shares, resets.discount))
        if found is not None and (pull * np.abs(found.x - x) <= _APART * resets.rate * x)[system.d :].all():
            return balance(system, found.x, resets)  # The pull is by now nothing against the resets.
        x, pull = (x, 8 * pull) if found is None else (found.x, pull / 3)
        if pull * _NEAR > system.rate_scale:
            break
    return None


def without_resets(system: System, start: Array) -> Array | None:
    """Follow the equilibrium of a game in which players are often put back at random, as that gets rarer.

    The resets keep every state occupied. So they lead to no state that a few newcomers would upset, as one without
    disease may be, but to the endemic one, however small its share. Linear costs are sharpened on the way. `start` has
    the shares that the players are put back by, and values that answer them. None is returned if the way is lost.
    """
    d, root, factor, powers = system.d, 1.0, _FADINGS[1], np.zeros(system.d)

    def stage(root: float) -> Resets:
        """It also gives the engine the smoothing."""
        system.engine.smoothing = max(SHARP, root) * system.is_smoothed
        return Resets(rate := _FIRST_RESETS * system.rate_scale * root**2, start[d:], rate)

    if (found := balance(system, start, stage(root), 60)) is None:
        return None
    x, slope, folds, spread, leap = found.x, np.zeros(2 * d), 0, np.inf, _PAST_A_FOLD
    for _ in range(_MOST_STEPS):
        progress.check_for_stop()
        if root <= _FADED:
            return np.where((np.append(np.zeros(d), powers) > _VANISHING), 0, x)
        # On a ramp the gain is in proportion to the smoothing, and this guess keeps the control there.
        guess = x + slope * (max(SHARP, root / factor) - max(SHARP, root))
        guess[d:] = np.where((np.abs(powers) > _VANISHING) | (guess[d:] <= 0), x[d:] * factor**-powers, guess[d:])
        guess[d:][guess[d:] < LEAST_SHARE] = 0
        if (found := balance(system, guess, stage(root / factor), 8)) is None:
            if (factor := factor**0.35) > _FADINGS[0]:
                continue
            # If the values keep growing from fold to fold, they have no bound, and there is nothing to arrive at.
            folds, spread = folds + int(np.ptp(x[:d]) > _PAST_A_FOLD * spread), np.ptp(x[:d])
            if folds >= _MOST_FOLDS:
                return None
            if (found := _drifted(system, x, stage(root := root / leap))) is None:
                return None
            # A control cannot fall off a ramp that widens, so a step back shows the way on.
            x, slope, powers, factor = found.x, 0 * slope, 0 * powers, 1 / _FADINGS[0]
            leap = min(_FADINGS[2], leap**2)
            continue
        is_held = found.x[d:] > 0
        powers[is_held] = np.log(x[d:][is_held] / found.x[d:][is_held]) / np.log(factor)
        x, slope = found.x, (found.x - x) / (root / factor - root)
        root, leap = root / factor, leap if factor < leap else _PAST_A_FOLD
        factor = min(_FADINGS[2], factor**1.6) if factor > 1 else _PAST_A_FOLD
    return None
