"""A stationary equilibrium of a large game in which players feel the crowd at their own place, as on a grid.

There a response is far too touchy to iterate on, so the equations for W and θ are solved together. Sparse factors of
their Jacobian between neighbours precondition Anderson's method, which makes up for all that reaches further. The way
in is a game in which players are often put back at random, as that gets rarer.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from mfg2gen.base.arrays import Array, Indices
from mfg2gen.numerics.continuation import Point, Steps, natural
from mfg2gen.numerics.failures import Stalled
from mfg2gen.programs.program import DRIFT, Section
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.anderson import Anderson, Persistence
from mfg2gen.solving.games.chain import long_run_law
from mfg2gen.solving.games.mesh import LANES
from mfg2gen.solving.stationary.outcome import MEETS
from mfg2gen.solving.stationary.system import System

MOST_NEIGHBOURS = 32
"""The Jacobian of a game in which some state has more is not sparse enough."""

_PERSISTENCE = Persistence(memory=10, patience=4, rounds=30)
_ON_THE_WAY = 1e-3  # The tolerance while there are resets.
_FACTORISATIONS = 4  # At one rate of resets.
_FADING = Steps(np.log(4), np.log(1.05), np.log(30), growth=1.4, shrinkage=0.4, are_logarithmic=True)
_FADED = 1e-12  # Of the first resets, which are as fast as the fastest rate.
_RARE = 1e-2  # Resets that move the values by no more than this share of their spread are left out at once.
_PIVOTING = 0.01  # A diagonal entry is the pivot unless it is smaller than this part of its column.
_AGREE = 1e-8  # Of the largest share.
_SHRINKS = 0.1  # A share near a pole falls to no less than this part of itself under one set of factors.


def _neighbourhoods(system: System) -> Any:
    """Return the sparse matrix whose rows mark each state and its neighbours."""
    from scipy import sparse

    links, each = system.game.network.links, np.arange(system.d)
    ends = np.vstack([links, links[:, ::-1], np.column_stack([each, each])])
    return sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), (system.d, system.d))


def _colours(near: Any) -> Indices:
    """Give each state a colour, so that no neighbourhood has two of one."""
    reach = (near @ near).tocsr()
    starts, others, found = reach.indptr.tolist(), reach.indices.tolist(), [-1] * near.shape[0]
    for i in range(len(found)):
        taken = {found[j] for j in others[starts[i] : starts[i + 1]]}
        found[i] = next(colour for colour in range(len(taken) + 1) if colour not in taken)
    return np.array(found)


class _Jacobian:
    """This finds the derivatives of h − ρW and g by W and θ, from one tangent for each colour. The sums are held."""

    def __init__(self, system: System, near: Any) -> None:
        from scipy import sparse

        d, (self._origins, targets) = system.d, system.game.network.links.T
        self._engine, self._colours = system.engine.for_game(system.game), _colours(near)
        self._wanted = np.concatenate([system.game.code.drift[:d], system.game.slots.rates])
        self._pattern = near[np.concatenate([np.arange(d), self._origins])].tocoo()
        marks = np.equal.outer(np.arange(self._colours.max() + 1), self._colours)
        self._ways = mesh.in_lanes(np.pad(np.kron(np.eye(2), marks), ((0, 0), (0, 1))))
        each, ones = np.arange(len(targets)), np.ones(len(targets))
        self._leaving = sparse.csr_array((ones, (each, self._origins)), (len(each), d))
        self._net = (sparse.csr_array((ones, (each, targets)), (len(each), d)) - self._leaving).T

    def at(self, x: Array) -> Any:
        from scipy import sparse

        d, pattern, count = self._engine.d, self._pattern, self._colours.max() + 1
        times, y = np.zeros((1, LANES)), np.repeat(x[None, :, None], LANES, axis=2)
        rates = self._engine.evaluate(DRIFT, times, y, self._wanted[d:])[0, :, 0]
        changes = self._engine.differentiate(DRIFT & ~Section.SUMS, times, y, self._wanted, self._ways)[1][0]
        changes = np.nan_to_num(mesh.by_point(changes), posinf=0, neginf=0)
        by_values, by_shares = (
            sparse.csr_array(
                (changes[first + self._colours[pattern.col], pattern.row], (pattern.row, pattern.col)), pattern.shape
            )
            for first in (0, count)
        )
        flows = self._net @ sparse.diags_array(x[d + self._origins])
        carried = self._net @ sparse.diags_array(rates) @ self._leaving
        return sparse.block_array(
            [[by_values[:d], by_shares[:d]], [flows @ by_values[d:], flows @ by_shares[d:] + carried]]
        )


class _Correction:
    """This is the belief in a point, whose residual is Newton's step with the Jacobian of the first point.

    In each group, the fullest state lends its equations: its value is held, and its flow gives way to the mass.
    """

    noise = 0.0

    def __init__(self, system: System, jacobian: _Jacobian, x: Array, resets: float) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        d, groups, each = system.d, system.space.groups, np.arange(system.d)
        self._system, self._resets = system, resets
        by_fullness = np.lexsort([x[d:], groups])
        self._fullest = by_fullness[np.append(np.diff(groups[by_fullness]) > 0, True)]
        is_kept = np.ones((2, 2 * d))
        is_kept[0, d + self._fullest] = is_kept[1, self._fullest] = 0
        rows, columns = map(sparse.diags_array, is_kept)
        lent = np.concatenate([each, d + self._fullest[groups]]), np.concatenate([self._fullest[groups], d + each])
        matrix = rows @ (jacobian.at(x) - resets * sparse.eye_array(2 * d)) @ columns
        self._units = np.repeat([np.ptp(x[:d]) or system.scales.value, x[d:].max()], d)
        matrix = (matrix + sparse.csr_array((np.ones(2 * d), lent), matrix.shape)) @ sparse.diags_array(self._units)
        self._sizes = abs(matrix).max(axis=1).toarray().ravel()
        system.counts["jacobians"] += 1
        try:
            self._factors = splu((sparse.diags_array(1 / self._sizes) @ matrix).tocsc(), "MMD_AT_PLUS_A", _PIVOTING)
        except RuntimeError:
            raise Stalled("Newton's method met a singular matrix") from None
        self._least = np.append(
            np.full(d, -np.inf), _SHRINKS * x[d:] if system.game.analysis.has_poles else np.zeros(d)
        )
        self.expected, self.residual = np.pad(x / self._units, (0, -2 * d % LANES)), np.zeros(0)
        self.best, self.size = x, np.inf

    def respond(self, tolerance: float, least: float) -> float:
        system, d, space = self._system, self._system.d, self._system.space
        x = np.maximum(self.expected[: 2 * d] * self._units, self._least)
        left = system.at(x[None], system.game.code.drift)[0] - self._resets * (x - np.append(np.zeros(d), space.centre))
        left[:d] -= space.in_groups(left[:d])
        left[d + self._fullest] = np.bincount(space.groups, x[d:] - space.centre)
        step = -self._factors.solve(left / self._sizes)
        step[self._fullest] = 0  # It was that of the cost per unit of time.
        size, x = float(np.abs(step).max()), np.maximum(x + step * self._units, self._least)
        self.residual = np.pad(x / self._units, (0, -2 * d % LANES)) - self.expected
        if size < self.size:
            self.best, self.size = x, size
        return size


def _corrected(system: System, jacobian: _Jacobian, x: Array, resets: float, tolerance: float) -> Array:
    """Solve at one rate of resets, with new factors whenever the old ones no longer help."""
    last = np.inf
    for _ in range(_FACTORISATIONS):
        belief = _Correction(system, jacobian, x, resets)
        with suppress(Stalled):
            Anderson(system.engine.kernels, belief, _PERSISTENCE, 1.0).converge(tolerance, is_near=True)
            return belief.best
        if not belief.size < min(last, 1):
            break
        x, last = belief.best, belief.size
    raise Stalled(f"Newton's method on the values and the shares left a correction of {belief.size:.1e}")


def _from_resets(system: System, jacobian: _Jacobian, tolerance: float) -> Array:
    d, start = system.d, np.append(np.zeros(system.d), system.space.centre)
    system.set_scales(start[None])
    first = system.scales.rate

    def correct(resets: float, last: Point[Array]) -> Array:
        guess = last.solution + last.secant(resets) * (last.solution - last.before)
        guess[d:] = np.maximum(guess[d:], _SHRINKS * last.solution[d:])
        return _corrected(system, jacobian, guess, resets, _ON_THE_WAY)

    point = Point(first, _corrected(system, jacobian, start, first, _ON_THE_WAY))
    for point in natural(correct, point, _FADED * first, _FADING):  # noqa: B020
        rest = point.secant(0.0) * (point.solution - point.before)[:d]
        if np.ptp(rest) <= _RARE * np.ptp(point.solution[:d]):  # Little is left to change.
            with suppress(Stalled):
                return _corrected(system, jacobian, point.solution, 0.0, tolerance)
    raise Stalled("the values did not settle as the resets faded")


def solve(system: System, start: Array, tolerance: float) -> Array:
    """Return a point (W, θ), near the start if that has any values; or raise Stalled."""
    d, near = system.d, _neighbourhoods(system)
    if np.diff(near.indptr).max() > MOST_NEIGHBOURS + 1:
        raise Stalled("the states have too many neighbours")
    jacobian, x = _Jacobian(system, near), None
    with np.errstate(all="ignore"):
        with suppress(Stalled):
            x = _corrected(system, jacobian, start, 0.0, tolerance) if start[:d].any() else None
        x = _from_resets(system, jacobian, tolerance) if x is None else x
    # The equations leave round-off in the small shares, and the law of the rates does not. Nor can they tell the masses
    # of two wells that hardly ever exchange a player.
    law = long_run_law(system.game.code, system.at(x[None], system.game.slots.rates)[0], x[d:])
    if not (apart := np.abs(law - x[d:]).max() / law.max()) <= MEETS:
        raise Stalled("the shares that balance the flows are not the law of the rates")
    return np.append(x[:d] - system.space.in_groups(x[:d]), law if apart <= _AGREE else x[d:])
